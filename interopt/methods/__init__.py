"""The minimization methods. Listing one in `_PLACES` is all it takes to offer it everywhere."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

from interopt.methods.base import Method

_PLACES = {
    "GRAD": "gradient.steepest.SteepestDescent",
    "F-R": "gradient.conjugate.FletcherReeves",
    "P-R": "gradient.conjugate.PolakRibiere",
    "SOREN": "gradient.conjugate.Sorenson",
    "D-F-P": "gradient.dfp.DavidonFletcherPowell",
    "POWELL": "direct.powell.Powell",
    "ZANG": "direct.zangwill.Zangwill",
    "ESQ": "direct.sequential.ExtendedSequentialSearch",
    "AUTO": "auto.Automatic",
    "BFGS": "gradient.bfgs.QuasiNewton",
    "L-BFGS": "gradient.lbfgs.LimitedMemory",
    "NEWTON": "gradient.newton.Newton",
    "SIMPLEX": "direct.simplex.Simplex",
    "SQP": "constrained.sqp.SequentialQuadratic",
    "INTERIOR": "interior.method.Interior",
    "LM": "gradient.marquardt.LevenbergMarquardt",
    "ROSEN": "rotating.methods.Rosenbrock",
    "SG1": "rotating.methods.SequentialGolden",
    "SF1": "rotating.methods.SequentialFibonacci",
    "SF2": "rotating.methods.SimultaneousFibonacci",
    "RFP": "rotating.methods.RosenbrockFibonacci",
    "HOOKE": "direct.pattern.HookeJeeves",
    "TANGENT": "constrained.tangent.TangentSearch",
    "COMPLEX": "constrained.complex.BoxComplex",
    "SURFACE": "direct.surface.FittedSurface",
    "FLOW": "constrained.flow.Flow",
    "TRUST": "trust.method.Trust",
    "CMA-ES": "evolution.cma.EvolutionStrategy",
    "GLOBAL": "global_search.method.GlobalSearch",
    "YA": "plugins.YourDirection",
    "YB": "plugins.YourIteration",
}
# These run only inside AUTO, or for SciPy's methods in `interopt.optimize`, and so are offered nowhere.
_UNLISTED = {
    "nonsmooth BFGS": "gradient.nonsmooth.NonsmoothBFGS",
    "POWELL+": "stand_ins.powell.BoundedPowell",
    "P-R+": "stand_ins.conjugate.RestartedPolakRibiere",
    "NEWTON-CG": "stand_ins.newton.TruncatedNewton",
}


class _Registry(Mapping[str, Method[Any]]):
    """A method is imported when it is first wanted, so that more methods do not make for a slower start."""

    def __init__(self) -> None:
        self._loaded: dict[str, Method[Any]] = {}

    def __getitem__(self, name: str) -> Method[Any]:
        if name not in self._loaded:
            module, _, kind = (_PLACES.get(name) or _UNLISTED[name]).rpartition(".")
            self._loaded[name] = getattr(import_module(f"{__name__}.{module}"), kind)()
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_PLACES)

    def __len__(self) -> int:
        return len(_PLACES)


METHODS = _Registry()
