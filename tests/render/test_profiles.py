"""The plots of profiles as text."""

import numpy as np
import pytest

from interopt.render.profiles import side_by_side
from interopt.render.spans import plain
from interopt.session.pictures import ProfileCurve, Profiles


@pytest.mark.parametrize(
    ("width", "label"), [(40, "m1: 509.9689 to 510.028586"), (25, "m1: 509.969 to 510.029"), (14, "m1")]
)
def test_a_narrow_plot_rounds_its_interval_and_never_cuts_it(width, label):
    xs = np.linspace(509.96, 510.04, 9)
    rises = ((xs - 510) / 0.03) ** 2
    curve = ProfileCurve("m1", xs, rises, rises, 510.0, (509.9689, 510.028586), ("509.9689", "510.028586"))
    assert plain(side_by_side(Profiles([curve], "68.27%", 1.0, "Δf"), [curve], 1, width, 8)[0]).strip() == label
