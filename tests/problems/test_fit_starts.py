"""Fits without START reach the values that made their data."""

import numpy as np
import pytest

import interopt
from interopt.problems.fit.start.signals import Periodogram, bumps


@pytest.fixture
def replay(tmp_path):
    def run(columns, *lines):
        table = np.column_stack(list(columns.values()))
        np.savetxt(tmp_path / "d.csv", table, "%.15g", ",", header=",".join(columns), comments="")
        (tmp_path / "fit.opt").write_text("\n".join(["DATA d.csv", *lines]))
        return interopt.replay(tmp_path / "fit.opt")

    return run


@pytest.fixture
def solve(replay):
    return lambda columns, *lines: replay(columns, *lines, "SOLVE")[-1].x.tolist()


def noise(size, count, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


def peak(x, centre, width):
    return np.exp(-((x - centre) ** 2) / (2 * width**2))


def near(share=0.03, **values):
    """The values in the order of a fit's parameters."""
    return pytest.approx([values[name] for name in sorted(values, key=str.lower)], rel=share, abs=0)


@pytest.mark.parametrize("count", [5000, 200_000])
def test_a_line_of_a_few_rows_is_found_among_all(solve, count):
    x = 9e8 + 1e3 * np.arange(count)
    y = 2 - 5 * peak(x, x[3217], 2e3) + noise(0.05, count)
    found = solve({"x": x, "y": y}, "FIT y = a*exp(-(x - m)^2/(2*s^2)) + b")
    assert found == near(a=-5, b=2, m=x[3217], s=2e3) and abs(found[2] - x[3217]) < 100


def test_peaks_come_out_in_order_with_positive_widths(solve):
    x = np.linspace(400, 700, 400)
    y = 3 * peak(x, 450, 4) + 8 * peak(x, 560, 12) + 2 * peak(x, 590, 7) + noise(0.02, 400)
    found = solve({"x": x, "y": y}, "FIT y = " + "+".join(f"a{k}*exp(-(x - m{k})^2/(2*s{k}^2))" for k in "123"))
    assert found == near(a1=3, a2=8, a3=2, m1=450, m2=560, m3=590, s1=4, s2=12, s3=7)


TONE = "FIT y = a*cos(2*pi*f*t + p) + c"


def tone(t, frequency, phase=-2.0):
    return {"t": t, "y": 1.5 * np.cos(2 * np.pi * frequency * t + phase) + 4 + noise(0.02, len(t))}


@pytest.mark.parametrize("phase", [-2.0, 0.7, 2.9])
def test_a_tone_has_its_lowest_alias_and_its_phase_within_a_turn(solve, phase):
    assert solve(tone(np.arange(300.0), 0.41, phase), TONE) == near(a=1.5, c=4, f=0.41, p=phase)


def test_uneven_rows_tell_a_frequency_beyond_their_mean_rate(solve):
    t = np.sort(np.random.default_rng(1).uniform(0, 200, 200))
    assert solve(tone(t, 1.3), TONE) == near(a=1.5, c=4, f=1.3, p=-2)


def test_bounds_choose_the_alias_and_the_turn(solve):
    found = solve(tone(np.arange(300.0), 2.41), TONE, "SUBJECT TO 2 <= f <= 2.5", "SUBJECT TO 0 <= p <= 7")
    assert found == near(a=1.5, c=4, f=2.41, p=2 * np.pi - 2)


def test_a_start_that_is_given_keeps_its_sign(solve):
    x = np.linspace(0, 10, 100)
    found = solve({"x": x, "y": peak(x, 4, 0.5) + noise(0.005, 100)}, "FIT y = a*exp(-(x - m)^2/(2*s^2))", "START s=-1")
    assert found == near(a=1, m=4, s=-0.5)


def test_a_constant_of_the_formula_sets_the_scale(solve):
    t = np.linspace(280, 400, 15)
    columns = {"T": t, "y": 5e4 * np.exp(-6e-20 / (1.380649e-23 * t))}
    found = solve(columns, "LET kB = 1.380649e-23", "FIT y = A*exp(-E/(kB*T))")
    assert found == near(1e-6, A=5e4, E=6e-20)


def test_a_step_that_has_no_derivative_is_placed(solve):
    x = np.arange(1900.0, 2100)
    found = solve({"x": x, "y": np.where(x < 2031.5, 1, 3) + noise(0.05, 200)}, "FIT y = if(x < m, a, b)")
    assert 2031 < found.pop() <= 2032 and found == near(a=1, b=3)


def test_an_arc_far_from_the_origin_gives_its_circle(solve):
    angles = np.linspace(0.3, 1.5, 20)
    columns = {"u": 4e5 + 80 * np.cos(angles), "v": 5e6 + 80 * np.sin(angles)}
    assert solve(columns, "FIT 0 = sqrt((u - a)^2 + (v - b)^2) - r") == near(1e-6, a=4e5, b=5e6, r=80)


def test_each_group_finds_its_own_peak(solve):
    x, group, centres = np.tile(np.linspace(0, 100, 150), 8), np.repeat(np.arange(8), 150), 10 + 11 * np.arange(8.0)
    columns = {"x": x, "g": group, "y": (1 + group) * peak(x, centres[group], 1.5) + noise(0.01, len(x))}
    found = solve(columns, "FIT y = a[g]*exp(-(x - m[g])^2/(2*s^2))")
    assert found == near(s=1.5, **{f"m_{k}": centres[k] for k in range(8)}, **{f"a_{k}": 1 + k for k in range(8)})


def test_sparse_counts_get_a_start_at_which_the_model_is_positive(solve):
    x = np.arange(200.0)
    y = np.random.default_rng(3).poisson(300 * peak(x, 60, 3) + 1.5 - x / 150)
    found = solve({"x": x, "y": y}, "FIT y = a*exp(-(x - m)^2/(2*s^2)) + b + c*x POISSON")
    assert [found[0], *found[3:]] == near(0.06, a=300, m=60, s=3)


def test_a_robust_fit_is_not_drawn_to_a_spike(solve):
    x = np.linspace(0, 100, 300)
    y = peak(x, 30, 4) + noise(0.01, 300) + 25 * (np.arange(300) == 240)
    assert solve({"x": x, "y": y}, "FIT y = a*exp(-(x - m)^2/(2*s^2)) ROBUST") == near(a=1, m=30, s=4)


@pytest.mark.parametrize("density", ["log(gauss(x, m, s))", "-log(s) - (x - m)^2/(2*s^2)"])
def test_a_likelihood_starts_on_the_scale_of_its_data(solve, density):
    x = 3e9 + noise(2e5, 500)
    assert solve({"x": x}, f"FIT LIKELIHOOD {density}") == near(1e-5, m=x.mean(), s=x.std())


def test_the_users_code_gets_few_calls(solve, tmp_path):
    log = tmp_path / "calls"
    code = f"import numpy\ndef decay(t, a, k):\n    with open({str(log)!r}, 'a') as log: log.write('.')\n"
    (tmp_path / "model.py").write_text(code + "    return a * numpy.exp(-k * t)\n")
    t = np.linspace(0, 5e4, 40)
    found = solve({"t": t, "y": 700 * np.exp(-1e-4 * t)}, "USE model.py", "FIT y = decay(t, a, k)")
    assert found == near(1e-5, a=700, k=1e-4) and log.stat().st_size < 500


def test_multistart_finds_each_peak_that_the_model_could_take(replay):
    x = np.linspace(500, 600, 130)
    y = 5 * peak(x, 520, 2) + 4 * peak(x, 550, 2) + 3 * peak(x, 580, 2) + noise(0.02, 130)
    runs = replay({"x": x, "y": y}, "FIT y = a*exp(-(x - m)^2/(2*s^2))", "MULTISTART 8")
    assert len(runs) == 8 and {520, 550, 580} <= {round(run.x[1]) for run in runs if run.success}


def test_the_runs_of_multistart_do_not_fall_back_on_one_start(replay):
    x = np.linspace(0, 5, 30)
    runs = replay({"x": x, "y": 3 * np.exp(-x) + noise(0.01, 30)}, "FIT y = a*b*exp(-k*x)", "MULTISTART 3")
    assert len(runs) == 3 and not any("started again from" in run.message for run in runs)


@pytest.mark.parametrize("seed", range(5))
def test_the_clearest_bump_and_peak_are_the_planted_ones(seed):
    random = np.random.default_rng(seed)
    rows, centre, width = np.arange(3000.0), random.uniform(200, 2800), random.uniform(2, 40)
    best = bumps(peak(rows, centre, width) + rows / 3000 + noise(0.05, 3000, seed))[0]
    assert abs(best.centre - centre) < width < best.width < 6 * width
    times, advance = random.uniform(0, 1, 400), random.uniform(30, 1500)
    found = Periodogram(times).peaks(np.sin(advance * times) + noise(0.5, 400, seed))[0]
    assert found.advance == pytest.approx(advance * np.ptp(times), abs=1)


@pytest.mark.parametrize(("start", "width"), [("1, 4, 6", 1), ("1, 5, -2", -1)])
def test_a_width_ends_with_the_sign_that_it_began_with(solve, start, width):
    x = np.linspace(0, 10, 60)
    data = {"x": x, "y": 3 * peak(x, 5, 1) + noise(0.03, 60)}
    assert solve(data, "FIT y = a*exp(-(x - m)^2/(2*s^2))", f"START {start}") == near(a=3, m=5, s=width)


@pytest.mark.parametrize(("start", "turns"), [(6.2, 0), (20, 3)])
def test_a_phase_that_began_within_a_turn_ends_in_one(solve, start, turns):
    x = np.linspace(0, 10, 60)
    data = {"x": x, "y": 2 * np.sin(1.3 * x + 1) + noise(0.03, 60)}
    found = solve(data, "FIT y = a*sin(w*x + p)", f"START a=1, p={start}, w=1.35")
    assert found == near(a=2, p=1 + 2 * np.pi * turns, w=1.3)
