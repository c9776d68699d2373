import pytest
from support import last_run

from interopt.methods.base import Handles
from interopt.methods.scipy_methods import SCIPY_METHODS

FIXED = "MINIMIZE (x - 1)^2 + (y - x + 1)^2 + (z - 1)^2; FIX x=3"


def handling(kind):
    return [name for name, method in SCIPY_METHODS.items() if method.handles >= kind]


@pytest.mark.parametrize("name", handling(Handles.BOUNDS))
def test_fixed_variables_stay_exactly_where_they_are(name):
    x = last_run(f"{FIXED}; COMPARE {name}")["x"]
    assert x[0] == 3 and x[1:] == pytest.approx([2, 1], abs=1e-3)
    run = last_run(f"{FIXED}, y=1, z=2; COMPARE {name}")
    assert (run["outcome"], run["x"]) == ("minimum", [3, 1, 2])


@pytest.mark.parametrize("name", handling(Handles.EVERYTHING))
def test_constraints_and_bounds_beside_a_fixed_variable(name):
    x = last_run(f"{FIXED}; SUBJECT TO y + z >= x + 2; SUBJECT TO z <= 1.5; COMPARE {name}")["x"]
    assert x[0] == 3 and x[1:] == pytest.approx([3.5, 1.5], abs=1e-2)
