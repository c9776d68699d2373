"""The figure of profiles."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interopt.render.figures.scales import LinearScale, with_minus
from interopt.render.figures.style import BLACK, BLUE, HERE, ORANGE, SIZE, SKY, Legend
from interopt.render.profiles import HEADROOM, title
from interopt.session.pictures import ProfileCurve, Profiles


def draw_profiles(shown: Profiles, figure: Figure) -> str:
    count, legend = len(shown.curves), Legend()
    across = count if count <= 3 else min(math.ceil(math.sqrt(count)), 3)
    rows = math.ceil(count / across)
    if count > 1:
        figure.set_figheight(2.8 if rows == 1 else max(SIZE[1], 1.7 * rows))
    for place, curve in enumerate(shown.curves):
        rise_name = with_minus(shown.rise_name) * (place % across == 0)
        _draw_curve(shown, curve, figure.add_subplot(rows, across, place + 1), legend, rise_name)
    legend.put_on(figure)
    return f"Profiles at {shown.level}: {title(shown)}"


def _draw_curve(shown: Profiles, curve: ProfileCurve, axes: Axes, legend: Legend, rise_name: str) -> None:
    x, y = LinearScale(curve.xs, 0.02), LinearScale([0.0, HEADROOM * shown.threshold], 0.04)
    xs, ticks = x(curve.xs), 7 if len(shown.curves) == 1 else 4
    legend.add("profile", axes.plot(xs, y(curve.rises), color=BLUE, zorder=3))
    if np.isfinite(curve.parabola).all():
        legend.add("parabola", axes.plot(xs, y(curve.parabola), color=ORANGE, linestyle="--", linewidth=1))
    legend.add(shown.level, [axes.axhline(float(y(shown.threshold)), color=BLACK, linewidth=0.8, linestyle=":")])
    low, high = np.where(np.isfinite(curve.ends), x(curve.ends), x.limits)
    legend.add("interval", [axes.axvspan(low, high, facecolor=SKY, alpha=0.2, linewidth=0, zorder=0.7)])
    legend.add("best value", axes.plot(x([curve.best]), y([0.0]), linestyle="", **HERE))
    x.put_on(axes, "x", curve.name, ticks)
    y.put_on(axes, "y", rise_name, ticks + 2)
    axes.set_title(" to ".join(map(with_minus, curve.end_texts)), fontsize="small")
    axes.grid()
