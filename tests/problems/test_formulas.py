import math
import random

import numpy as np
import pytest
from support import KNOWN, last_run, replay

from interopt.errors import UserError
from interopt.problems.draft import Draft
from interopt.problems.formula.parser import parse, parse_relation


def problem(text, **definitions):
    draft = Draft()
    for name, formula in definitions.items():
        draft = draft.with_definition(name, parse(formula))
    return draft.with_objective(parse(text)).problem


def value(text, *x, **definitions):
    return problem(text, **definitions).objective(np.array(x, dtype=float))


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("-x^2", [3], -9),
        ("2^x^2", [3], 512),
        ("x**-1", [4], 0.25),
        ("8/x/2 - 1 - 1", [2], 0),
        ("1.D-3 + .5 + 1e1*x", [1], 10.501),
        ("SIN(PI*x)", [0.5], 1),
        ("lambda + 2*E + 3*I + 4*gamma + 5*α", [1, 10, 100, 1000, 10000], 2 + 40 + 300 + 1000 + 50000),
        ("sum(k*x[k], k, 1, 3) + x3", [1, 10, 100], 421),
        ("sum(sum(j*a, j, 1, k), k, 1, 3)", [2], 20),
        ("sum(a, k, 1, 0) + b", [7], 7),
        ("if(x < 0, sqrt(-x), log(x))", [-4], 2),
        ("max(x, 1, 2) − min(x, 0)", [-1], 3),
        ("x + 9^9^9^9", [1], math.inf),
    ],
)
def test_values(text, x, expected):
    assert value(text, *x) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["sqrt(x)^2", "0*log(x)", "max(sqrt(x), 1)", "if(log(x) < 1, 1, 2)", "x^0.5"])
def test_undefined_values_are_not_simplified_away(text):
    assert math.isnan(value(text, -1))


def test_variables_are_in_natural_order():
    assert problem("x10 + x2 + b + A + x[1]").names == ("A", "b", "x1", "x2", "x10")


def test_definitions_may_use_the_counter_of_a_sum_and_serve_as_a_table():
    assert value("sum(r^2, k, 1, 2)", 1, 2, r="x[k] - y[k]", y1="4", y2="6") == 25
    assert value("sum(x[k], k, 1, n)", 1, 2, n="2") == 3


def test_the_branch_not_taken_does_not_spoil_the_gradient():
    assert problem("if(x < 0, sqrt(-x), x^2)").gradient(np.array([3.0])) == [6]


SMOOTH = ["sin", "cos", "tanh", "atan", "erf", "sinh", "cosh", "exp"]
ON_POSITIVES = {"sqrt": math.sqrt, "log": math.log, "ln": math.log, "log10": math.log10}


def random_formula(rng, depth, counter=False):
    """The text, and the same function built from Python's math module."""
    if depth == 0:
        index, number = rng.randrange(3), round(rng.uniform(0.2, 2), 2)
        leaves = [(f"x{index + 1}", lambda x, k: x[index])] * 3 + [(str(number), lambda x, k: number)]
        return rng.choice(leaves + [("x[k]", lambda x, k: x[k - 1]), ("k", lambda x, k: k)] * counter)
    (a, f), (b, g) = (random_formula(rng, rng.randrange(depth), counter) for _ in range(2))
    smooth, positive, arc = (rng.choice(SMOOTH), rng.choice(list(ON_POSITIVES)), rng.choice(["asin", "acos", "tan"]))
    term, h = random_formula(rng, depth - 1, counter=True)
    return rng.choice(
        [
            (f"({a} + {b})", lambda x, k: f(x, k) + g(x, k)),
            (f"({a} - {b})", lambda x, k: f(x, k) - g(x, k)),
            (f"(-{a}*{b})", lambda x, k: -f(x, k) * g(x, k)),
            (f"({a}/(1 + {b}^2))", lambda x, k: f(x, k) / (1 + g(x, k) ** 2)),
            (f"((1 + {a}^2)^sin({b}))", lambda x, k: (1 + f(x, k) ** 2) ** math.sin(g(x, k))),
            (f"{smooth}(sin({a}))", lambda x, k: getattr(math, smooth)(math.sin(f(x, k)))),
            (f"{positive}(1 + {a}^4)", lambda x, k: ON_POSITIVES[positive](1 + f(x, k) ** 4)),
            (f"{arc}(cos({a})/2)", lambda x, k: getattr(math, arc)(math.cos(f(x, k)) / 2)),
            (f"atan2({a}, 1 + {b}^2)", lambda x, k: math.atan2(f(x, k), 1 + g(x, k) ** 2)),
            (f"abs({a} - 0.123)", lambda x, k: abs(f(x, k) - 0.123)),
            (f"min({a}, max({b}, 0.321))", lambda x, k: min(f(x, k), max(g(x, k), 0.321))),
            (f"if({a} < 0.567, {b}, 3)", lambda x, k: g(x, k) if f(x, k) < 0.567 else 3),
            (f"sum({term}, k, 1, 3)", lambda x, k: sum(h(x, inner) for inner in (1, 2, 3))),
        ]
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_formulas_against_python_and_differences(seed):
    rng, step = random.Random(seed), 1e-6
    for _ in range(40):
        text, reference = random_formula(rng, 5)
        compiled = problem(f"{text} + x1*x2*x3")
        x = np.array([rng.uniform(-1.5, 1.5) for _ in range(3)])
        assert compiled.objective(x) == pytest.approx(reference(x, 0) + x.prod(), rel=1e-11, abs=1e-11), text
        for derivative, function in ((compiled.gradient, compiled.objective), (compiled.hessian, compiled.gradient)):
            differences = [(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(3)]
            np.testing.assert_allclose(derivative(x), differences, rtol=1e-4, atol=1e-5, err_msg=text)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("2x", 1, "2*x"),
        ("x + (y", 4, "never closed"),
        ("x + y)", 5, "closes nothing"),
        ("x + * y", 4, "belongs here"),
        ("x +", 3, "ends too soon"),
        ("sinn(x)", 0, "Did you mean sin?"),
        ("a(x + 1)", 0, "a*(...)"),
        ("sin x", 0, "needs parentheses"),
        ("atan2(x)", 0, "2 arguments"),
        ("x² + 1", 1, "x^2"),
        ("1,5*x", 1, "Decimals"),
        ("y = x^2", 2, "no place here"),
        ("x[y]", 2, "cannot depend on a variable"),
        ("x[1.5]", 2, "whole number"),
        ("x[/2]", 2, "belongs here"),
        ("sum(x, k)", 8, "4 arguments"),
        ("__import__('os')", 0, "no function"),
    ],
)
def test_mistakes_get_a_caret_and_a_cause(text, column, cause):
    with pytest.raises(UserError) as refusal:
        problem(text)
    assert cause in refusal.value.cause
    assert refusal.value.pointer == (text, " " * column + "^")


@pytest.mark.parametrize(
    ("script", "limit"),
    [
        ("MINIMIZE " + "x+" * 500_001 + "x", "1 MB"),
        ("MINIMIZE " + "(" * 201 + "x" + ")" * 201, "200 deep"),
        ("MINIMIZE " + "-" * 5000 + "x", "200 deep"),
        ("MINIMIZE " + "x^" * 5000 + "x", "200 deep"),
        ("".join(f"LET a{k + 1} = sin(a{k}); " for k in range(300)) + "MINIMIZE a300", "200 deep"),
        ("MINIMIZE sum(x*k, k, 1, 1e9)", "million terms"),
        ("MINIMIZE sum(sum(x, j, 1, k), k, 1, 1500)", "million terms"),
        ("".join(f"LET a{k + 1} = a{k}*cos(a{k}); " for k in range(40)) + "MINIMIZE a40", "million terms"),
        ("MINIMIZE sum(x[k]^2, k, 1, 100001)", "100,000 variables"),
        ("MINIMIZE " + "+".join(f"x{k}" for k in range(100_001)), "100,000 variables"),
        ("MINIMIZE sum(x[k]^2, k, 1, 2001); GO 1,0", "L-BFGS"),
        ("LET a = b; LET b = a + 1", "defined by itself"),
    ],
    ids=lambda text: text[:30],
)
def test_limits_are_named(script, limit):
    finished = replay(script, "--json")
    assert (finished.status, finished.out) == (2, "")
    assert limit in finished.err


@pytest.mark.parametrize("opening", ["(", "sin(", "sum(", "1+2*("])
def test_nesting_up_to_the_limit_is_accepted(opening):
    closing = ", k, 1, 1)" if opening == "sum(" else ")"
    assert problem(opening * 200 + "x" + closing * 200).gradient(np.array([0.0]))[0] >= 1


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [("0 <= x <= 2", 0, 2), ("-2*x >= 3", -np.inf, -1.5), ("1 - x/2 < 0", 2, np.inf), ("x = 3", 3, 3)],
)
def test_a_limit_on_one_variable_is_a_bound(text, low, high):
    stated = Draft().with_objective(parse("x^2")).with_relation(parse_relation(text)).problem
    assert (stated.bounds.lower, stated.bounds.upper, stated.constraints) == ([low], [high], ())


@pytest.mark.parametrize("name", KNOWN)
def test_the_catalogue_starts_at_the_published_values(name):
    assert last_run(f"LOAD {name}")["f"] == pytest.approx(KNOWN[name]["start"], rel=1e-9, abs=1e-12)
