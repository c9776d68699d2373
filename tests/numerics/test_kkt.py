"""The KKT solver against dense algebra, and the estimate of fill-in against true factors."""

import numpy as np
import pytest
import qdldl
import scipy.linalg
import scipy.sparse

from interopt.numerics.entries import entries_of
from interopt.numerics.fill_in import MOST_OPERATIONS, estimated_operations
from interopt.numerics.kkt import KKTSystem


@pytest.mark.parametrize("size", [12, 200], ids=["dense", "sparse"])
@pytest.mark.parametrize("seed", range(8))
def test_inertia_and_solution(size, seed):
    random, count = np.random.default_rng(seed), size // 3
    upper = np.triu(random.normal(size=(size, size)) * (random.random((size, size)) < 3 / size), 1)
    upper += np.diag(random.normal(1, 1, size) * (random.random(size) < 0.9))
    jacobian = np.eye(count, size) + random.normal(size=(count, size)) * (random.random((count, size)) < 2 / size)
    hessian, primal = (
        upper + np.triu(upper, 1).T,
        10.0 ** random.uniform(-3, 8, size) * (random.random(size) < 0.3) + 1e-3,
    )
    free = scipy.linalg.null_space(jacobian)
    whole = np.block([[hessian + np.diag(primal), jacobian.T], [jacobian, np.zeros((count, count))]])
    system, right = KKTSystem(), random.normal(size=size + count)
    downward = system.factorize(entries_of(upper), entries_of(jacobian), primal, np.zeros(count))
    assert downward == (np.linalg.eigvalsh(free.T @ whole[:size, :size] @ free) < 0).sum()
    truth = np.linalg.solve(whole, right)
    assert system.solve(right) == pytest.approx(truth, abs=1e-6 * np.abs(truth).max())


def path(size):
    return scipy.sparse.eye_array(size, k=1)


def with_border(inner, count):
    return scipy.sparse.block_array([[inner, np.ones((inner.shape[0], count))], [None, np.zeros((count, count))]])


def randomly_linked(size, links):
    ends = np.random.default_rng(0).integers(size, size=(2, links * size))
    return scipy.sparse.coo_array((np.ones(links * size), (ends.min(axis=0), ends.max(axis=0))), (size, size))


def upper_of(links):
    return scipy.sparse.csc_matrix(scipy.sparse.triu(links, 1) + 1e6 * scipy.sparse.eye_array(links.shape[0]))


SPARSE = {
    "grid": lambda: scipy.sparse.kronsum(path(120), path(120)),
    "tree": lambda: scipy.sparse.coo_array(
        (np.ones(29_999), (np.arange(29_999) // 2, np.arange(1, 30_000))), (30_000,) * 2
    ),
    "star": lambda: with_border(path(20_000), 3),
    "blocks": lambda: with_border(scipy.sparse.block_diag([np.ones((25, 25))] * 400), 10),
}


@pytest.mark.parametrize("kind", SPARSE)
def test_a_structure_that_factorizes_quickly_is_accepted(kind):
    upper = upper_of(SPARSE[kind]())
    lengths = np.diff(qdldl.Solver(upper, upper=True).factors()[0].indptr).astype(float)
    assert lengths @ lengths <= estimated_operations(upper) <= MOST_OPERATIONS


def test_a_random_network_is_refused():
    assert estimated_operations(upper_of(randomly_linked(30_000, 5))) > MOST_OPERATIONS
