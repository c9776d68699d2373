"""After Han and Powell. In Nocedal and Wright's chapter 18, `weights` are the merit function's mu."""

from dataclasses import dataclass, replace

import numpy as np

from interopt.errors import counted
from interopt.methods.base import Handles, Progress
from interopt.methods.beliefs import Arrow, Ellipsoid, Shape, Trials
from interopt.methods.gradient import metric
from interopt.methods.point import Point, violations
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import Constraints, SearchPath, Tools, Traits
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm, norm_inf
from interopt.numerics.quadratic_program import LinearConstraints, QPSolution, model_step, nearest_point

# In sizes of the variables: linearizations are not believed beyond this.
_LONGEST_MOVE = 10.0
# Every so many steps it compares with the last checkpoint, and asks for a verdict if it has moved less than this.
_CHECKPOINT_PERIOD, _LEAST_PROGRESS = 20, 1e-4
# The same while its violation does not halve: the verdict's search on the violations alone is then the quicker way.
_LEAST_PROGRESS_IF_INFEASIBLE = 1e-2
# Curvatures across the active constraints that are tried in turn, as shares of the Hessian's largest entry.
_AUGMENTATIONS = (0.0, 1e-4, 1e-2, 1.0, 1e2)
# A Hessian with a unit diagonal is definite if no eigenvalue is smaller. A normal shorter than the second is none.
_LEAST_CURVATURE, _LEAST_NORMAL = 1e-8, 1e-300


@dataclass(frozen=True, eq=False)
class SQPState(SelfTerminatingState):
    factor: Matrix
    weights: Vector
    has_curvature: bool = False
    # How many line searches in a row have kept almost nothing of the model's step.
    short_steps: int = 0
    steps: int = 0
    checkpoint: Point | None = None
    # Weights that may fall can lead round in circles. Once a checkpoint has shown that, they only rise.
    has_cycled: bool = False
    # False in a job of an earlier release, which goes on as it would have.
    may_use_hessians: bool = False


class SequentialQuadratic(SelfTerminatingMethod[SQPState]):
    """Each iteration minimizes a quadratic model of the Lagrangian under the linearized constraints; DAQP solves that
    subproblem. The model has a formula's exact second derivatives wherever they curve upward along the active
    constraints, and is otherwise learnt as in BFGS. The line search, and its display, are on a merit function: f plus
    weighted violations. Linearizations that contradict each other are relaxed as little as possible, and the path is
    bent along curved constraints, so that full steps are not refused near the end (the Maratos effect). Iterates keep
    the bounds, but may violate other constraints on the way. Every 20 iterations it looks back: if it has gone in a
    circle, the weights may only rise from then on, and if it has hardly moved, it asks for the verdict, whose search on
    the violations alone can give it a feasible point to go on from.
    """

    name = "SQP"
    summary = "sequential quadratic programming, for constraints"
    needs = (Traits, Constraints)
    handles = Handles.EVERYTHING
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> SQPState:
        return SQPState(
            point, metric.first_factor(point, tools), np.zeros(len(point.constraints)), may_use_hessians=True
        )

    def progress(self, before: SQPState, after: SQPState) -> Progress:
        """f may well rise; the merit function has fallen if the point has moved."""
        if after.is_settled:
            return Progress.SETTLED
        return Progress.FAILED if after.point is before.point else Progress.MOVED

    def step(self, state: SQPState, tools: Tools) -> SQPState:
        old = state.point
        solution = _subproblem(old, old.constraints, state.factor, tools)
        if solution is None or not solution.move.any() or _is_creeping(old, solution.move, tools):
            return replace(state, is_settled=solution is not None)
        weights = _weights(state.weights, old, solution, tools)
        weights = np.maximum(weights, state.weights) if state.has_cycled else weights
        new = _search(old, solution, state.factor, weights, tools)
        if new is old:
            return replace(state, is_settled=False)
        new = tools.with_gradient(new)
        change = new.g - old.g - solution.multipliers @ (_jacobian(new) - _jacobian(old))
        z = metric.coordinates(state.factor, new.x - old.x)
        factor = metric.updated(state.factor, z, change, is_first=not state.has_curvature, damping=0.2)
        if state.may_use_hessians and (exact := _exact_factor(new, solution.multipliers, tools)) is not None:
            factor = exact
        short_steps = state.short_steps + 1 if norm(new.x - old.x) < 1e-2 * norm(solution.move) else 0
        is_settled = _is_settled(new, factor, tools) or short_steps >= 8 or _is_stuck(old, new, tools)
        after = replace(
            state,
            point=new,
            factor=factor,
            weights=weights,
            has_curvature=True,
            short_steps=short_steps,
            steps=state.steps + 1,
            is_settled=is_settled,
        )
        return after if after.steps % _CHECKPOINT_PERIOD else _at_checkpoint(after, tools)

    def geometry(self, state: SQPState, tools: Tools) -> list[Shape]:
        point = state.point
        solution = None if point.gradient is None else _subproblem(point, point.constraints, state.factor, tools)
        if solution is None:
            return []
        # A contour of the Lagrangian's model, whose minimum is where the subproblem ends.
        model = Ellipsoid("model", point.x + solution.move, norm(solution.z) * state.factor)
        return [model, Arrow("next step", point.x, solution.move)]

    def explain(self, before: SQPState, after: SQPState, trials: Trials, tools: Tools) -> list[str]:
        solution = _subproblem(before.point, before.point.constraints, before.factor, tools)
        if solution is None:
            return ["Its quadratic model has no minimum that meets the linearized constraints."]
        active = counted(int(np.count_nonzero(solution.multipliers)), "constraint")
        return [
            f"Under the linearized constraints, its model has its minimum {norm(solution.move):.4g} away, "
            f"with {active} active. It searched that way, on f plus the weighted violations."
        ]


def _exact_factor(point: Point, multipliers: Vector, tools: Tools) -> Matrix | None:
    """From a formula's Hessian of the Lagrangian, if that curves upward along the active constraints.

    Curvature across them is added until it does so everywhere, which changes no step that keeps them active.
    """
    if not tools.use(Traits).is_smooth_formula:
        return None
    constraints, scales, bounds = tools.use(Constraints), tools.scales(point.x), tools.bounds
    hessian = constraints.hessian(point.x, multipliers) * scales * scales[:, None]
    held = (point.x <= bounds.lower) | (point.x >= bounds.upper)
    normals = (_jacobian(point) * scales)[constraints.equality | (multipliers != 0)]
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), _LEAST_NORMAL)
    across = norm_inf(hessian) * (normals.T @ normals + np.diag(held))
    for weight in _AUGMENTATIONS if all_finite(hessian) else ():
        matrix = hessian + weight * across
        if not (np.diag(matrix) > 0).all():
            continue
        units = 1 / np.sqrt(np.diag(matrix))
        values, vectors = np.linalg.eigh(matrix * units * units[:, None])
        if values[0] > _LEAST_CURVATURE:
            return np.asarray((scales * units)[:, None] * vectors / np.sqrt(values))
    return None


def _at_checkpoint(state: SQPState, tools: Tools) -> SQPState:
    point, checkpoint, weights = state.point, state.checkpoint, state.weights
    state = replace(state, checkpoint=point.without_derivatives())
    if checkpoint is None:
        return state
    now, before = (norm(_violations(each.constraints, tools)) for each in (point, checkpoint))
    least = _LEAST_PROGRESS_IF_INFEASIBLE if now > before / 2 and not _is_feasible(point, tools) else _LEAST_PROGRESS
    return replace(
        state,
        has_cycled=state.has_cycled or _merit(point, weights, tools) >= _merit(checkpoint, weights, tools),
        is_settled=state.is_settled or norm_inf((point.x - checkpoint.x) / tools.scales(point.x)) < least,
    )


def _merit(point: Point, weights: Vector, tools: Tools) -> float:
    return point.objective + float(weights @ _violations(point.constraints, tools))


def _violations(values: Vector, tools: Tools) -> Vector:
    return violations(values, tools.use(Constraints).equality)


def _jacobian(point: Point) -> Matrix:
    return np.zeros((0, len(point.x))) if point.jacobian is None else point.jacobian


def _subproblem(point: Point, values: Vector, factor: Matrix, tools: Tools) -> QPSolution | None:
    """The step for the constraints `values + jacobian·move`, relaxed if they cannot be met nearby."""
    jacobian, scales = _jacobian(point), tools.scales(point.x)

    def solve(values: Vector, slack: Vector | float = 0.0) -> QPSolution | None:
        linear = LinearConstraints(
            jacobian, -values - slack, np.where(tools.use(Constraints).equality, slack - values, np.inf)
        )
        return model_step(point.x, point.g, factor, tools.bounds, linear)

    solution = solve(values)
    is_feasible = not _violations(values, tools).any()
    if solution is not None and (is_feasible or norm_inf(solution.move / scales) <= _LONGEST_MOVE):
        return solution
    closest = _least_violation(point.x, values, jacobian, tools)
    if closest is None:
        return solution
    reached = values + jacobian @ closest
    left = np.where(tools.use(Constraints).equality, reached, np.minimum(reached, 0.0))
    relaxed = solve(values - left, 1e-3 * np.abs(left) + 1e-12 * np.abs(jacobian * scales).max(axis=1))
    return relaxed or QPSolution(np.zeros(len(closest)), closest, np.zeros(len(values)))


def _least_violation(x: Vector, values: Vector, jacobian: Matrix, tools: Tools) -> Vector | None:
    """The move, within the variables' own sizes, that leaves the least sum of squared violations."""
    scales, bounds, count = tools.scales(x), tools.bounds, len(values)
    steepness = np.linalg.norm(jacobian * scales, axis=1)
    # A row that is far from met whatever the move must not drown out the others.
    units = np.maximum(steepness, _violations(values, tools) / _LONGEST_MOVE)
    units[units == 0] = 1.0
    rows = np.block(
        [[np.eye(len(x)), np.zeros((len(x), count))], [jacobian * scales / units[:, None], 1e-3 * np.eye(count)]]
    )
    low = np.concatenate([np.maximum((bounds.lower - x) / scales, -2.0), -values / units])
    high = np.concatenate(
        [
            np.minimum((bounds.upper - x) / scales, 2.0),
            np.where(tools.use(Constraints).equality, -values / units, np.inf),
        ]
    )
    found = nearest_point(np.zeros(len(x) + count), rows, low, high)
    return None if found is None else bounds.clip(x + scales * found[0][: len(x)]) - x


def _violation_decrease(point: Point, move: Vector, tools: Tools) -> Vector:
    """By how much the move lessens each violation, to first order."""
    after = point.constraints + _jacobian(point) @ move
    return _violations(point.constraints, tools) - _violations(after, tools)


def _weights(weights: Vector, point: Point, solution: QPSolution, tools: Tools) -> Vector:
    """Powell's rule, raised if need be so that the step leads downhill on the merit function."""
    wanted = 1.1 * np.abs(solution.multipliers)
    weights = np.maximum(wanted, (weights + wanted) / 2)
    decrease = _violation_decrease(point, solution.move, tools)
    merit_slope = float(point.g @ solution.move + solution.z @ solution.z / 2 - weights @ decrease)
    steepness = np.linalg.norm(_jacobian(point) * tools.scales(point.x), axis=1)
    even = (decrease > 0) / np.where(steepness > 0, steepness, 1.0)
    if merit_slope >= 0 and even @ decrease > 0:
        weights = weights + even * (2 * merit_slope + 1e-6 * abs(point.f) + 1e-300) / float(even @ decrease)
    return weights


def _search(old: Point, solution: QPSolution, factor: Matrix, weights: Vector, tools: Tools) -> Point:
    move, length = solution.move, norm(solution.move)
    correction = _second_order_correction(old, solution, factor, tools)

    infeasibility = _violations(old.constraints, tools)
    reach = np.abs(old.constraints) + np.abs(_jacobian(old)) @ tools.scales(old.x)
    reach[reach == 0] = np.inf

    def on_merit(point: Point) -> Point:
        merit = _merit(point, weights, tools)
        return point._replace(f=merit if merit < np.inf else np.inf)

    def evaluate(x: Vector) -> Point:
        share = norm(x - old.x) / length
        point = tools.at(tools.bounds.snap(x + share**2 * correction, old.x))
        # The merit function is blind to constraints that have had no multiplier yet.
        allowed = infeasibility + reach * (2.0 if share < 1.01 else 1e-3)
        return point._replace(f=np.inf) if (_violations(point.constraints, tools) > allowed).any() else on_merit(point)

    origin = on_merit(old)
    slope = float(old.g @ move - weights @ _violation_decrease(old, move, tools))
    found = (
        tools.search(origin, move, SearchPath(evaluate, slope, _useful_length(old, solution, tools)))
        if slope < 0
        else origin
    )
    return old if found is origin else found._replace(f=found.objective)


def _useful_length(point: Point, solution: QPSolution, tools: Tools) -> float:
    """Steps may be stretched up to the next constraint, unless they are there to mend a violation."""
    rates, values = _jacobian(point) @ solution.move, point.constraints
    scale = np.abs(_jacobian(point)) @ np.abs(solution.move)
    if (_violations(values, tools) > 1e-9 * scale).any():
        return 1.0
    closing = ~tools.use(Constraints).equality & (rates < -1e-9 * scale)
    room = min(
        tools.bounds.max_step(point.x, solution.move), float((values[closing] / -rates[closing]).min(initial=np.inf))
    )
    return min(max(room, 1.0), 10.0 if solution.multipliers.any() else np.inf)


def _second_order_correction(point: Point, solution: QPSolution, factor: Matrix, tools: Tools) -> Vector:
    """What brings the end of the step back to the curved constraints. It costs no call of f."""
    none, move = np.zeros(len(point.x)), solution.move
    if not len(point.constraints):
        return none
    end = tools.bounds.clip(point.x + move)
    values, linear = tools.use(Constraints).values(end), _jacobian(point) @ move
    error = values - point.constraints - linear
    if not all_finite(values) or (np.abs(error) <= 100 * EPSILON * (np.abs(_jacobian(point)) @ np.abs(end))).all():
        return none
    corrected, scales = _subproblem(point, point.constraints + error, factor, tools), tools.scales(point.x)
    if corrected is None or norm((corrected.move - move) / scales) > 0.5 * norm(move / scales):
        return none
    return corrected.move - move


def _allowed_violations(point: Point, tools: Tools) -> Vector:
    steepness = np.abs(_jacobian(point) * tools.scales(point.x)).max(axis=1, initial=0.0)
    return np.asarray(np.maximum(1e-9 * np.minimum(steepness, 1.0), 1e-14 * steepness))


def _is_feasible(point: Point, tools: Tools) -> bool:
    return not (_violations(point.constraints, tools) > _allowed_violations(point, tools)).any()


def _is_settled(point: Point, factor: Matrix, tools: Tools) -> bool:
    infeasibility, allowed = _violations(point.constraints, tools), _allowed_violations(point, tools)
    if not _is_feasible(point, tools):
        return False
    next_step = _subproblem(point, point.constraints, factor, tools)
    if next_step is None:
        return True
    if (np.abs(point.constraints) > allowed)[next_step.multipliers != 0].any():
        return False
    gain = abs(float(point.g @ next_step.move)) / 2 + float(np.abs(next_step.multipliers) @ infeasibility)
    return has_converged(gain, next_step.move, point, tools)


def _is_creeping(point: Point, move: Vector, tools: Tools) -> bool:
    """Whether the move is tiny and leaves a violation as it is, as where constraints conflict or touch."""
    scales = tools.scales(point.x)
    amounts, rounding = _violations(point.constraints, tools), 1e-13 * np.abs(_jacobian(point)) @ scales
    is_futile = (amounts > rounding).any() and norm(_violation_decrease(point, move, tools)) < 1e-2 * norm(amounts)
    return bool(is_futile and norm_inf(move / scales) < _LEAST_PROGRESS)


def _is_stuck(old: Point, new: Point, tools: Tools) -> bool:
    return norm_inf((new.x - old.x) / tools.scales(new.x)) < 1e-14
