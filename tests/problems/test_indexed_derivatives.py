"""Families and their sparse derivatives, against the same constraints typed one by one, and against differences."""

import random

import numpy as np
import pytest

from interopt.errors import UserError
from interopt.problems import limits
from interopt.problems.draft import Draft
from interopt.problems.formula.definitions import ConstantTable, parse_definition, table_key
from interopt.problems.formula.parser import parse, parse_relation

N = 4
TABLE = np.array([[1.5, 0, -1, 0], [0, 2, 0, 0], [0.5, 0, 0, 1], [0, 0, 0, 0]])
LETS = [
    "x[0] = 0.3",
    "x[4 + 1] = t*x[1]",
    "mean = sum(x[j], j, 1, 4)/4",
    "d[i] = (x[i] - x[i-1])*t FOR i = 1:5",
    "r[i] = sum(C[i, j]*sin(x[j]), j, 1, i) FOR i = 1:4",
    "s[0] = t",
    "s[i] = sin(s[i-1]) + x[i] FOR i = 1:4",
    "u[i, 0] = i FOR i = 1:4",
]


def stated(objective, *relations, lets=LETS, table=TABLE):
    draft = Draft().with_definition(table_key("C"), ConstantTable("C", "c.csv", table))
    for line in lets:
        draft = draft.with_definition(*parse_definition(line))
    draft = draft.with_objective(parse(objective))
    for line in relations:
        draft = draft.with_relation(parse_relation(line))
    return draft.problem


def random_term(rng, depth, counters):
    k, j = (rng.choice(counters) for _ in range(2))
    if depth == 0:
        elements = [f"x[{k}]", f"x[{k}-1]", f"x[{k}+1]", f"u[{k},{j}-1]", f"C[{k},{j}]", f"d[{k}]", f"r[{k}]"]
        return rng.choice([*elements, f"s[{k}]", "s[2]", "x[2]", "t", "mean", k, "0.7"])
    a, b = (random_term(rng, rng.randrange(depth), counters) for _ in range(2))
    inner = f"i{depth}"
    term = random_term(rng, depth - 1, [*counters, inner])
    return rng.choice(
        [
            f"({a} + {b})",
            f"({a} - {b})",
            f"{a}*{b}",
            f"{a}*{a}",
            f"({a}/(2 + sin({b})))",
            f"({a})^2",
            f"sqrt(1 + sum(({term})^2, {inner}, 1, 4))",
            f"sum({term}, {inner}, {k}, 3)",
            f"(2 + cos({a}))^sin({b})",
            f"atan2({a}, 2 + cos({b}))",
            f"if({a} < 0.123, {b}, sqrt({a} + 1))",
            f"max({a}, {b} + 0.0123)",
        ]
    )


ALL_VARIABLES = "t + sum(x[k] + sum(u[k, j], j, 1, 3), k, 1, 4)"


@pytest.mark.parametrize("seed", range(6))
def test_a_family_agrees_with_its_members_and_with_differences(seed):
    rng, step = random.Random(seed), 1e-6
    for _ in range(20):
        term = random_term(rng, 4, ["K"]) + " + t*x[1]*K"
        members = [f"{term.replace('K', str(k))} <= 0" for k in range(1, N + 1)]
        problem = stated(f"{ALL_VARIABLES} + sum({term}, K, 1, 4)", f"{term} <= 0 FOR K = 1:4", *members)
        (family, *singles), size = problem.constraints, problem.size
        x, weights = (np.array([rng.uniform(-1, 1) for _ in range(count)]) for count in (size, N))

        def close(got, wanted, tolerance=1e-9, term=term):
            np.testing.assert_allclose(got, wanted, rtol=tolerance, atol=tolerance, err_msg=term)

        close(family.function(x), [each.function(x) for each in singles])
        close(family.values_at(np.column_stack([x, x / 2])).T, [family.function(x), family.function(x / 2)])
        jacobian, hessian = family.sparse.jacobian(x), family.sparse.hessian(x, weights)
        assert len(jacobian.rows) <= family.sparse.jacobian_entries
        assert len(hessian.rows) <= family.sparse.hessian_entries
        assert (hessian.rows <= hessian.columns).all()
        close(jacobian.dense(N, size), [each.jacobian(x) for each in singles])
        close(hessian.dense_symmetric(size), sum(w * each.hessian(x) for w, each in zip(weights, singles, strict=True)))
        close(problem.sparse.jacobian(x).dense(1, size)[0], problem.gradient(x))
        close(problem.sparse.hessian(x, np.ones(1)).dense_symmetric(size), problem.hessian(x))
        close(singles[1].sparse.hessian(x, np.ones(1)).dense_symmetric(size), singles[1].hessian(x))
        move = step * np.array([rng.uniform(-1, 1) for _ in range(size)])
        slopes = (family.function(x + move) - family.function(x - move)) / 2
        close(family.jacobian(x) @ move / step, slopes / step, 1e-4)
        change = weights @ (family.jacobian(x + move) - family.jacobian(x - move)) / 2
        close(hessian.dense_symmetric(size) @ move / step, change / step, 1e-4)


@pytest.mark.parametrize(
    "objective",
    [
        "sum((sum(C[i, j]*w[j], j, 1, 40) - 1)^4, i, 1, 40)",
        "sum(sum(C[i, j]*w[j], j, 1, 40)*sum(C[j, i]*exp(w[j + 9]), j, 1, 40), i, 1, 40)",
        "sum(if(w[i] > 2, sum(C[i, j]*log(w[j] - 2), j, 1, 40)^2, 0), i, 1, 40) + w1^2",
        "sqrt(sum(w[k]^2, k, 1, 40))",
        "sum((w[k] - sum(w[j], j, 1, 40)/40)^2, k, 1, 40)",
        "exp(" + " + ".join(f"w{k}^2/100" for k in range(100)) + ")",
    ],
    ids=range(6),
)
def test_dense_blocks(objective):
    rng = np.random.default_rng(1)
    problem = stated(objective, lets=[], table=rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.7))
    x = rng.random(problem.size)
    hessian = problem.sparse.hessian(x, np.array([2.0]))
    np.testing.assert_allclose(hessian.dense_symmetric(len(x)), 2 * problem.hessian(x), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("relation", "in_jacobian", "in_hessian"),
    [
        ("(x[k] - x[k-1])^2 = 1 FOR k = 1:4", 7, 7),
        ("x[k] - t <= 0 FOR k = 1:4", 8, 0),
        ("t*x[k] = 1 FOR k = 1:4", 8, 4),
        ("sum(C[k, j]*x[j], j, 1, 4) <= 1 FOR k = 1:3", 5, 0),
        ("sum(C[k, j]*x[j]^2, j, 1, 4) <= 1 FOR k = 1:2", 3, 3),
        ("if(k < 3, x[k]^2, t) <= 1 FOR k = 1:4", 4, 2),
    ],
)
def test_the_pattern_is_fixed_and_has_no_needless_entries(relation, in_jacobian, in_hessian):
    problem = stated(ALL_VARIABLES, relation)
    (family,), zeros = problem.constraints, np.zeros(problem.size)
    weights = np.ones(family.family.size)
    for matrix, count in (
        (family.sparse.jacobian, in_jacobian),
        (lambda x: family.sparse.hessian(x, weights), in_hessian),
    ):
        first, second = matrix(zeros), matrix(zeros + 0.5)
        assert (first.rows is second.rows, first.columns is second.columns, len(first.values)) == (True, True, count)
    assert bool(family.sparse.hessian_entries) == bool(in_hessian)


def test_too_many_entries_are_counted_and_refused_without_being_built():
    problem = stated(
        "sum(x[k], k, 1, 90000)^2", "x[k]/total <= 1 FOR k = 1:90000", lets=["total = sum(x[j], j, 1, 90000)"]
    )
    x, family = np.ones(problem.size), problem.constraints[0].sparse
    assert problem.sparse.jacobian_entries == 90_000
    assert problem.sparse.hessian_entries == 90_000 * 90_001 // 2
    assert min(family.jacobian_entries, family.hessian_entries) > limits.SPARSE_ENTRIES
    for ask in (lambda: problem.sparse.hessian(x, x[:1]), lambda: family.jacobian(x), lambda: family.hessian(x, x)):
        with pytest.raises(UserError, match="10,000,000 entries"):
            ask()


@pytest.mark.parametrize(
    ("term", "is_smooth"),
    [
        ("abs(k - 2)*if(k < 3, x[k], t)^2", True),
        ("if(t < k, t, 1)", False),
        ("max(x[k], 0)", False),
        ("floor(t)", False),
    ],
)
def test_only_a_kink_in_a_variable_counts(term, is_smooth):
    assert stated(f"sum({term}, k, 1, 4)").sparse.is_smooth == is_smooth
