import numpy as np
import pytest

from interopt.numerics.scales import principal_axes, variable_scales


@pytest.mark.parametrize(
    ("start", "x", "scales"),
    [
        ([1e-6, -1e6], [0, 0], [1e-6, 1e6]),
        ([1, 1], [-30, 0.5], [30, 1]),
        ([0, 0], [1e-9, 5], [1, 5]),
        ([0, 1e-4], [0, 1e-4], [1e-4, 1e-4]),
        ([0, 1e4], [0, 1e4], [1, 1e4]),
    ],
)
def test_a_scale_is_the_larger_of_now_and_the_start_and_never_zero(start, x, scales):
    assert variable_scales(np.array(x, dtype=float), np.array(start, dtype=float)).tolist() == scales


@pytest.mark.parametrize("seed", range(5))
def test_principal_axes_are_orthogonal_and_factor_the_same_matrix(seed):
    random = np.random.default_rng(seed)
    scales, scaled_factor = 10.0 ** random.uniform(-8, 8, 5), random.normal(size=(5, 5))
    axes = principal_axes(scales[:, None] * scaled_factor, scales) / scales[:, None]
    assert axes @ axes.T == pytest.approx(scaled_factor @ scaled_factor.T, abs=1e-12)
    assert axes.T @ axes == pytest.approx(np.diag(np.diag(axes.T @ axes)), abs=1e-12)


@pytest.mark.parametrize("factor", [np.zeros((3, 3)), np.ones((3, 3))])
def test_a_singular_factor_loses_no_direction(factor):
    axes = principal_axes(factor, np.ones(3))
    assert abs(np.linalg.det(axes / np.linalg.norm(axes, axis=0))) == pytest.approx(1)
