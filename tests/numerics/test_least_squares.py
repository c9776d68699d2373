import numpy as np
import pytest
from scipy.optimize import nnls

from interopt.numerics.least_squares import nearest_in_hull, nonnegative_least_squares


def test_with_orthogonal_columns_negative_unknowns_become_zero_unless_unrestricted():
    matrix, target = np.diag([2.0, 4.0, 1.0]), np.array([2.0, -4.0, -3.0])
    assert nonnegative_least_squares(matrix, target) == pytest.approx([1, 0, 0])
    assert nonnegative_least_squares(matrix, target, np.array([False, False, True])) == pytest.approx([1, 0, -3])
    assert not nonnegative_least_squares(matrix, np.zeros(3)).any()


def test_it_agrees_with_scipy_whatever_the_scales():
    random = np.random.default_rng(0)
    for _ in range(50):
        matrix, target = random.normal(size=(9, 5)), random.normal(size=9)
        units, size = 10.0 ** random.uniform(-20, 20, 5), 10.0 ** random.uniform(-20, 20)
        found = nonnegative_least_squares(matrix * units, target * size)
        assert found * units / size == pytest.approx(nnls(matrix, target)[0], abs=1e-10)


@pytest.mark.parametrize(("rows", "rank"), [(10, 6), (10, 3), (3, 3)], ids=["tall", "dependent", "wide"])
def test_the_solution_meets_the_kkt_conditions(rows, rank):
    random = np.random.default_rng(rows + rank)
    for trial in range(50):
        matrix, target = random.normal(size=(rows, rank)) @ random.normal(size=(rank, 6)), random.normal(size=rows)
        matrix[:, 0] *= trial % 5 != 0
        unrestricted = random.random(6) < 0.25
        found = nonnegative_least_squares(matrix, target, unrestricted)
        gradient = matrix.T @ (matrix @ found - target)
        assert (found[~unrestricted] >= 0).all() and (gradient > -1e-8).all()
        assert gradient[unrestricted | (found > 0)] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("size", [1e-20, 1.0, 1e20])
def test_the_nearest_point_of_a_hull(size):
    assert nearest_in_hull(size * np.array([[2.0, 0, 3], [0, 2, 3]])) / size == pytest.approx([1, 1])
    assert nearest_in_hull(size * np.array([[1.0, -1, 0], [1, 1, -5]])) / size == pytest.approx([0, 0])
