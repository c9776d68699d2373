"""Commands that look at the function round the current point. They never change a run."""

import re

import numpy as np

from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.run import Run
from interopt.engine.studies.surrogate import Surrogate
from interopt.errors import UserError, counted, shorten
from interopt.problems.draft import check_names
from interopt.problems.numbers import INADMISSIBLE, parse_integer, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.port import Prompt
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.drawings.sampled import Drawing, MapDrawing, Range, SliceDrawing, costly_side, usual_range
from interopt.session.pictures import Map, Redrawn, Slices
from interopt.session.reports.budget import duration
from interopt.session.reports.family_views import spread_variables, uses_for

_MOST_SLICES = 24
_INVALID_RUN = "INVALID RUN#"


def _chosen(run: Run, text: str) -> dict[int, Range | None]:
    """`a, b=-1:2` as variables, each with the range that was given."""
    chosen: dict[int, Range | None] = {}
    names, text = run.problem.names, re.sub(r"\s*([=:])\s*", r"\1", text)
    # A Python file may give its variables names with blanks in them.
    parts = [part.strip() for part in text.split(",")]
    for item in parts if all(part.partition("=")[0] in names for part in parts) else re.findall(r"[^\s,]+", text):
        name, equals, extent = item.partition("=")
        check_names([name], names)
        if names.index(name) in chosen:
            raise UserError(f"{name} is named twice.")
        chosen[names.index(name)] = _range(name, extent) if equals else None
    return chosen


def _variables_and_runs(run: Run, text: str) -> tuple[dict[int, Range | None], str]:
    """The variables, and the words after RUNS. That is a keyword only in a line that is no list of variables."""
    try:
        return _chosen(run, text), ""
    except UserError:
        clause = re.fullmatch(r"(|.*[\s,])RUNS(?![\w\[])(?!\s*=)[\s,]*(.*)", text, re.IGNORECASE)
        if clause is None or ("RUNS" in run.problem.names and not re.match(r"[0-9]|ALL$", clause[2].upper())):
            raise
    if not clause[2]:
        raise UserError("RUNS needs the runs' numbers, as in RUNS 1, 3, or ALL.", code=_INVALID_RUN)
    return _chosen(run, clause[1].strip(" ,")), clause[2]


def _runs_to_draw(session: Context, listed: str, names: list[str]) -> dict[int, Run]:
    """Those listed, or else those of the latest COMPARE or MULTISTART."""
    runs, experiment = dict(enumerate(session.job.runs, 1)), session.job.experiment
    suited = {number: run for number, run in runs.items() if set(names) <= set(run.problem.names)}
    if not listed:
        return {number: runs[number] for number in experiment.runs} if experiment else {}
    if listed.upper() == "ALL":
        return suited
    numbers = [parse_integer(word, "A run's number", 1) for word in re.findall(r"[^\s,]+", listed)]
    for number in numbers:
        if number not in runs:
            raise UserError(f"There is no run {number}: the job has {counted(len(runs), 'run')}.", code=_INVALID_RUN)
        if number not in suited:
            raise UserError(f"Run {number} is of a problem without {' or '.join(names)}.", code=_INVALID_RUN)
    return {number: runs[number] for number in numbers}


def _range(name: str, text: str) -> Range:
    if text.count(":") != 1:
        raise UserError(f"A range is written as {name}=-1:2, not {name}={shorten(text, 30)}.", code=INADMISSIBLE)
    low, high = sorted(map(parse_number, text.split(":")))
    if not high - low > 1e-13 * max(abs(low), abs(high), 1e-280):
        raise UserError(f"The range of {name} is too narrow to draw.", code=INADMISSIBLE)
    return low, high


def is_allowed(session: Context, run: Run, what: str, evaluations: int, *, is_rough: bool = False) -> bool:
    """Ask whether to spend so many calls of a costly function: at most, or else roughly."""
    _say_cost(session, run, f"{what} takes {'roughly' if is_rough else 'up to'}", evaluations)
    return _choice(session, ("YES", "NO")) == "YES"


def _say_cost(session: Context, run: Run, opening: str, evaluations: int) -> None:
    seconds = evaluations * run.evaluator.caller.seconds_per_call / getattr(run.evaluator.resources.workers, "count", 1)
    about = f", about {duration(seconds)}" if seconds > 0 else ""
    session.say(f"{opening} {counted(evaluations, 'evaluation')}{about}.", Tone.WARNING)


def _choice(session: Context, choices: tuple[str, ...]) -> str:
    def understand(reply: str) -> str:
        if choice := next((word for word in choices if word.startswith(reply.upper())), None):
            return choice
        words = f"{', '.join(choices[:-1])} or {choices[-1]}"
        raise UserError(f"Answer {words}, not '{shorten(reply, 30)}'.", code=INADMISSIBLE)

    hint = "Enter or YES goes ahead, NO does not. Esc or Ctrl+C stops it at any time."
    return session.dialogue.ask(Prompt("GO AHEAD?", hint, choices=choices), understand) or "YES"


def _may_draw(session: Context, run: Run, drawing: Drawing, side: int) -> bool:
    """Ask before a costly picture. If the user takes the model of the calls so far instead, the drawing gets it."""
    _say_cost(session, run, "The picture takes up to", drawing.evaluations(side))
    if surrogate := Surrogate.of(run, drawing.variables):
        session.say(f"MODEL draws it at no cost, from a fit to {counted(surrogate.calls, 'call')} so far.", Tone.HINT)
    choice = _choice(session, ("YES", "NO", "MODEL") if surrogate else ("YES", "NO"))
    if choice == "MODEL":
        drawing.surrogate = surrogate
        session.say("This is a model, and only a guess far from the points that were called.", Tone.HINT)
    return choice != "NO"


def _draw(session: Context, run: Run, drawing: Drawing, line: str) -> None:
    side, is_open = costly_side(run, drawing.dimensions), False
    if side and not _may_draw(session, run, drawing, side):
        return

    def show_refinement(picture: Map | Slices) -> None:
        nonlocal is_open
        session.show(Redrawn(picture, opens=not is_open))
        is_open = True

    try:
        picture = drawing.fill(run, show_refinement)
    except Paused:
        session.say("Stopped. The values so far are kept.", Tone.WARNING)
        if drawing.picture is not None:
            session.live_plot.open(session.job, drawing.picture, drawing.followed)
        raise
    if drawing.failure:
        session.say(f"Where the function failed, it is drawn as undefined: {drawing.failure}", Tone.WARNING)
    values = (
        picture.values.ravel() if isinstance(picture, Map) else np.concatenate([each.values for each in picture.slices])
    )
    if not np.isfinite(values).any():
        session.say(
            "f is undefined, or the point infeasible, wherever it was tried. Give a narrower range.", Tone.WARNING
        )
    elif np.nanmin(values) == np.nanmax(values):
        session.say(f"f is flat: it is {np.nanmin(values):g} throughout. Give a wider range.", Tone.WARNING)
    session.live_plot.open(session.job, picture, drawing.followed)
    if not side:
        session.journal.add(line.strip())


def _free_variables(session: Context, run: Run) -> list[int]:
    """The variables in the order in which a map takes them: the fixed ones last."""
    if uses_for(session.job.draft) and len(spread := spread_variables(run.problem, 3)) == 3:
        return spread
    return np.argsort(run.problem.bounds.lower == run.problem.bounds.upper, kind="stable").tolist()  # type: ignore[no-any-return]


@command(
    "CONTOUR",
    Group.LOOKING,
    "[a, b] [RUNS 1, 3 | RUNS ALL]",
    "map f over two variables",
    examples=["CONTOUR", "CONTOUR x1, x3", "CONTOUR x=-2:2, y=-1:3", "CONTOUR RUNS ALL"],
    words=lambda: ("RUNS",),
)
def contour(session: Context, text: str) -> None:
    """Maps f through the current point, over the first two variables or those named, with the run's path on it. The
    levels crowd towards the lowest values, so that a narrow valley shows. Infeasible ground is shaded ░ and undefined
    ground ╳. Over it lie the constraints' borders, the last iteration's trials, and what the method believes: its
    simplex, axes, region or next step, or the contour of its quadratic model. With more variables these are shadows
    on the map's plane, as the path is. RUNS draws several paths, each marked with its number; after COMPARE or
    MULTISTART, those runs are drawn. At the end of a fit it shows the confidence region, and after ERRORS or PROFILE
    closes in on it, at their level. On a screen the map follows the run: the arrows move a cursor and pan at the
    edge, + and - or the wheel zoom, a drag pans, and @ starts a new run at the cursor. For a costly function it asks
    first, and offers a MODEL at no cost. In a model with FOR, the variables are by default from the families' middles.
    """
    run = session.run()
    chosen, listed = _variables_and_runs(run, session.job.draft.with_element_names(text))
    if run.problem.size < 2:
        raise UserError("A map needs two variables, and this problem has one. SLICE draws it.")
    if len(chosen) > 2:
        raise UserError("A map shows two variables. Name two, as in CONTOUR a, b.")
    for variable in _free_variables(session, run)[:3]:
        if len(chosen) < 2:
            chosen.setdefault(variable, None)
    runs = _runs_to_draw(session, listed, [run.problem.names[variable] for variable in chosen])
    ranges = [extent or usual_range(run, variable, list(runs.values())) for variable, extent in chosen.items()]
    drawing = MapDrawing(list(chosen), ranges, runs, f"RUNS {listed}" * bool(listed))
    _add_region(session, run, drawing, [extent is None and not runs for extent in chosen.values()])
    _draw(session, run, drawing, f"CONTOUR {text}")


def _add_region(session: Context, run: Run, drawing: MapDrawing, may_frame: list[bool]) -> None:
    """Put the confidence region on a map. After ERRORS or PROFILE, it sets the ranges that the user has left open."""
    from interopt.session.drawings.confidence import Region

    region = Region.of(run, drawing.variables)
    if region is None:
        return
    frames = any(may_frame) and run.estimates.level is not None
    if not (frames or region.shows_within(np.ptp(drawing.ranges, axis=1))):
        if any(may_frame):
            session.say("After ERRORS or PROFILE, CONTOUR closes in on the confidence region.", Tone.HINT)
        return
    try:
        overlay = region.overlay(lambda: session.show_progress("confidence region"))
    finally:
        session.show_status()
    if overlay:
        estimates = run.estimates
        drawing.region = overlay, lambda other: estimates.holds_for(other.state.point.x, other.settings)
        for place, extent in enumerate(region.frame(overlay) if frames else ()):
            drawing.ranges[place] = extent if extent and may_frame[place] else drawing.ranges[place]


@command(
    "SLICE", Group.LOOKING, "[a, ...]", "plot f along each variable", examples=["SLICE", "SLICE x2", "SLICE tau=0:10"]
)
def slice_through(session: Context, text: str) -> None:
    """Plots f along one variable with the others held, or along each of the first 24 in small plots. ◆ is the current
    point, and ┃ a bound. Within the bounds f is drawn over infeasible ground too, which is shaded ░. On a screen it
    follows the run. For a costly function it asks first, and offers a MODEL at no cost.
    """
    run = session.run()
    chosen, size = _chosen(run, session.job.draft.with_element_names(text)), run.problem.size
    if not chosen and size > _MOST_SLICES:
        spread = spread_variables(run.problem, _MOST_SLICES) if uses_for(session.job.draft) else []
        chosen = dict.fromkeys(spread or range(_MOST_SLICES))
        some = f"{len(spread)}" if spread else f"the first {_MOST_SLICES}"
        session.say(f"These are {some} of {size:,} variables. Name others to see them.", Tone.HINT)
    chosen = chosen or dict.fromkeys(range(size))
    ranges = [extent or usual_range(run, variable) for variable, extent in chosen.items()]
    _draw(session, run, SliceDrawing(list(chosen), ranges), f"SLICE {text}")


@command("CHECK", Group.LOOKING, "", "diagnose the current point")
def check(session: Context, text: str) -> None:
    """Says what may be holding a run up, and which command would help. It compares your gradient with differences,
    component by component, measures the noise in f, and looks at the scaling, the Hessian's eigenvalues and the active
    constraints. In a large model it looks at the KKT residual, the inertia and dependent constraints. For a costly
    function it asks first.
    """
    from interopt.engine.studies.diagnosis import diagnose, evaluations_to_diagnose
    from interopt.engine.studies.sparse_diagnosis import diagnose_sparse, needs_sparse_diagnosis
    from interopt.session.reports import check as check_reports
    from interopt.session.reports import sparse_check

    if text:
        raise UserError("CHECK takes nothing after it.")
    run = session.run()
    is_costly = run.evaluator.caller.is_costly
    if is_costly and not is_allowed(session, run, "The check", evaluations_to_diagnose(run)):
        return
    is_sparse = needs_sparse_diagnosis(run)
    for display in (
        sparse_check.findings(run, diagnose_sparse(run)) if is_sparse else check_reports.findings(run, diagnose(run))
    ):
        session.show(display)
    if not is_costly:
        session.journal.add("CHECK")
