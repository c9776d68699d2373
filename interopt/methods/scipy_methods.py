"""SciPy's methods, declared so that COMPARE can run them. They keep their own loop, so they cannot be stepped."""

from typing import ClassVar

from interopt.methods.base import Handles, Method, State

PREFIX = "SCIPY:"


class SciPyMethod(Method[State]):
    uses_line_search = False
    their_name: ClassVar[str]
    needs_jacobian: ClassVar[bool]
    needs_hessian: ClassVar[bool]


def _declare(name: str, handles: Handles, derivatives: int) -> SciPyMethod:
    """`derivatives` is 0 for none, 1 for a gradient that may be left out, 2 for one that may not, 3 for both."""
    details = {"name": PREFIX + name, "their_name": name, "summary": f"SciPy's {name}", "handles": handles}
    details |= {"uses_gradient": derivatives > 0, "needs_jacobian": derivatives > 1, "needs_hessian": derivatives > 2}
    method: SciPyMethod = type("SciPyMethod", (SciPyMethod,), details)()
    return method


SCIPY_METHODS = {
    PREFIX + name: _declare(name, handles, derivatives)
    for handles, derivatives, names in (
        (Handles.BOUNDS, 0, ("Nelder-Mead", "Powell")),
        (Handles.NOTHING, 1, ("CG", "BFGS")),
        (Handles.NOTHING, 2, ("Newton-CG",)),
        (Handles.NOTHING, 3, ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")),
        (Handles.BOUNDS, 1, ("L-BFGS-B", "TNC")),
        (Handles.EVERYTHING, 0, ("COBYLA", "COBYQA")),
        (Handles.EVERYTHING, 1, ("SLSQP", "trust-constr")),
    )
    for name in names
}

# Our method that is most like each of theirs.
NEAREST = {
    "Nelder-Mead": "SIMPLEX",
    "CG": "P-R",
    "L-BFGS-B": "L-BFGS",
    "TNC": "L-BFGS",
    "SLSQP": "SQP",
    "trust-constr": "SQP",
    "COBYLA": "AUTO",
    "COBYQA": "AUTO",
    **dict.fromkeys(("Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"), "NEWTON"),
}
