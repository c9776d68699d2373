"""A search for a narrow way down, in coordinates that make a level set of f round.

The variables' scales say nothing of how f rises. If it rises far faster along one soft direction than along another,
random headings are all but the same heading, and so are the planes across them.
"""

import math

import numpy as np

from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import MARGIN, SIGNIFICANT, THREE_DIGITS
from interopt.engine.verdict.valley import Probe, Valley
from interopt.numerics.arrays import Matrix, Vector

# Limits on work: headings, minimizations across one of them, and trials to reach the level along a ray.
_HEADINGS, _MOST_ROUNDS, _MOST_TRIALS = 8, 12, 16
# A soft direction is first taken to rise with this power of the distance.
_USUAL_POWER = 4.0
# The most by which one trial lengthens a move.
_GROWTH = 10.0
# The scales come from the start, which may understate them. So a ray that stays below the level goes this far.
_REACH = 1e3


def way_down(local: Neighbourhood, valley: Valley) -> Vector | None:
    """A move along the soft directions and the edges that lowers f, if one is found within the valley's budget."""
    moves = [valley.shortest * local.unit(each) for each in (*valley.soft.T, *valley.edges.T)]
    level_set, count = _LevelSet(local, valley, moves[0]), valley.soft.shape[1]
    # As in Gram and Schmidt's method, each axis is the lowest point over those before it. No edge is added to another,
    # so the feasible moves are those with no negative share of an edge.
    for index, move in enumerate(moves):
        if (probe := level_set.lowest(move, np.eye(index)[:, :count])) is None:
            return None
        if valley.falls(probe):
            return probe.move
        level_set.axes = np.column_stack([level_set.axes, probe.move])
    shares = np.ones(len(moves))
    for turn in range(_HEADINGS if len(moves) > 1 else count):
        shares = local.random.standard_normal(len(moves)) if turn % 2 else -shares
        shares[count:] = np.abs(shares[count:])
        shares /= np.linalg.norm(shares)
        probe = level_set.lowest(level_set.axes @ shares, np.linalg.svd(shares[None, :])[2][1:].T)
        if probe and valley.falls(probe):
            return probe.move
    return None


class _LevelSet:
    """The moves that raise f by one height, which is small and yet well clear of the noise. `axes` are such moves."""

    def __init__(self, local: Neighbourhood, valley: Valley, shortest: Vector) -> None:
        self._local, self._valley = local, valley
        rise = valley.at(shortest).rise
        self._height = max(THREE_DIGITS * valley.least_rise(shortest), rise if rise < math.inf else 0.0)
        self.axes = np.zeros((len(shortest), 0))

    def lowest(self, move: Vector, across: Matrix) -> Probe | None:
        """A probe that falls, or one near the level that is about the lowest over these mixtures of the axes.

        None if the way is blocked, or the budget is spent.
        """
        valley = self._valley
        for _ in range(_MOST_ROUNDS):
            if valley.spent > 1 or (probe := self._on_ray(move)).rise == math.inf:
                return None
            probe = probe if valley.falls(probe) else valley.floor_over(probe, self.axes @ across)
            if valley.falls(probe) or self._local.scaled_norm(probe.move) > _REACH / 2:
                break
            # Rounding grows with the distance, and a dip too slight to matter may deepen further out.
            is_dip = probe.rise < -valley.rounding(probe.move)
            if is_dip or THREE_DIGITS * valley.least_rise(probe.move) > SIGNIFICANT * self._height:
                self._height *= SIGNIFICANT
                for index, each in enumerate(self.axes.T):
                    self.axes[:, index] = self._on_ray(each.copy()).move
            if probe.rise > self._height / SIGNIFICANT:
                break
            move = probe.move
        return probe

    def _on_ray(self, move: Vector) -> Probe:
        """Where the ray reaches the level, by secants in the logarithms; or where it falls, or is far out."""
        valley, height, power = self._valley, self._height, _USUAL_POWER
        probe = valley.at(move)
        for _ in range(_MOST_TRIALS):
            if valley.falls(probe) or height / 2 < probe.rise < MARGIN * height:
                break
            is_measured = valley.rounding(probe.move) < probe.rise < math.inf
            if is_measured:
                factor = min((height / probe.rise) ** (1 / power), _GROWTH)
            else:
                factor = 1 / _GROWTH if probe.rise == math.inf else _GROWTH
            distance = self._local.scaled_norm(probe.move)
            if not distance or math.isclose(factor := min(factor, _REACH / distance), 1):
                break
            before, probe = probe, valley.at(factor * probe.move)
            if is_measured and 0 < probe.rise < math.inf:
                power = max((math.log(probe.rise) - math.log(before.rise)) / math.log(factor), 1.0)
        return probe
