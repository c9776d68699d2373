"""The verdict on problems whose truth is known by construction, as formulas and as values only."""

import itertools

import pytest
from constructed_problems import ASYMPTOTES, MINIMA, NON_MINIMA, solved

FORMS = pytest.mark.parametrize("as_values", [False, True], ids=["formula", "values"])


@FORMS
def test_degenerate_minima_are_confirmed(as_values):
    results = [
        solved(shape, seed + index, as_values=as_values, from_centre=seed % 2)
        for (index, shape), seed in itertools.product(enumerate(MINIMA), range(4))
    ]
    assert sum(result.success for result, _ in results) >= 0.95 * len(results)
    assert max(abs(value) for result, value in results if result.success) < 1e-6


@FORMS
@pytest.mark.parametrize("limit", ["bound", "side", "surface"])
def test_degenerate_minima_on_constraints_are_confirmed(limit, as_values):
    for seed, shape in enumerate(MINIMA[:6]):
        result, _ = solved(shape, seed, as_values=as_values, from_centre=True, limit=limit)
        assert result.success, (shape, result.message)


@FORMS
@pytest.mark.parametrize("shape", NON_MINIMA)
def test_a_degenerate_point_with_a_way_down_is_left(shape, as_values):
    # With u >= 0, the fifth power has no way down.
    limits = [None, None, None, "surface"] + ["bound", "side"] * ("u^5" not in shape)
    for seed, limit in enumerate(limits, NON_MINIMA.index(shape)):
        result, value = solved(shape, seed, as_values=as_values, from_centre=limit or seed % 2, limit=limit)
        assert value < -1e-9 or not result.success, (seed, limit, result.message)


@FORMS
@pytest.mark.parametrize(
    ("shape", "seed", "limit"),
    [
        # f rises thousands of times faster along one soft direction than along another.
        (2, 5, None),
        (2, 10, "surface"),
        (2, 65, "bound"),
        (3, 95, "side"),
        (5, 53, "bound"),
        # The start understates a scale, so that f looks level.
        (0, 215, "bound"),
        # The error of a difference passes for a multiplier.
        (1, 70, "side"),
        # A fourth power passes for a parabola.
        (2, 152, "surface"),
        (3, 265, "bound"),
    ],
)
def test_a_narrow_way_down_is_found_in_any_units(shape, seed, limit, as_values):
    result, value = solved(NON_MINIMA[shape], seed, as_values=as_values, from_centre=True, limit=limit)
    assert value < -1e-9 or not result.success, result.message


@FORMS
@pytest.mark.parametrize("shape", ASYMPTOTES)
def test_a_valley_to_infinity_has_no_minimum(shape, as_values):
    for seed in (1, 4):
        result, _ = solved(shape, seed, as_values=as_values, from_centre=False)
        assert result.outcome in ("stalled", "limit"), (seed, result.message)


@FORMS
@pytest.mark.parametrize(
    ("shape", "seed"),
    [
        ("exp(-u) + v^4", 22),
        ("exp(-u) + v^4", 11),
        ("exp(-u) + v^4", 29),
        ("exp(-u) + v^2 + 0*w", 1),
        ("exp(-u) + v^2 + 0*w", 37),
        ("log(1 + exp(-u)) + v^2 + 0*w", 39),
        ("exp(-u) + (v - w^2)^2", 7),
        ("1/sqrt(1 + (u + 2)^2) + v^2 + 0*w", 1),
        ("1/sqrt(1 + (u + 2)^2) + v^2 + 0*w", 39),
        ("1/sqrt(1 + (u + 2)^2) + v^2 + 10*w^2", 39),
    ],
)
def test_a_level_direction_does_not_hide_an_asymptote(shape, seed, as_values):
    result, _ = solved(shape, seed, as_values=as_values, from_centre=False)
    assert not result.success, result.message
