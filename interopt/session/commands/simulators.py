"""Commands that state a simulator: SIMULATOR, TEMPLATE and READ."""

import re
from dataclasses import replace
from pathlib import Path

from interopt.engine.settings import Settings
from interopt.errors import UserError, listing
from interopt.problems.code import Simulator
from interopt.problems.simulators.simulator import default_start, with_command, with_reading, with_template
from interopt.problems.simulators.templates import fields_in, read_template
from interopt.problems.source import resolve, unquote
from interopt.session.commands.problem import tell_variables
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone


def _stated(session: Context) -> Simulator:
    return session.job.draft.simulator or Simulator()


def _adopt(session: Context, simulator: Simulator | None) -> None:
    job, names_before = session.job, session.job.draft.names
    draft = job.draft.with_simulator(simulator)
    if simulator and (defaults := default_start(simulator)):
        draft = replace(draft, start_by_name={**defaults, **draft.start_by_name})
    job.edit(draft)
    if draft.names != names_before:
        job.settings = replace(job.settings, fixed={k: v for k, v in job.settings.fixed.items() if k in draft.names})
        tell_variables(session)


@command(
    "SIMULATOR",
    Group.PROBLEM,
    "command | file.py:name | NONE",
    "name a program or a function that gives outputs",
    is_verbatim=True,
    words=lambda: ("NONE",),
    examples=["SIMULATOR ./beam beam.in", "SIMULATOR model.py:beam"],
)
def simulator(session: Context, text: str) -> None:
    """The command is run, without a shell, in a fresh folder for each point. TEMPLATE puts its input files there, and
    READ finds its outputs, which the objective, the constraints, LET, PRINT and WATCH may then use. A word that names
    a file beside the script means that file, and {name} stands for a variable's value. A Python function gets the
    variables as its parameters, and returns a dict of outputs. One call gives all outputs, and is never repeated, even
    if you change the objective or a limit. NONE forgets the simulator.
    """
    if not text:
        raise UserError("SIMULATOR needs a command or a Python function, as in SIMULATOR ./beam or model.py:beam.")
    if text.upper() == "NONE":
        _adopt(session, None)
        session.journal.add("SIMULATOR NONE")
        return
    stated = with_command(_stated(session), text, session.dialogue.line.folder)
    _adopt(session, stated)
    session.job.label = ""
    session.journal.add("SIMULATOR", stated.folder, f" {stated.text}", kind=LineKind.PROGRAM)
    if _has_first_method(session):
        session.job.configure(**CHOOSING_AUTO)
        session.say("GO and STEP now use AUTO, which spares calls. CONDITION chooses another method.", Tone.HINT)


def _has_first_method(session: Context) -> bool:
    """Whether the method is still the one that a job begins with, whose fine differences would waste the calls."""
    is_chosen = any(entry.text.startswith("CONDITION") or "MINTEC" in entry.text for entry in session.journal.entries)
    return session.job.settings.method_name == Settings().method_name and not is_chosen


@command(
    "TEMPLATE",
    Group.PROBLEM,
    "file [AS name]",
    "give the simulator an input file",
    is_verbatim=True,
    examples=["TEMPLATE beam.tpl AS beam.in"],
)
def template(session: Context, text: str) -> None:
    """Copies the file into each call's folder, byte for byte, but for fields such as {depth} or {depth:10.4f}. Their
    names are variables, or LET names. A rounded value counts as the point that was run, and one that overflows its
    field is an error. {{depth}} is the plain text {depth}. May be repeated.
    """
    parts = re.fullmatch(r"(\"[^\"]*\"|.+)\s+AS\s+(\"[^\"]*\"|[^\"]+)", text, re.IGNORECASE)
    if not text or re.search(r"(^|\s)AS$", text, re.IGNORECASE):
        raise UserError("TEMPLATE takes a file, and perhaps its name for the simulator: TEMPLATE beam.tpl AS beam.in.")
    file = unquote(parts[1].strip() if parts else text)
    found = read_template(resolve(file, session.dialogue.line.folder), unquote(parts[2]) if parts else Path(file).name)
    _adopt(session, with_template(_stated(session), found))
    names = list(dict.fromkeys(field.name for field in fields_in([found.pieces])))
    session.say(f"{found.name} gets {listing(names, 12)}." if names else f"{found.name} has no fields.", Tone.HINT)
    session.journal.add("TEMPLATE", found.path, f' AS "{found.name}"')


@command(
    "READ",
    Group.PROBLEM,
    'names [AFTER "text"] [FROM file]',
    "find the simulator's outputs",
    is_verbatim=True,
    examples=["READ weight, stress FROM beam.out", 'READ sag AFTER "max. deflection" FROM beam.out'],
)
def read(session: Context, text: str) -> None:
    """Each output is the first number after the last occurrence of its name as a word, in any letter case, or of the
    text. Names that share an AFTER take the numbers after it in turn. Without FROM, they are read in what the program
    prints. Fortran's 1.0D-3 counts. Where an output is missing, the point is undefined and the file's end is shown.
    """
    from interopt.problems.simulators.outputs import parse_reading

    _adopt(session, with_reading(_stated(session), parse_reading(text)))
    session.journal.add(f"READ {text}")
