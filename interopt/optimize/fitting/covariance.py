"""The covariance of fitted parameters, by SciPy's conventions."""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import OptimizeResult

from interopt.numerics.arrays import EPSILON, Matrix, all_finite
from interopt.numerics.jacobians import as_dense


@np.errstate(all="ignore")
def covariance_of(result: OptimizeResult, method: str, *, is_absolute: bool) -> Matrix | None:
    """None if there is none. Where the Jacobian lacks rank, 'lm' has none, and the others take a pseudo-inverse."""
    jacobian = as_dense(result.jac)
    rows, size = jacobian.shape
    if not all_finite(jacobian) or (rows <= size and not is_absolute):
        return None
    triangle = np.asarray(np.linalg.qr(jacobian, mode="r"))
    # The rank is judged on columns of length 1, or a parameter in small units would seem to have no effect.
    lengths = np.linalg.norm(triangle, axis=0)
    root = _inverse_root(triangle / np.where(lengths > 0, lengths, 1.0), 1 if method == "lm" else rows)
    if len(root) == size:
        root = root / lengths
    elif method == "lm":
        return None
    else:
        root = _inverse_root(triangle, max(rows, size))
    covariance: Matrix = root.T @ root * (1.0 if is_absolute else 2 * result.cost / (rows - size))
    return None if np.isnan(covariance).any() else covariance


def _inverse_root(matrix: Matrix, roundings: int) -> Matrix:
    _, values, directions = np.linalg.svd(matrix, full_matrices=False)
    is_significant = values > roundings * EPSILON * values[0]
    return np.asarray(directions[is_significant] / values[is_significant, None])


def factorization_of(result: OptimizeResult) -> dict[str, Any]:
    """The pivoted QR factorization of the Jacobian, laid out as MINPACK's is."""
    orthogonal, triangle, order = linalg.qr(result.jac, mode="economic", pivoting=True, check_finite=False)
    transposed = np.zeros(result.jac.shape[::-1])
    transposed[:, : len(triangle)] = triangle.T
    return {"fjac": transposed, "ipvt": order, "qtf": result.fun @ orthogonal}
