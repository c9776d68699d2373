import numpy as np
import pytest

from interopt.numerics.bounds import Bounds

BOX = Bounds(np.array([0.0, -np.inf, 2.0]), np.array([1.0, 5.0, 2.0]))


def test_clipping_gives_the_nearest_point_inside():
    outside = np.array([-3.0, 7.0, 0.0])
    assert BOX.clip(outside).tolist() == [0, 5, 2]
    assert BOX.contain(BOX.clip(outside)) and not BOX.contain(outside)
    assert not BOX.contain(np.array([np.nextafter(1, 2), 0, 2]))


def test_without_bounds_everything_is_inside():
    bounds, x = Bounds.none(2), np.array([1e300, -1e300])
    assert BOX.exist and not bounds.exist
    assert bounds.contain(x) and bounds.max_step(x, x) == np.inf and bounds.clip(x).tolist() == x.tolist()


@pytest.mark.parametrize(
    ("direction", "room"),
    [
        ([1, 0, 0], 0.75),
        ([-0.5, 0, 0], 0.5),
        ([1, 8, 0], 0.5),
        ([0, -1, 0], np.inf),
        ([0, 0, 0], np.inf),
        ([1, 0, 1], 0),
    ],
)
def test_room_is_the_step_to_the_first_bound(direction, room):
    assert BOX.max_step(np.array([0.25, 1.0, 2.0]), np.array(direction, dtype=float)) == room


def test_the_longest_step_snaps_exactly_onto_a_bound():
    random, missed = np.random.default_rng(0), 0
    for _ in range(300):
        scales = 10.0 ** random.uniform(-6, 6, 4)
        lower, x, upper = np.sort(random.normal(size=(3, 4)), axis=0) * scales
        bounds, direction = Bounds(lower, upper), random.normal(size=4) * scales
        end = x + bounds.max_step(x, direction) * direction
        snapped = bounds.snap(end, x)
        assert bounds.contain(snapped) and ((snapped == lower) | (snapped == upper)).sum() == 1
        assert (np.abs(snapped - end) <= 1e-14 * scales).all()
        missed += (snapped != end).any()
    assert missed > 10


def test_snapping_leaves_a_point_that_is_merely_close_or_has_not_moved():
    close, unmoved = np.array([1 - 1e-12, 0.0, 2.0]), np.array([np.nextafter(1, 0), 0.0, 2.0])
    assert BOX.snap(close, np.array([0.5, 0.0, 2.0])).tolist() == close.tolist()
    assert BOX.snap(unmoved, unmoved).tolist() == unmoved.tolist()
