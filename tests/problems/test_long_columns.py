"""A fit's tapes run in blocks of rows, which must change no number."""

import numpy as np
import pytest

from interopt.problems.data.table import Column, Table
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import parse_fit
from interopt.problems.formula import tape


@pytest.mark.parametrize(
    "line",
    [
        "y = a*exp(-t/b) + (t/b)^a",
        "y = a[g]*t + b",
        "y = a + t^b*if(t > 1, sqrt(t - 1), 0)",
        "y = sum(a*t^k, k, 1, 2) + b",
        "LIKELIHOOD log(voigt(y, a, b, 1)) - 0*t - 0.0*a",
    ],
)
def test_blocks_give_what_whole_columns_do(line, monkeypatch):
    t = np.linspace(0, 3, 2 * tape.BLOCK_ROWS + 7)
    columns = {"t": t, "y": np.sin(t), "g": np.arange(len(t)) % 2.0}
    table = Table("d.csv", tuple(Column(name, name, each) for name, each in columns.items()), np.arange(len(t)), ",")

    def figures():
        fit = Fit(parse_fit(line), {}, table)
        x = np.linspace(1.2, 1.7, len(fit.names))
        return fit.value(x), fit.gradient(x), fit.hessian(x), *fit.at_many(np.array([x, 2 * x]), with_jacobian=True)

    in_blocks = figures()
    monkeypatch.setattr(tape, "BLOCK_ROWS", len(t))
    for one, other in zip(in_blocks, figures(), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-13)
