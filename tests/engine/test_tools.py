"""What a method may use."""

import numpy as np
import pytest

from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.methods.direct.pattern import FIRST_STEPS
from interopt.methods.tools import Hessians
from interopt.problems.draft import Draft
from interopt.problems.formula.parser import parse


def tools_for(method, **settings):
    draft = Draft().with_objective(parse("a^2*b + b*c^3"))
    return Run(draft.problem, np.array([1.0, 2.0, 3.0]), Settings(method, **settings)).stepper().tools


def test_a_service_that_was_not_declared_is_refused_by_name():
    with pytest.raises(AssertionError, match="GRAD must list Hessians"):
        tools_for("GRAD").use(Hessians)


def test_a_method_sees_the_free_variables_only():
    tools = tools_for("NEWTON", fixed={"b": 2.0})
    point = tools.with_gradient(tools.at(np.array([1.0, 3.0])))
    assert (point.f, point.g.tolist()) == (56, [4, 54])
    assert tools.use(Hessians).at(point).tolist() == [[4, 0], [0, 36]]


def test_a_value_for_each_variable_leaves_out_the_fixed_ones():
    tools = tools_for("HOOKE", fixed={"b": 2.0}, parameters={"HOOKE": {"STEP": "0.1,0.2,0.3"}})
    assert tools.value_of(FIRST_STEPS).tolist() == [0.1, 0.3]
