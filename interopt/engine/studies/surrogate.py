"""Values for a picture from a model of the calls that a run has made, at no cost in calls."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.sampling import Sample, as_sample
from interopt.engine.tools.objective import MethodObjective
from interopt.engine.tools.toolbox import Toolbox
from interopt.numerics.arrays import Vector

if TYPE_CHECKING:
    from interopt.methods.trust.state import TrustState


class Surrogate:
    """TRUST's models, fitted to the run's known calls, whichever method made them."""

    def __init__(self, run: Run, state: "TrustState") -> None:
        self._run, self._state = run, state

    @classmethod
    def of(cls, run: Run, variables: list[int]) -> "Surrogate | None":
        """None if the calls are too few to show any curvature, or if one of the variables is fixed."""
        from interopt.methods.trust.method import Trust
        from interopt.methods.trust.state import TrustState

        bounds, memory = run.problem.bounds, run.current_method_state
        if run.state.known is None or (bounds.lower == bounds.upper)[variables].any():
            return None
        settings = replace(run.settings, method_name=Trust.name)
        tools = Toolbox(MethodObjective(run.evaluator, settings, run.start, run.origin), settings)
        tools.begin(run.state)
        own = run.settings.method.acting(memory)[1] if memory else None
        if isinstance(own, TrustState) and own.is_measured and own.amplitudes.any():
            return cls(run, own)
        with np.errstate(all="ignore"):
            state = Trust().start(tools.objective.for_method(run.state.point.without_derivatives()), tools)
        state = replace(state, noise=own.noise) if isinstance(own, TrustState) else state
        return cls(run, state) if len(state.xs) > len(state.point.x) + 2 and not state.is_measured else None

    @property
    def calls(self) -> int:
        """How many it is fitted to. Those that lie too close together to tell anything count as one."""
        return len(self._state.xs)

    def sample(self, moves: dict[int, Vector], *, when_infeasible: bool = False) -> Sample:
        """As `sampling.sample`."""
        from interopt.methods.trust.outlook import predict

        run, problem = self._run, self._run.problem
        xs = np.tile(run.state.point.x, (len(next(iter(moves.values()))), 1))
        for index, places in moves.items():
            xs[:, index] = places
        with np.errstate(all="ignore"):
            outputs = predict(self._state, run.objective().free_variables.free_part(xs)).outputs
        taken = as_sample(run, xs, problem.sign * outputs[:, 0], outputs[:, 1:])
        return taken if when_infeasible else taken._replace(values=np.where(taken.infeasible, np.nan, taken.values))
