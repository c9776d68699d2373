"""Records as JSON and back. Only the classes of `stored_names` are ever built from a file."""

import hashlib
import json
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import Failure, Outputs
from interopt.engine.run_state import RunState
from interopt.store.jobs.stored_names import BY_CLASS, BY_NAME

# Arrays with more elements than this are stored as blobs, which are a third of the size of their text.
_LARGEST_INLINE = 64
_ELEMENTS = {"f": "<f8", "i": "<i8", "b": "|b1"}
_PLAIN = (str, int, float, bool, type(None))

# Stores a large or shared value apart, given a way to its bytes, and returns the blob's name.
PutBlob = Callable[[object, Callable[[], bytes]], str]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def encode(value: object, put_blob: PutBlob | None = None) -> str:
    """The value as JSON. Without `put_blob`, everything is inline."""
    return json.dumps(_plain(value, put_blob), separators=(",", ":"))


def encode_failure(failure: Failure) -> str:
    """The text of the column `evaluations.failure`. SQLite takes no lone surrogates, so they are replaced."""
    text = json.dumps([failure.cause, failure.output, failure.timeout, failure.folder], ensure_ascii=False)
    return text.encode(errors="replace").decode()


def decode_failure(text: str) -> Failure:
    cause, output, timeout, *folder = json.loads(text)
    return Failure(cause, tuple(output), timeout, folder=folder[0] if folder else "")


def encode_outputs(outputs: Outputs) -> bytes:
    """The column of values for a simulator's call, whose numbers need their names."""
    return json.dumps([dict(outputs.values), outputs.folder]).encode()


def decode_outputs(content: bytes) -> Outputs:
    values, folder = json.loads(content)
    return Outputs({name: float(value) for name, value in values.items()}, str(folder))


def _plain(value: Any, put_blob: PutBlob | None) -> Any:
    kind: Any = type(value)
    if kind in _PLAIN:
        return value
    if kind is np.ndarray:
        return _plain_array(value, put_blob)
    if kind in (tuple, list):
        return [_plain(each, put_blob) for each in value]
    if kind is dict:
        return {"is": "dict", "items": [[key, _plain(each, put_blob)] for key, each in value.items()]}
    if isinstance(value, np.generic):
        # The type is kept because NumPy's floats, unlike Python's, divide by zero without an exception.
        return {"is": "float64", "value": float(value)} if kind is np.float64 else value.item()
    if kind not in BY_CLASS:
        raise TypeError(f"{kind.__name__} needs an entry in interopt/store/jobs/stored_names.py")
    name, _, attributes = BY_CLASS[kind]
    if isinstance(value, Enum):
        return {"is": name, "name": next(stored for stored, member in attributes.items() if member == value.name)}
    shared = {}
    if kind is RunState and put_blob:
        # Thirty successive states hold each of these points, so it is stored once.
        shared["recent"] = [
            {"is": "shared", "content": put_blob(each, partial(_inline, each))} for each in value.recent
        ]
        value = value._replace(recent=())
    return (
        {"is": name} | {stored: _plain(getattr(value, each), put_blob) for stored, each in attributes.items()} | shared
    )


def _plain_array(array: Any, put_blob: PutBlob | None) -> dict[str, Any]:
    # The order is kept because it decides how a matrix product is rounded.
    order = "F" if array.ndim > 1 and array.strides[0] < array.strides[1] else "C"
    element = _ELEMENTS[array.dtype.kind]
    if array.size <= _LARGEST_INLINE or put_blob is None:
        content = array.ravel(order).tolist()
    else:
        content = put_blob(array, lambda: array.astype(element, copy=False).tobytes(order))
    return {"is": "array", "of": element, "shape": array.shape, "order": order, "content": content}


def _inline(value: object) -> bytes:
    return encode(value).encode()


def decode(text: str, get_blob: Callable[[str], bytes] = bytes.fromhex) -> Any:
    """The value that `encode` was given, with tuples for lists. An unknown class or field raises `KeyError`."""

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        name = value.pop("is")
        if name == "array":
            content, element = value["content"], _ELEMENTS[np.dtype(value["of"]).kind]
            is_blob = isinstance(content, str)
            flat = np.frombuffer(get_blob(content), element).copy() if is_blob else np.array(content, element)
            return flat.reshape(value["shape"], order=value["order"])
        if name == "shared":
            return built(json.loads(get_blob(value["content"])))
        if name == "dict":
            return {key: built(each) for key, each in value["items"]}
        if name == "float64":
            return np.float64(value["value"])
        _, kind, attributes = BY_NAME[name]
        if issubclass(kind, Enum):
            return kind[attributes[value["name"]]]
        return kind(**{attributes[stored]: built(each) for stored, each in value.items()})

    return built(json.loads(text))
