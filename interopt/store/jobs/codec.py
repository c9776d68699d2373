"""Our records as JSON and back. Only the classes listed here are ever built from a file."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache, partial
from typing import Any

import numpy as np

from interopt.engine.differences import Differencing
from interopt.engine.gate import Counts
from interopt.engine.log import Detail, Remark, SearchRecord
from interopt.engine.position import Position, Searches
from interopt.engine.run import Earlier
from interopt.engine.settings import Settings
from interopt.engine.stops import Ending, Stop, StopCode
from interopt.methods import METHODS
from interopt.methods.base import State
from interopt.methods.finding import Finding, Outcome, Trouble
from interopt.methods.point import Point
from interopt.problems.data.table import Column, Table
from interopt.problems.fit.uncertainty import Uncertainty
from interopt.problems.problem import Bounds

_LARGEST_INLINE = 64
_ELEMENTS = {"f": "<f8", "i": "<i8", "b": "|b1"}
_PLAIN = (str, int, float, bool, type(None))
_RECORDS = (
    *(Position, Point, Counts, Searches, Differencing, Ending, Stop, Finding, Settings, Earlier),
    *(Detail, Remark, SearchRecord, Bounds, Table, Column, Uncertainty, StopCode, Outcome, Trouble),
)


def _with_subclasses(kind: Any) -> Iterator[Any]:
    yield kind
    for subclass in kind.__subclasses__():
        yield from _with_subclasses(subclass)


@cache
def _classes() -> dict[str, Any]:
    for name in METHODS:
        # Loading a method defines the class of its state.
        _ = METHODS[name]
    return {kind.__name__: kind for kind in (*_RECORDS, *_with_subclasses(State))}


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    assert kind in _RECORDS or issubclass(kind, State)
    return getattr(kind, "_fields", None) or tuple(field.name for field in dataclasses.fields(kind))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def encode(value: object, put_blob: Callable[[object, Callable[[], bytes]], str] | None) -> str:
    """`put_blob` stores a large or shared value apart, given a way to its bytes, and returns its name."""

    def plain(value: Any) -> Any:
        kind: Any = type(value)
        if kind in _PLAIN:
            return value
        if kind is np.ndarray:
            # The order is kept because it decides how a matrix product is rounded.
            order, element = (
                "F" if value.ndim > 1 and value.strides[0] < value.strides[1] else "C",
                _ELEMENTS[value.dtype.kind],
            )
            if value.size <= _LARGEST_INLINE or put_blob is None:
                content = value.ravel(order).tolist()
            else:
                content = put_blob(value, lambda: value.astype(element, copy=False).tobytes(order))
            return {"is": "array", "of": element, "shape": value.shape, "order": order, "content": content}
        if kind in (tuple, list):
            return [plain(each) for each in value]
        if kind is dict:
            return {"is": "dict", "items": [[key, plain(each)] for key, each in value.items()]}
        if isinstance(value, np.generic):
            # NumPy's floats, unlike Python's, divide by zero without an exception.
            return {"is": "float64", "value": float(value)} if kind is np.float64 else value.item()
        if isinstance(value, Enum):
            return {"is": kind.__name__, "name": value.name}
        if kind is Position and put_blob:
            # Thirty positions in a row hold each of these points, so it is stored once.
            recent = [{"is": "shared", "content": put_blob(point, partial(_inline, point))} for point in value.recent]
            return {
                "is": "Position",
                **{name: plain(each) for name, each in value._asdict().items() if name != "recent"},
                "recent": recent,
            }
        return {"is": kind.__name__, **{name: plain(getattr(value, name)) for name in _field_names(kind)}}

    return json.dumps(plain(value), separators=(",", ":"))


def _inline(value: object) -> bytes:
    return encode(value, None).encode()


def decode(text: str, get_blob: Callable[[str], bytes]) -> Any:
    """A method's state that this release does not know becomes None, so that the method starts afresh."""

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        name = value.pop("is")
        if name == "array":
            content, element = value["content"], _ELEMENTS[np.dtype(value["of"]).kind]
            flat = (
                np.frombuffer(get_blob(content), element).copy()
                if isinstance(content, str)
                else np.array(content, element)
            )
            return flat.reshape(value["shape"], order=value["order"])
        if name == "shared":
            return built(json.loads(get_blob(value["content"])))
        if name == "dict":
            return {key: built(each) for key, each in value["items"]}
        if name == "float64":
            return np.float64(value["value"])
        kind = _classes()[name]
        if issubclass(kind, Enum):
            return kind[value["name"]]
        if kind is Position and not _is_known(value["state"]):
            value["state"] = None
        return kind(**{field: built(each) for field, each in value.items()})

    return built(json.loads(text))


def _is_known(state: Any) -> bool:
    if not isinstance(state, dict) or not state["is"].endswith("State"):
        return True
    kind = _classes().get(state["is"])
    return kind is not None and set(state) == {"is", *_field_names(kind)} and all(map(_is_known, state.values()))
