"""Commands that hold variables."""

import re

from interopt.errors import UserError, listing
from interopt.methods.advice import Note
from interopt.problems.draft import Draft, check_names
from interopt.problems.formula.parser import NAME, parse_assignments, parse_list
from interopt.problems.formula.starts import named_start
from interopt.problems.numbers import exact, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.store.text import number

_REPEATED = re.compile(rf"(.+?)\s+(FOR\s+{NAME}\s*=.*:.*)", re.IGNORECASE)


def _read(draft: Draft, text: str) -> tuple[dict[str, float | None], str]:
    """The variables that a line names, each with its value if it has one, and the line as a script should have it."""
    if repeated := _REPEATED.fullmatch(text):
        if "=" in repeated[1]:
            return dict(named_start(parse_assignments(text, draft.functions), draft.definitions)), text
        zeros = ", ".join(f"{each.text} = 0" for each in parse_list(repeated[1], draft.functions))
        assignments = parse_assignments(f"{zeros} {repeated[2]}", draft.functions)
        return dict.fromkeys(named_start(assignments, draft.definitions)), text
    values: dict[str, float | None] = {}
    written = []
    for item in re.findall(r"[^\s,]+", re.sub(r"\s*=\s*", "=", draft.with_element_names(text))):
        word, equals, number_text = item.partition("=")
        value = parse_number(number_text) if equals else None
        values |= dict.fromkeys(draft.members_of(word) or [word], value)
        written.append(word if value is None else f"{word}={exact(value)}")
    return values, ", ".join(written)


def _set_fixed(session: Context, fixed: dict[str, float], line: str) -> None:
    session.job.configure(fixed=fixed)
    session.journal.add(line)
    run = session.run()
    if run.state.iteration:
        run.remark(Note(line))
    held = listing(f"{name} = {number(value, 8)}" for name, value in fixed.items())
    session.say(f"{f'Fixed: {held}' if fixed else 'No variable is fixed'}. f = {number(run.row.f)}.", Tone.HINT)


@command(
    "FIX",
    Group.EXPERIMENTS,
    "a[=value], ... [FOR ...]",
    "hold a variable",
    examples=["FIX x2", "FIX tau=2.5, b=0", "FIX u[k] = 0 FOR k = 1:10"],
)
def fix(session: Context, text: str) -> None:
    """Holds each variable where it is, or at the value given. A family's name stands for all its elements. The run goes
    on, and its method starts afresh on the other variables. They stay fixed in later runs, until RELEASE or another
    objective.
    """
    values, written = _read(session.job.draft, text)
    if not values:
        raise UserError("FIX needs a variable, as in FIX x1 or FIX x1=2.")
    check_names(values, session.job.draft.problem.names or session.run().problem.names)
    run, fixed = session.run(), dict(session.job.settings.fixed)
    bounds, place = run.stated_problem.bounds, {name: index for index, name in enumerate(run.problem.names)}
    here = bounds.clip(run.state.point.x)
    for name, value in values.items():
        low, high = bounds.lower[place[name]], bounds.upper[place[name]]
        fixed[name] = float(here[place[name]]) if value is None else value
        if not low <= fixed[name] <= high:
            raise UserError(f"{name} = {number(fixed[name])} is outside its bounds, {low:g} to {high:g}.")
    _set_fixed(session, fixed, f"FIX {written}")


@command("RELEASE", Group.EXPERIMENTS, "[a, ... [FOR ...]]", "let a fixed variable move again", examples=["RELEASE x2"])
def release(session: Context, text: str) -> None:
    """Alone, releases them all."""
    draft, fixed = session.job.draft, session.job.settings.fixed
    names, written = _read(draft, text)
    if any(value is not None for value in names.values()):
        raise UserError("RELEASE takes names, and no values.")
    check_names(names, draft.problem.names)
    if not (names or fixed):
        raise UserError("No variable is fixed.")
    for word in written.split(", ") if names and not _REPEATED.fullmatch(text) else ():
        if fixed.keys().isdisjoint(draft.members_of(word) or [word]):
            raise UserError(f"{word} is not fixed.")
    if names and fixed.keys().isdisjoint(names):
        raise UserError("None of those is fixed.")
    session.run()
    kept = {name: value for name, value in fixed.items() if names and name not in names}
    _set_fixed(session, kept, f"RELEASE {written}".rstrip())
