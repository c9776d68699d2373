"""The formula of a model that is written with NumPy, found by calling it with parameters that record what is done.

Branches and conversions to float go unrecorded, so the formula is only a guess until its values have been checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from interopt.numerics.arrays import Vector

_SAME_NAME = [
    "sqrt",
    "exp",
    "log",
    "log10",
    "log2",
    "log1p",
    "expm1",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "erfc",
    "erfcx",
    "gamma",
]
_FORMS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({}*{})",
    "divide": "({}/{})",
    "power": "({}^{})",
    "float_power": "({}^{})",
    "negative": "(-{})",
    "positive": "{}",
    "square": "({}^2)",
    "reciprocal": "(1/{})",
    "absolute": "abs({})",
    "fabs": "abs({})",
    "exp2": "(2^{})",
    "expit": "(1/(1 + exp(-{})))",
    "hypot": "hypot({}, {})",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "arctan2": "atan2({}, {})",
    **{f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: f"{name}({{}})" for name in _SAME_NAME},
}
# A term that is used twice is written out twice, so a loop can double the text at each turn.
_LONGEST_TEXT = 5000


class Untraceable(Exception):
    """The model does something that a formula cannot."""


class _Recorder:
    def __init__(self, rows: int) -> None:
        self.rows, self.is_open = rows, True
        self.columns: dict[str, Vector] = {}

    def text_of(self, operand: Any) -> str:
        if isinstance(operand, _Term):
            return operand.text
        values = np.asarray(operand)
        if values.dtype.kind not in "biuf" or values.shape not in ((), (self.rows,)) or not np.isfinite(values).all():
            raise Untraceable
        if not values.ndim:
            return f"({float(values)!r})"
        known = (name for name, column in self.columns.items() if np.array_equal(column, values))
        name = next(known, f"c{len(self.columns) + 1}")
        self.columns[name] = values.astype(float)
        return name


class _Term(np.lib.mixins.NDArrayOperatorsMixin):
    # Makes a pandas column leave the operation to us.
    __pandas_priority__ = 10_000

    def __init__(self, text: str, recorder: _Recorder) -> None:
        self.text, self._recorder = text, recorder

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        form, recorder = _FORMS.get(ufunc.__name__), self._recorder
        if form and method == "__call__" and recorder.is_open and _writes_to_no_array(keywords):
            if len(text := form.format(*map(recorder.text_of, operands))) <= _LONGEST_TEXT:
                return _Term(text, recorder)
        elif all(isinstance(each, float) or not isinstance(each, _Term) for each in operands):
            plain = (np.float64(float(each)) if isinstance(each, float) else each for each in operands)
            if _writes_to_no_array(keywords):
                return getattr(ufunc, method)(*plain)
        raise Untraceable


def _writes_to_no_array(keywords: dict[str, Any]) -> bool:
    """`term += other` comes with `out`, and may as well give a new term."""
    return keywords.keys() <= {"out"} and all(isinstance(each, _Term) for each in keywords.get("out", ()))


class _Parameter(_Term, float):  # type: ignore[misc]
    """It is a float too, so that a model which prints, checks or stores its arguments meets nothing strange."""

    __hash__ = float.__hash__

    def __new__(cls, name: str, recorder: _Recorder, value: float) -> "_Parameter":
        return float.__new__(cls, value)

    def __init__(self, name: str, recorder: _Recorder, value: float) -> None:
        super().__init__(name, recorder)

    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)


def traced(model: Callable[..., Any], parameters: dict[str, float], rows: int) -> tuple[str, dict[str, Vector]]:
    """The formula of `model(*parameters)`, and the columns that it names. Any exception means that there is none."""
    recorder = _Recorder(rows)
    try:
        result = model(*(_Parameter(name, recorder, value) for name, value in parameters.items()))
        return recorder.text_of(result), recorder.columns
    finally:
        recorder.is_open = False
