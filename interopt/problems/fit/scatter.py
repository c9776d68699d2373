"""The scatter of the ordinary rows of a fit, which is the scale of ROBUST unless the line gives one."""

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import Vector, all_finite, norm
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit, robust_deviation
from interopt.problems.fit.start import likely_start

# A median of so many rows is good to two digits, and no more are kept.
_MOST_ROWS = 2000
# Rows that lie exactly on the model would make the scale 0 and f a kink. So it is at least this share of the residuals.
_LEAST_SHARE = 1e-5
_MOST_ROUNDS = 8


@np.errstate(all="ignore")
def estimate_scale(fit: Fit) -> None:
    """Set the fit's scale from the data alone, so that f is one function whatever the start and the bounds.

    Neighbouring rows overstate the scatter where the model is steep, and a trial fit does where it goes astray. So the
    smaller of the two is taken.
    """
    scale = _between_neighbours(fit)
    if fit.is_exact:
        fit.scale = scale or 1.0
        scale = min(filter(None, [scale, _after_trial_fit(fit)]), default=0.0)
    if not scale:
        raise UserError("These rows do not tell their own scatter. Give ROBUST the size of an ordinary residual.")
    fit.scale = float(f"{scale:.2g}")


def _between_neighbours(fit: Fit) -> float:
    """From each row's distance to the line through its neighbours (Gasser, Sroka and Jennen-Steinmetz 1986)."""
    if fit.is_implicit or len(fit.rows) < 5:
        return 0.0
    groups = fit.groups.codes if fit.groups else np.zeros(len(fit.rows))
    order = fit.plot_order
    xs, ys = fit.against[1][order], fit.measured[order]
    shares = np.nan_to_num((xs[2:] - xs[1:-1]) / (xs[2:] - xs[:-2]), nan=0.5)
    distances = (shares * ys[:-2] + (1 - shares) * ys[2:] - ys[1:-1]) / np.sqrt(1 + shares**2 + (1 - shares) ** 2)
    distances = distances[groups[order][2:] == groups[order][:-2]]
    scale = robust_deviation(distances) if len(distances) else 0.0
    # Exact data leave only rounding.
    return scale if scale > _LEAST_SHARE * norm(distances) / len(xs) ** 0.5 else 0.0


def _after_trial_fit(fit: Fit) -> float:
    """From the residuals of robust fits, each with the scale that the last one left."""
    from scipy.optimize import least_squares

    x = likely_start(fit, Bounds.none(len(fit.names)))
    if len(fit.rows) > _MOST_ROWS and not fit.groups:
        fit = fit.on_rows(np.sort(np.random.default_rng(1964).choice(len(fit.rows), _MOST_ROWS, replace=False)))

    def scatter(x: Vector) -> float:
        # A robust fit passes close by as many rows as it has parameters, which therefore say nothing.
        sizes = np.sort(np.abs(fit.residuals(x)))[min(len(x), len(fit.rows)) - 1 :]
        return max(robust_deviation(sizes), _LEAST_SHARE * norm(sizes) / len(sizes) ** 0.5)

    if not all_finite(fit.residuals(x)):
        return 0.0
    scale = scatter(x)
    for _ in range(_MOST_ROUNDS):
        if not 0 < scale < np.inf:
            return 0.0
        x = least_squares(
            lambda x: np.array(fit.residuals(x)),
            x,
            fit.model_jacobian,
            x_scale="jac",
            loss="soft_l1",
            f_scale=scale,
            gtol=None,
            max_nfev=50,
        ).x
        before, scale = scale, scatter(x)
        if abs(scale - before) < 0.01 * scale:
            break
    return scale
