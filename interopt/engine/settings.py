"""Everything that a user can choose about a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from interopt.methods import METHODS
from interopt.methods.base import Method
from interopt.methods.parameters import CALLS, ParameterValue
from interopt.methods.scipy_methods import SCIPY_METHODS
from interopt.problems.problem import Problem

ANALYTIC = "AG"
AUTOMATIC = "AUTO"
NONE = "NONE"
DEFAULT_DIFFERENCE_DIGITS = 9
DEFAULT_SEARCH_DIGITS = 2
DEFAULT_EXIT_DIGITS = 14

GradientSetting = int | str


@dataclass(frozen=True)
class Settings:
    """The settings of a run. A limit or a period of 0 means none. None leaves the choice to the method."""

    method_name: str = "D-F-P"
    gradient: GradientSetting | None = None
    line_search: str | None = None
    search_digits: int = DEFAULT_SEARCH_DIGITS
    restart_period: int = 0
    restart_on_failure: bool = True
    max_iterations: int = 0
    max_evaluations: int = 0
    # Unlike `max_evaluations`, which is checked between iterations, this number of calls is never passed.
    budget: int = 0
    # Whether a fit must keep to its start, as in MULTISTART, and not try the one that the data suggest as well.
    keeps_to_start: bool = False
    exit_digits: int = DEFAULT_EXIT_DIGITS
    output_level: int = 0
    seed: int = 0
    # A value of f, with the user's sign, at which a run ends; and the seconds that a program may take.
    target: float | str = NONE
    timeout: float | str = NONE
    # The rise of f that is one standard error, for a problem that is no fit.
    errordef: float | str = NONE
    # The values of the variables that FIX holds, by name.
    fixed: Mapping[str, float] = field(default_factory=dict)
    penalty_kind: str = "INVERSE"
    penalty_weight: float = 1.0
    # By method name, so that each method keeps its own.
    parameters: Mapping[str, Mapping[str, ParameterValue]] = field(default_factory=dict)
    # Whether the user has said anything about the method, its line search or its penalty.
    is_method_chosen: bool = False

    @cached_property
    def method(self) -> Method[Any]:
        return SCIPY_METHODS.get(self.method_name) or METHODS[self.method_name]

    @property
    def seconds_allowed(self) -> float:
        return math.inf if isinstance(self.timeout, str) else self.timeout

    @cached_property
    def call_limit(self) -> int:
        """The budget, or the method's own CALLS if that is lower."""
        return min(filter(None, (self.budget, int(self.stated_parameters.get(CALLS.name, 0)))), default=0)

    @property
    def line_search_name(self) -> str:
        return self.line_search or self.method.usual_line_search

    @property
    def stated_parameters(self) -> dict[str, ParameterValue]:
        """Those of the method's parameters that have been set."""
        return dict(self.parameters.get(self.method_name, {}))

    @property
    def method_parameters(self) -> dict[str, ParameterValue]:
        defaults = {parameter.name: parameter.default for parameter in self.method.parameters}
        return defaults | self.stated_parameters

    def gradient_for(self, problem: Problem | None) -> GradientSetting:
        has_gradient = problem is None or problem.gradient is not None
        if self.gradient is None or (self.gradient == ANALYTIC and not has_gradient):
            by_differences = AUTOMATIC if self.method.has_own_test else DEFAULT_DIFFERENCE_DIGITS
            return ANALYTIC if has_gradient else by_differences
        return self.gradient

    def for_new_run(self) -> Self:
        """The run conditions carry over, but not the stopping parameters or OUTPUT (Guirguis 1976, §2.5.1)."""
        return replace(
            self,
            restart_period=0,
            restart_on_failure=True,
            max_iterations=0,
            max_evaluations=0,
            exit_digits=DEFAULT_EXIT_DIGITS,
            output_level=0,
        )
