"""What each of SciPy's methods takes and returns."""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Statuses(NamedTuple):
    """The `status` for each way of ending. Where SciPy has no code for a stall, ours is one that it leaves unused."""

    iterations: int
    calls: int
    stalled: int
    undefined: int
    infeasible: int = 4
    stopped: int = 99
    minimum: int = 0
    target: int = 0


@dataclass(frozen=True)
class Convention:
    name: str
    statuses: Statuses
    # Its options, besides `maxiter` and `disp`.
    options: str
    # The fields of its result that not every method has.
    fields: str
    # Of `jac`, `hess`, `hessp`, `bounds` and `constraints`: those that it uses, and those that it cannot do without.
    takes: str
    requires: str = ""
    # Its default `gtol`, if it has one.
    gradient_tolerance: float | None = None

    def has_option(self, name: str) -> bool:
        return name in (*self.options.split(), "maxiter", "disp")

    def has_field(self, name: str) -> bool:
        return name in self.fields.split()

    def uses(self, argument: str) -> bool:
        return argument in self.takes.split()


_DIFFERENCES = "eps finite_diff_rel_step workers"
_DIRECT, _DESCENT = Statuses(2, 1, 5, 3), Statuses(1, 1, 2, 3)
_DOGLEG = Convention(
    "dogleg",
    Statuses(1, 1, 2, 2),
    "initial_trust_radius max_trust_radius eta gtol return_all inexact workers subproblem_maxiter",
    "jac hess",
    "jac hess",
    "jac hess",
    1e-4,
)
_ALL = (
    Convention(
        "Nelder-Mead", _DIRECT, "maxfev return_all initial_simplex xatol fatol adaptive", "final_simplex", "bounds"
    ),
    Convention("Powell", _DIRECT, "xtol ftol maxfev direc return_all", "direc", "bounds"),
    Convention("CG", _DESCENT, f"gtol norm return_all c1 c2 {_DIFFERENCES}", "jac", "jac", "", 1e-5),
    Convention(
        "BFGS", _DESCENT, f"gtol norm return_all xrtol c1 c2 hess_inv0 {_DIFFERENCES}", "jac hess_inv", "jac", "", 1e-5
    ),
    Convention("Newton-CG", _DESCENT, "xtol eps return_all c1 c2 workers", "jac", "jac hess hessp", "jac"),
    Convention(
        "L-BFGS-B",
        Statuses(1, 1, 2, 2),
        f"maxcor ftol gtol maxfun iprint maxls {_DIFFERENCES}",
        "jac hess_inv",
        "jac bounds",
        "",
        1e-5,
    ),
    Convention(
        "TNC",
        Statuses(3, 3, 6, 4),
        f"scale offset mesg_num maxCGit eta stepmx accuracy minfev ftol xtol gtol rescale maxfun {_DIFFERENCES}",
        "jac",
        "jac bounds",
    ),
    Convention(
        "COBYLA",
        Statuses(20, 3, 2, -2, infeasible=0, stopped=30, target=1),
        "rhobeg tol catol f_target",
        "maxcv",
        "bounds constraints",
    ),
    Convention(
        "COBYQA",
        Statuses(6, 5, -2, -2, infeasible=0, stopped=3, target=1),
        "maxfev f_target feasibility_tol initial_tr_radius final_tr_radius scale",
        "maxcv",
        "bounds constraints",
    ),
    Convention(
        "SLSQP", Statuses(9, 9, 8, 8), f"ftol iprint {_DIFFERENCES}", "jac multipliers", "jac bounds constraints"
    ),
    Convention(
        "trust-constr",
        Statuses(0, 0, 5, 5, stopped=3, minimum=1, target=1),
        "xtol gtol barrier_tol sparse_jacobian verbose finite_diff_rel_step initial_constr_penalty initial_tr_radius "
        "initial_barrier_parameter initial_barrier_tolerance factorization_method workers",
        "optimality",
        "jac hess hessp bounds constraints",
        "",
        1e-8,
    ),
    _DOGLEG,
    replace(_DOGLEG, name="trust-exact"),
    replace(_DOGLEG, name="trust-ncg", takes="jac hess hessp"),
    replace(_DOGLEG, name="trust-krylov", takes="jac hess hessp"),
)
CONVENTIONS = {each.name: each for each in _ALL}
