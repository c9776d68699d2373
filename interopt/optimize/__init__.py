"""SciPy's interface to our methods and our verdict: change `scipy.optimize` to `interopt.optimize`.

The classes are SciPy's own, so that they pass between the two packages. So is the function of SciPy's examples.
"""

import sys
from typing import TYPE_CHECKING, NoReturn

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


# Hidden from type checkers, which would take it to mean that every name exists.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> NoReturn:
        import scipy.optimize

        cause = f"module {__name__!r} has no attribute {name!r}"
        if name not in scipy.optimize.__all__:
            raise AttributeError(cause)
        cause = f"{name} is SciPy's alone, and is not in {__name__}. Use: from scipy.optimize import {name}"
        # `from ... import` would drop the words of an AttributeError, which is what `hasattr` needs.
        is_import = sys._getframe(1).f_code.co_name == "_handle_fromlist"
        raise ImportError(cause, name=__name__) if is_import else AttributeError(cause)
