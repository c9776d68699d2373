import math

import numpy as np
import pytest

from interopt.numerics.arrays import all_finite, norm, norm_inf, outer, quick_norm

# Short and long vectors take different paths.
LENGTHS = (2, 12, 13, 100, 6000)


@pytest.mark.parametrize("scale", [1e-310, 1e-200, 1e-160, 1e-140, 1.0, 1e140, 1e160, 1e305])
def test_norms_are_right_where_squares_overflow_or_vanish(scale):
    for length in LENGTHS:
        vector = scale * np.random.default_rng(length).normal(size=length)
        assert norm(vector) == pytest.approx(math.hypot(*vector), rel=1e-12, abs=0)
        assert quick_norm(vector) == pytest.approx(norm(vector), rel=1e-12, abs=0)
        assert norm_inf(vector) == norm_inf(-vector) == max(abs(each) for each in vector)
        assert all_finite(vector)


def test_entries_whose_sum_overflows_are_finite():
    vector = np.array([-1e308, -1.5e308])
    assert norm_inf(vector) == 1.5e308 and all_finite(vector)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_one_entry_that_is_not_finite_shows_wherever_it_stands(length, bad):
    for place in (0, -1):
        vector = np.ones(length)
        vector[place] = bad
        np.testing.assert_equal([norm(vector), norm_inf(vector)], [abs(bad)] * 2)
        assert not all_finite(vector)


@pytest.mark.parametrize("length", [0, *LENGTHS])
def test_zero_and_empty_vectors_have_norm_zero(length):
    assert norm(np.zeros(length)) == norm_inf(np.zeros(length)) == 0


def test_an_outer_product_has_a_row_for_each_entry_of_its_column():
    assert outer(np.array([1.0, -2.0]), np.array([3.0, 4.0, 5.0])).tolist() == [[3, 4, 5], [-6, -8, -10]]
