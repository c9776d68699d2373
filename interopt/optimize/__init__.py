"""SciPy's interface to our methods and our verdict: change `scipy.optimize` to `interopt.optimize`.

The classes are SciPy's own, so that they pass between the two packages. So is the function of SciPy's examples.
"""

from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    HessianUpdateStrategy,
    LbfgsInvHessProduct,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

from interopt.optimize.fitting.curves import curve_fit
from interopt.optimize.fitting.residuals import least_squares
from interopt.optimize.minimization import minimize

__all__ = [
    "BFGS",
    "SR1",
    "Bounds",
    "HessianUpdateStrategy",
    "LbfgsInvHessProduct",
    "LinearConstraint",
    "NonlinearConstraint",
    "OptimizeResult",
    "OptimizeWarning",
    "curve_fit",
    "least_squares",
    "minimize",
    "rosen",
    "rosen_der",
    "rosen_hess",
    "rosen_hess_prod",
]
