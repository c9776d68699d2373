"""The minimization methods. Listing one in `METHODS` is all it takes to offer it everywhere."""

from typing import Any

from interopt.methods.auto import Automatic
from interopt.methods.base import Method
from interopt.methods.constrained.complex import BoxComplex
from interopt.methods.constrained.flow import Flow
from interopt.methods.constrained.sqp import SequentialQuadratic
from interopt.methods.constrained.tangent import TangentSearch
from interopt.methods.direct.pattern import HookeJeeves
from interopt.methods.direct.powell import Powell
from interopt.methods.direct.sequential import ExtendedSequentialSearch
from interopt.methods.direct.simplex import Simplex
from interopt.methods.direct.surface import FittedSurface
from interopt.methods.direct.zangwill import Zangwill
from interopt.methods.gradient.bfgs import QuasiNewton
from interopt.methods.gradient.conjugate import FletcherReeves, PolakRibiere, Sorenson
from interopt.methods.gradient.dfp import DavidonFletcherPowell
from interopt.methods.gradient.lbfgs import LimitedMemory
from interopt.methods.gradient.marquardt import LevenbergMarquardt
from interopt.methods.gradient.newton import Newton
from interopt.methods.gradient.steepest import SteepestDescent
from interopt.methods.plugins import YourDirection, YourIteration
from interopt.methods.rotating.methods import (
    Rosenbrock,
    RosenbrockFibonacci,
    SequentialFibonacci,
    SequentialGolden,
    SimultaneousFibonacci,
)

_ALL: tuple[Method[Any], ...] = (
    SteepestDescent(),
    FletcherReeves(),
    PolakRibiere(),
    Sorenson(),
    DavidonFletcherPowell(),
    Powell(),
    Zangwill(),
    ExtendedSequentialSearch(),
    Automatic(),
    QuasiNewton(),
    LimitedMemory(),
    Newton(),
    Simplex(),
    SequentialQuadratic(),
    LevenbergMarquardt(),
    Rosenbrock(),
    SequentialGolden(),
    SequentialFibonacci(),
    SimultaneousFibonacci(),
    RosenbrockFibonacci(),
    HookeJeeves(),
    TangentSearch(),
    BoxComplex(),
    FittedSurface(),
    Flow(),
    YourDirection(),
    YourIteration(),
)
METHODS = {method.name: method for method in _ALL}
