"""Evaluating a problem whose objective and constraints are formulas of a simulator's outputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from interopt.engine.evaluation.answers import OUTPUTS, Answer, Failure, Outputs
from interopt.engine.evaluation.cache import EvaluationCache, key_of
from interopt.engine.evaluation.evaluator import Counts, Evaluator
from interopt.engine.evaluation.resources import Resources
from interopt.errors import FunctionError, did_you_mean, listing
from interopt.methods.point import Point
from interopt.numerics.arrays import EPSILON, Vector, all_finite
from interopt.problems.constraint import UserFunction
from interopt.problems.problem import Problem, Simulation

# A method that asks for so many known points in a row, for each variable, will find no new one. No budget would end it.
_MOST_REPEATS = 100


def evaluator_for(problem: Problem, resources: Resources) -> Evaluator:
    return SimulationEvaluator(problem, resources) if problem.simulation else Evaluator(problem, resources)


def _key(simulation: Simulation, x: Vector) -> bytes:
    return key_of(simulation.simulator.fingerprint, OUTPUTS, simulation.inputs(x))


def saved_outputs(simulation: Simulation, cache: EvaluationCache, x: Vector) -> Outputs | None:
    """The outputs at x, if a call has given them."""
    answer = cache.answers.get(_key(simulation, x))
    return answer if isinstance(answer, Outputs) else None


def _saved_values(simulation: Simulation, cache: EvaluationCache, x: Vector) -> Mapping[str, float]:
    outputs = saved_outputs(simulation, cache, x)
    return outputs.values if outputs else {}


def _no_such_output(name: str, outputs: Outputs) -> str:
    hint = did_you_mean(name, outputs.values) or f" Its outputs are {listing(outputs.values) or 'none'}."
    return f"{name} is no variable, and the simulator returned no such number.{hint}"


class SimulationEvaluator(Evaluator):
    """Charges a run with one evaluation when it first needs any output at a point, and with none after that.

    The charge is the same if a picture or an earlier run has made the call already, so that a replay agrees.
    """

    def __init__(self, problem: Problem, resources: Resources) -> None:
        super().__init__(problem, resources)
        assert problem.simulation is not None
        self._simulation = problem.simulation
        self.caller.inputs_at = problem.simulation.inputs
        problem.simulation.saved_outputs = partial(_saved_values, problem.simulation, resources.cache)
        # The keys of the calls that the run is charged with, in order, each with its count of evaluations.
        self.paid: dict[bytes, int] = {}
        # Failures that are not the point's own are in no cache, but this run must not meet them twice.
        self._failures: dict[bytes, Failure] = {}
        self._repeats = 0

    def has_circled(self) -> bool:
        if has_circled := self._repeats > _MOST_REPEATS * self.problem.size:
            self._repeats = 0
        return has_circled

    def rounding(self, x: Vector, called: Sequence[Vector]) -> Vector:
        """The standard deviations of f and each constraint at x, from the digits of the outputs there and at `called`.

        A formula such as weight + 10*sag has more digits than either, so each output's error is carried through it.
        """
        from interopt.methods.trust.noise import resolution

        names, cache = self._simulation.outputs, self.resources.cache
        saved = [_saved_values(self._simulation, cache, each) for each in (x, *called)]
        table = np.array([[values.get(name, math.nan) for name in names] for values in saved])
        gaps = np.zeros(len(names))
        if names and all_finite(table):
            # An output that never changes, such as a count, is exact however few its digits.
            gaps = resolution(table, table[:1])[0] * (np.ptp(table, axis=0) > 0)
        if not (is_rounded := gaps > EPSILON * np.abs(table[0])).any():
            return np.zeros(1 + len(self.rows.equality))
        with np.errstate(all="ignore"):
            here, *moved = (self._formulas(x, each) for each in (table[0], *(table[0] + np.diag(gaps)[is_rounded])))
            changes = np.nan_to_num(np.array(moved) - here, posinf=0.0, neginf=0.0)
        return np.asarray(np.hypot.reduce(changes, axis=0, initial=0.0) / math.sqrt(12))

    def _formulas(self, x: Vector, outputs: Vector) -> Vector:
        """f and the constraints' rows, had the simulator given these outputs at x."""
        both = np.concatenate([x, outputs])
        functions = [self.problem.objective, *(each.function for each in self.problem.constraints)]
        raw = np.hstack([np.asarray(function(both), np.float64) for function in functions])
        return np.append(raw[0], self.rows.values(raw[1:]))

    def _take_back(self, counts: Counts) -> None:
        super()._take_back(counts)
        while self.paid and next(reversed(self.paid.values())) > counts.values:
            self._failures.pop(self.paid.popitem()[0], None)

    def _as_run(self, x: Vector) -> Vector:
        return self._simulation.as_run(x, self.problem.bounds)

    def constraints(self, x: Vector) -> Vector:
        return super().constraints(self._as_run(x))

    def complete(self, x: Vector, constraints: Vector) -> Point:
        self._repeats += 1
        return super().complete(self._as_run(x), constraints)

    def value(self, x: Vector) -> float:
        return super().value(self._as_run(x))

    def _pay_for_value(self, x: Vector) -> None:
        """The call is paid for where it is made."""

    _pay_for_constraints = _pay_for_value

    def _start_batch(self, xs: Sequence[Vector], wanted: Callable[[Vector, Vector], bool] | None) -> None:
        if wanted is None or not self._has_free_constraints:
            self._start_values([x for x in xs if self._is_defined(x)])

    def _start_values(self, xs: Sequence[Vector]) -> None:
        due = [x for x in map(self._as_run, xs) if self._is_due(x) and not self._paid_answer(_key(self._simulation, x))]
        self.caller.start_all(OUTPUTS, None, [x for x in due if all_finite(self._simulation.inputs(x))])

    def _is_defined(self, x: Vector) -> bool:
        """Whether `point` would come to a call there."""
        return not self._has_free_constraints or self._formulas_are_defined(self._as_run(x))

    def _answer(self, name: str, function: UserFunction, x: Vector) -> Answer:
        outputs = self._outputs(x)
        if isinstance(outputs, Failure):
            return outputs
        for missing in (each for each in self._simulation.outputs if each not in outputs.values):
            raise FunctionError(_no_such_output(missing, outputs))
        values = [outputs.values[each] for each in self._simulation.outputs]
        value = np.asarray(function(np.concatenate([x, values])), float)
        undefined = [name for name, each in zip(self._simulation.outputs, values, strict=True) if math.isnan(each)]
        if undefined and np.isnan(value).any():
            return Failure(f"The simulator's {listing(undefined)} is not a number (NaN)")
        # A family of constraints gives a value for each member.
        return value if value.ndim else float(value)

    def _paid_answer(self, key: bytes) -> Answer | None:
        return self._failures.get(key) or self.resources.cache.answers.get(key) if key in self.paid else None

    def _outputs(self, x: Vector) -> Outputs | Failure:
        if not all_finite(self._simulation.inputs(x)):
            return Failure("An input of the simulator is undefined")
        key = _key(self._simulation, x)
        answer = self._paid_answer(key)
        if answer is None:
            if self.caller.working_point is None and self.best is not None:
                # After a resume, the caller has seen no value yet.
                self.caller.working_point = self.best.x
            super()._pay_for_value(x)
            answer = self.caller.call(OUTPUTS, None, x, self._values)
            self.paid.pop(key, None)
            self.paid[key], self._repeats = self._values, 0
            if isinstance(answer, Failure) and not self._has_free_constraints:
                # f is not asked for where the constraints have no value.
                self.undefined.append((self._values, x))
        assert isinstance(answer, Outputs | Failure)
        if isinstance(answer, Failure):
            self._failures[key] = answer
        else:
            self._simulation.returned.update(answer.values)
        if self.resources.prefetched is None:
            self.resources.cache.folders.mark_used(answer.folder)
        return answer
