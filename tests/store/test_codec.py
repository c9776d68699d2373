"""Records as JSON and back."""

import dataclasses
import json
import math
from enum import Enum

import numpy as np
import pytest

from interopt.methods import METHODS
from interopt.methods.base import State
from interopt.methods.point import Point
from interopt.store.jobs import codec, stored_names


def round_trip(value):
    blobs = {}

    def put_blob(_, content):
        blobs[codec.digest(content())] = content()
        return codec.digest(content())

    return codec.decode(codec.encode(value, put_blob), blobs.__getitem__)


@pytest.mark.parametrize("stored", stored_names.STORED_CLASSES, ids=lambda stored: stored.name)
def test_every_field_has_a_stored_name(stored):
    kind = stored.kind
    if issubclass(kind, Enum):
        names = list(kind.__members__)
    else:
        names = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    assert sorted(stored.attributes.values()) == sorted(names), "mend interopt/store/jobs/stored_names.py"


def test_every_state_of_a_method_has_a_stored_name():
    states = {method.start.__annotations__["return"] for method in METHODS.values()}
    assert State in states and len(states) > 15
    assert states <= stored_names.BY_CLASS.keys(), "add it to interopt/store/jobs/stored_names.py"


def test_a_renamed_class_and_field_keep_their_stored_names(monkeypatch):
    @dataclasses.dataclass
    class Renamed:
        radius: float
        added_later: int = 7

    stored = stored_names.StoredClass("Old", Renamed, {"size": "radius", "added_later": "added_later"})
    monkeypatch.setitem(stored_names.BY_NAME, "Old", stored)
    monkeypatch.setitem(stored_names.BY_CLASS, Renamed, stored)
    assert json.loads(codec.encode(Renamed(2.0))) == {"is": "Old", "size": 2.0, "added_later": 7}
    assert codec.decode('{"is": "Old", "size": 3.0}') == Renamed(3.0)


@pytest.mark.parametrize("text", ['{"is": "Popen", "args": "ls"}', '{"is": "State", "point": null, "memory": 1}'])
def test_an_unknown_class_or_field_is_refused_and_never_dropped(text):
    with pytest.raises(KeyError):
        codec.decode(text)


@pytest.mark.parametrize("seed", range(10))
def test_arrays_come_back_bit_for_bit_and_in_their_order(seed):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal(random.integers(2, 15, 2)) * 10.0 ** random.integers(-300, 300)
    matrix[0, :2] = math.nan, -math.inf
    for array in (matrix, matrix.T, matrix[0], matrix > 0, np.argsort(matrix), np.zeros((0, 3))):
        back = round_trip(array)
        assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
        assert back.flags.f_contiguous == array.flags.f_contiguous


def test_plain_values_and_nested_records_come_back():
    point = Point(np.array([0.1, 1e-320]), math.inf, np.float64(2))
    back = round_trip({"is": [None, True, "é", {3: point}]})["is"]
    assert back[:3] == (None, True, "é") and back[3][3].x.tolist() == [0.1, 1e-320] and back[3][3].f == math.inf
    assert type(back[3][3].objective) is np.float64
