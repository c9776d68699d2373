"""After Powell's BOBYQA (2009), Ragonneau and Zhang's COBYQA (2022), and Conn, Scheinberg and Vicente (2009)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from interopt.methods.base import Handles, Progress
from interopt.methods.beliefs import Ellipsoid, Outlook, Points, Shape, Trials
from interopt.methods.point import Point
from interopt.methods.self_terminating import TOLERANCE, SelfTerminatingMethod
from interopt.methods.tools import Calls, Constraints, Tools, Traits
from interopt.methods.trust import design, experiment, explanation, judgement, outlook
from interopt.methods.trust.descent import best_row
from interopt.methods.trust.iteration import Iteration
from interopt.methods.trust.learning import trimmed
from interopt.methods.trust.models import Models
from interopt.methods.trust.parameters import BATCH, PRIOR, RADIUS
from interopt.methods.trust.state import DESIGN, START, TrustState, outputs_of
from interopt.methods.verdict import Verdict

# The first radius, as a share of the distance over which f is guessed to be quadratic.
_FIRST_REACH = 0.3


class Trust(SelfTerminatingMethod[TrustState]):
    """For calls that are costly, rounded or noisy. It fits a model to f and to each constraint, from the calls that
    it has made, and calls the models' best point within a region where it trusts them. A model is a quadratic with a
    smooth remainder, so distant calls count for less. The region grows when a prediction comes true, shrinks when
    not, and stretches along valleys. It keeps the bounds, may start from an infeasible point, and steps round calls
    that fail. It reads rounding from the digits of the values, and tests for noise with one call. Then it fits
    through the scatter, keeps the region wide enough to learn from, and stands on the point whose fitted value is
    best. Where a person measures f, it begins with a design across the bounds, and asks only for round settings.
    It is at its best with up to a dozen variables.
    """

    name = "TRUST"
    summary = "models in a trust region, for costly or noisy calls"
    parameters = (RADIUS, BATCH, PRIOR, TOLERANCE)
    needs = (Traits, Constraints, Calls)
    handles = Handles.EVERYTHING
    uses_gradient = False
    uses_line_search = False
    keeps_matrix = True
    keeps_points = True

    def start(self, point: Point, tools: Tools) -> TrustState:
        calls = tools.use(Calls)
        measured = calls.measured(tools.value_of(PRIOR)) if tools.use(Traits).is_measured else []
        return self.start_from(point, [*calls.known(), *measured], tools)

    def start_from(self, point: Point, known: Sequence[Point], tools: Tools) -> TrustState:
        """A start that builds on calls made already, failed ones too, and at the best of them. It makes no call."""
        outputs, radius = outputs_of(point), float(tools.value_of(RADIUS))
        is_measured = tools.use(Traits).is_measured
        units = design.first_units(point.x, tools.scales(point.x), tools.bounds, is_measured=is_measured)
        state = TrustState(
            point,
            xs=point.x[None].copy(),
            outputs=outputs[None],
            failed=np.zeros((0, len(point.x))),
            axes=np.diag(units),
            radius=radius,
            length=radius / _FIRST_REACH,
            amplitudes=np.zeros(len(outputs)),
            noise=np.zeros((2, len(outputs))),
            weights=np.zeros(len(point.constraints)),
            checkpoint=outputs,
            is_measured=is_measured,
        )
        state = state.with_calls(design.thinned(known, state, tools.bounds))
        return state.centred_on(best_row(state.outputs, tools.use(Constraints).equality))

    def step(self, state: TrustState, tools: Tools) -> TrustState:
        state = _with_its_point(replace(state, is_settled=False) if state.is_settled else state)
        if state.is_measured:
            return experiment.next_state(state, tools, tools.value_of(BATCH))
        if state.purpose in (START, DESIGN) and (xs := design.missing_axes(state, tools.bounds)):
            state = replace(state.with_calls(tools.at_each(xs)), purpose=DESIGN)
            return state if len(state.weights) else state.centred_on(int(state.outputs[:, 0].argmin()))
        return trimmed(Iteration(state, tools).next_state(tools.value_of(BATCH)))

    def progress(self, before: TrustState, after: TrustState) -> Progress:
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def resume(self, state: TrustState, verdict: Verdict, tools: Tools) -> TrustState | None:
        if verdict.lower is None or (fresh := super().resume(state, verdict, tools)) is None:
            return None
        return replace(self.moved_to(state, verdict.lower), retries=fresh.retries)

    def verdict(self, state: TrustState, judge: Callable[[], Verdict], tools: Tools) -> Verdict:
        return judgement.verdict(_with_its_point(state), judge, tools)

    def moved_to(self, state: TrustState, point: Point) -> TrustState:
        """It keeps its calls, and goes on in a region that reaches back to where it had stopped."""
        radius = max(state.radius, 2 * math.hypot(*np.linalg.solve(state.axes, point.x - state.point.x)))
        return replace(state, point=point, radius=radius, is_settled=False, idle_calls=0)

    def outlook(self, state: TrustState, tools: Tools) -> Outlook | None:
        state = experiment.fitted(state, tools)
        return outlook.outlook(_with_its_point(state), tools) if outlook.has_models(state) else None

    def has_fitted_point(self, state: TrustState) -> bool:
        return bool(state.noise[:, 0].any())

    def is_rough(self, state: TrustState) -> bool:
        return Models(_with_its_point(state)).is_rough

    def diagnostics(self, state: TrustState) -> dict[str, float]:
        return {"RADIUS": state.radius, "POINTS": len(state.xs), "NOISE": explanation.noise_of_f(state)}

    def geometry(self, state: TrustState, tools: Tools) -> list[Shape]:
        state = _with_its_point(state)
        region = Ellipsoid("trust region", state.point.x, state.radius * state.axes)
        failed: list[Shape] = [Points("failed calls", state.failed, are_failures=True)] if len(state.failed) else []
        return [region, Points("fitted points", state.xs[Models(state).used]), *failed]

    def explain(self, before: TrustState, after: TrustState, trials: Trials, tools: Tools) -> list[str]:
        return explanation.sentences(before, after)


def _with_its_point(state: TrustState) -> TrustState:
    """The state with its point among its calls, which it is not after a verdict has moved it."""
    return state if (state.xs == state.point.x).all(axis=1).any() else state.with_calls([state.point])
