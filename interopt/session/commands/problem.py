"""Commands that state the problem."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from interopt.errors import UserError, listing, shorten
from interopt.problems import catalogue
from interopt.problems.code import Measurement, Program
from interopt.problems.draft import Draft, StartValues
from interopt.problems.formula.definitions import parse_definition
from interopt.problems.formula.names import bases_in, elements_of, with_brackets, without_brackets
from interopt.problems.formula.parser import parse, parse_list, parse_relation
from interopt.problems.formula.starts import listed_start
from interopt.problems.numbers import exact, parse_number
from interopt.problems.simulators.black_box import objective_of, read_black_box
from interopt.problems.source import CatalogueEntry, DataFile, PythonFile, ScriptFile, identify
from interopt.session.context import Context
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.script import Script
from interopt.session.dialogue.syntax import COMMANDS, Group, command
from interopt.session.displays import Cells, Message, Tone
from interopt.session.measuring import note_measured, parse_measured
from interopt.session.reports.families import components, constants_text, large_families, size_text, variables_text
from interopt.session.reports.family_views import uses_for
from interopt.session.reports.runs import FEW, MANY


def parse_start(text: str) -> StartValues:
    """`1, 2`, `1 2`, `(1, 2)` or `a=1, b=2`."""
    text = without_brackets(text.strip())
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if "=" not in text:
        return [parse_number(part) for part in (text.split(",") if "," in text else text.split() or [""])]
    values = {}
    for part in re.split(r"\s*,\s*|\s+", re.sub(r"\s*=\s*", "=", text)):
        name, equals, value = part.partition("=")
        if not equals or not name:
            raise UserError(f"Name every value or none: '{shorten(part)}' is not of the form name=value.")
        values[name] = parse_number(value)
    return values


def start_text(values: StartValues) -> str:
    if isinstance(values, dict):
        return ", ".join(f"{name}={exact(value)}" for name, value in values.items())
    return ", ".join(map(exact, values))


def with_typed_start(draft: Draft, text: str) -> tuple[Draft, list[str]]:
    """The draft with a start of numbers or formulas, and the elements of a family that are no variables."""
    try:
        values = parse_start(text)
    except UserError as as_numbers:
        try:
            if "=" in text:
                return draft.with_start_formula(text)
            values = listed_start(parse_list(text, draft.functions), draft.definitions)
        except UserError:
            if re.search(r"[*/^(\[]|\bFOR\b", text.lstrip("([ "), re.IGNORECASE):
                raise
            raise as_numbers from None
    groups = draft.problem.fit.families if draft.names and draft.problem.fit else {}
    if isinstance(values, dict) and any("[" in name and name not in groups for name in values):
        # Before the FIT is stated, `a[trace]` cannot be told from an element whose subscript is unknown.
        with suppress(*[UserError] * (draft.objective is None)):
            return draft.with_start_formula(text)
    return draft.with_start(values), []


def _edited(draft: Draft, name: str, text: str) -> Draft:
    """The draft after one problem command."""
    if name == "TITLE":
        return draft.with_title(text)
    if name == "LET":
        for table in draft.tables:
            if re.match(rf"{table.name}\s*\[", text):
                raise UserError(f"{table.name} is the table of {table.file_name}. To change a cell, edit that file.")
        return draft.with_definition(*parse_definition(text, draft.functions))
    if name == "START":
        return with_typed_start(draft, text)[0]
    if name == "SUBJECT TO" and text.upper() == "NONE":
        return draft.without_relations()
    if name == "SUBJECT TO":
        return draft.with_relation(parse_relation(text, draft.functions))
    return draft.with_objective(parse(text, draft.functions), maximize=name == "MAXIMIZE")


def _new_namesakes(before: Draft, after: Draft) -> list[str]:
    """The variables that have come to share their name with a family."""

    def namesakes(draft: Draft) -> set[str]:
        lines = [getattr(draft.objective, "text", ""), *(each.text for each in draft.relations)]
        return {base for base in bases_in(lines) if base in draft.names and elements_of(base, draft.names)[1:]}

    found = namesakes(after) if after.names != before.names else set()
    return sorted(found and found - namesakes(before))


def _how_to_repeat(draft: Draft, base: str) -> str:
    subscripts = next((each.subscripts for each in draft.families if each.base == base), None)
    if subscripts is None:
        return f"For its elements, write {base}[k] with FOR."
    counters = "k" if subscripts.shape[1] == 1 else "ijklmn"[: subscripts.shape[1]]
    ranges = (f"{counter} = {each.min()}:{each.max()}" for counter, each in zip(counters, subscripts.T, strict=False))
    return f"For all its elements, write {base}[{', '.join(counters)}], and add FOR {', '.join(ranges)}."


def _edit(session: Context, name: str, text: str, *, keeps_run: bool = False) -> None:
    job = session.job
    names_before, draft = job.draft.names, _edited(job.draft, name, text)
    namesakes = _new_namesakes(job.draft, draft)
    # Without FOR, the line keeps its released reading.
    for word in namesakes if name == "SUBJECT TO" and uses_for(draft) else ():
        if job.draft.members_of(word) and word not in bases_in([text]):
            raise UserError(f"{word} is a family. {_how_to_repeat(job.draft, word)}")
    job.edit(draft, keeps_run=keeps_run)
    session.journal.add(f"{name} {text}")
    if job.draft.names != names_before:
        tell_variables(session)
    for word in namesakes:
        warning = f"WARNING: {word} is a variable of its own here, and no name for the family."
        session.say(f"{warning} {_how_to_repeat(draft, word)}", Tone.WARNING)
    if job.draft.table and (name in ("MINIMIZE", "MAXIMIZE") or job.draft.names != names_before):
        from interopt.session.commands.fitting import warn_of_columns_as_variables

        warn_of_columns_as_variables(session)


def _set_objective(session: Context, name: str, text: str) -> None:
    job, code = session.job, read_black_box(text, session.dialogue.line.folder)
    if code is None:
        _edit(session, name, text)
        if "e" in job.draft.names and re.search(r"\be\s*(\^|\*\*)\s*[^\s\d]", text):
            session.say("WARNING: e is a variable here. The exponential function is exp(x).", Tone.WARNING)
    else:
        for defined in set(code.names) & job.draft.definitions.keys():
            raise UserError(f"{defined} is defined by LET, so it cannot be a variable too. Choose another name.")
        job.edit(job.draft.with_objective(objective_of(code), maximize=name == "MAXIMIZE"))
        tell_variables(session)
        if isinstance(code, Program):
            session.journal.add(f"{name} COMMAND", code.folder, f" {code.text}", kind=LineKind.PROGRAM)
        else:
            session.journal.add(f"{name} ASK {', '.join(code.names)}", kind=LineKind.MEASUREMENT)
            session.say(
                "The default method's differences are too fine to measure. Use SOLVE, SIMPLEX or HOOKE.", Tone.HINT
            )
    job.label = ""


def tell_variables(session: Context) -> None:
    if session.job.draft.names:
        session.say(variables_text(session.job.draft), Tone.HINT)
        if session.job.draft.simulator and (simulation := session.job.draft.problem.simulation) and simulation.unused:
            unused = listing(simulation.unused)
            session.say(f"WARNING: the simulator does not get {unused}. An output needs a READ.", Tone.WARNING)


@command("TITLE", Group.PROBLEM, "text", "name the job", is_verbatim=True, examples=["TITLE Beam deflection"])
def title(session: Context, text: str) -> None:
    """The title heads the screen, the printer report and the JSON."""
    _edit(session, "TITLE", text, keeps_run=True)


@command(
    "LET",
    Group.PROBLEM,
    "name = formula [FOR ...]",
    "name a part of a formula",
    examples=["LET r = sqrt(x^2 + y^2)", "LET x[0] = 1", "LET d[k] = x[k] - x[k-1] FOR k = 1:9"],
)
def let(session: Context, text: str) -> None:
    """The name then stands for the formula, in other formulas and in other LETs. If the problem already uses
    the name, the problem changes and a new run starts. An element such as x[N] can be defined too, and is then no
    variable. FOR defines a whole family. Where two LETs define the same element, the later one counts.
    """
    draft = session.job.draft
    _edit(session, "LET", text, keeps_run=not draft.is_changed_by(*parse_definition(text, draft.functions)))


@command(
    "MINIMIZE",
    Group.PROBLEM,
    "formula | COMMAND ... | ASK names",
    "set the objective",
    examples=["MINIMIZE 100*(y - x^2)^2 + (1 - x)^2", "MINIMIZE COMMAND ./sim {a} {b}", "MINIMIZE ASK a, b"],
)
def minimize(session: Context, text: str) -> None:
    """Replaces the objective and starts a new run. LETs and constraints stay, and so do start values, by
    name. HELP FORMULAS lists the operators and functions.

    With COMMAND, f is the last number that a program prints. It runs without a shell, with each {name} replaced by
    that variable's value, in the script's folder or after IN in another. A failure, or overrunning SET TIMEOUT=seconds,
    makes the point undefined. With ASK, you are shown each point and type the value that you measure.
    """
    _set_objective(session, "MINIMIZE", text)


@command("MAXIMIZE", Group.PROBLEM, "formula", "set an objective to maximize", examples=["MAXIMIZE x*exp(-x)"])
def maximize(session: Context, text: str) -> None:
    """As MINIMIZE. Values of f are shown with your sign, and the outcome minimum then stands for a maximum."""
    _set_objective(session, "MAXIMIZE", text)


@command(
    "SUBJECT TO",
    Group.PROBLEM,
    "a <= b [FOR ...]",
    "add a constraint or a bound",
    examples=[
        "SUBJECT TO x^2 + y^2 <= 1",
        "SUBJECT TO 0 <= x <= 1",
        "SUBJECT TO x + y = 2",
        "SUBJECT TO x[k] <= x[k+1] FOR k = 1:9",
    ],
)
def subject_to(session: Context, text: str) -> None:
    """Takes <=, >= and =, also in chains; < and > mean <= and >=. A limit on one variable is a bound, outside which
    nothing is evaluated. Starts a new run. SUBJECT TO NONE takes back all that were typed, and PROBLEM lists them.
    FOR i = 1:N, j = 0:i repeats it for each value of the counters, ends included.
    """
    _edit(session, "SUBJECT TO", text)


@command(
    "START",
    Group.PROBLEM,
    "values [FOR ...]",
    "set the priming guess",
    examples=["START -1.2, 1", "START y=2", "START x[k] = k/10 FOR k = 1:9"],
)
def start(session: Context, text: str) -> None:
    """Give a number for each variable, in the order shown, or name the ones to change. The default is 1 for
    each, and a start outside the bounds is moved into them. A value may be a formula of constants, and FOR gives
    one to each element of a family. START u = 0 gives the same to all. Starts a new run.
    """
    draft, others = with_typed_start(session.job.draft, text)
    names_before = session.job.draft.names
    session.job.edit(draft)
    session.journal.add(f"START {text}", kind=LineKind.VALUES)
    if draft.names != names_before:
        tell_variables(session)
    if others:
        are = "is no variable" if len(others) == 1 else "are no variables"
        session.say(f"WARNING: {listing(others, 5)} {are} of the problem as it stands.", Tone.WARNING)
    # A person who types it has answered the opening question; a script may go on to state its problem.
    session.is_opening = session.is_opening and (bool(session.dialogue.line.script) or not session.job.problem)


@command(
    "LOAD",
    Group.PROBLEM,
    "problem",
    "replace the whole problem",
    is_verbatim=True,
    words=catalogue.names,
    examples=["LOAD wood", "LOAD model.py", "LOAD model.py:cost", "LOAD saved.opt"],
)
def load(session: Context, text: str) -> None:
    """Takes a catalogue name (HELP CATALOGUE), a formula, a script, which is played, or a Python file, which
    is run as code (HELP PYTHON). Starts a new run; earlier runs stay viewable. With a data file, it means DATA.
    """
    if not text:
        raise UserError("LOAD needs a problem: a catalogue name such as wood, a file or a formula.")
    load_problem(session, text, session.dialogue.line.folder)


def load_problem(session: Context, text: str, folder: Path) -> None:
    job, source = session.job, identify(text, folder)
    if isinstance(source, DataFile):
        from interopt.session.commands.fitting import read_data

        read_data(session, source.path)
        return
    if isinstance(source, ScriptFile):
        session.dialogue.play(source.path)
        if session.journal.entries:
            # The script's lines are noted one by one, so a saved session needs this to forget the old problem.
            session.journal.add("LOAD 0*x")
        draft, label = Draft(), source.path.name
    elif isinstance(source, CatalogueEntry):
        draft, label = catalogue_draft(source.name), source.name
        session.journal.add(f"LOAD {source.name}")
    elif isinstance(source, PythonFile):
        from interopt.problems.python_file import load_python, read_python_file

        draft, label = Draft.of_python(load_python(read_python_file(source.path, source.function))), source.path.name
        session.journal.add("LOAD", source.path, "" if source.function == "f" else f":{source.function}")
    else:
        draft, label = Draft().with_objective(source), ""
        session.journal.add(f"LOAD {text}")
    job.edit(draft, is_whole=True)
    job.label = label
    if draft.objective:
        _show_statement(session, most=4)
        tell_variables(session)


def catalogue_draft(name: str) -> Draft:
    draft, script = Draft(), Script(catalogue.path(name))
    while line := script.take():
        found, text = COMMANDS.find(line.text)
        draft = _edited(draft, found.name, text)
    return draft


def _show_statement(session: Context, most: int) -> None:
    draft = session.job.draft
    if draft.title:
        session.say(draft.title, Tone.HEADING)
    statement, bases = draft.problem.statement, bases_in(draft.problem.statement)
    parts = (each.partition(" ") for each in statement.definitions)
    definitions = tuple(f"{with_brackets(name, bases)}{blank}{rest}" for name, blank, rest in parts)
    lines = [*(f"USE {file.code.path}" for file in draft.used_files), *replace(statement, definitions=definitions)]
    if len(lines) > most:
        lines = [draft.problem.statement.objective_line, "PROBLEM shows the rest."]
    for line in lines:
        session.show(Message(shorten(line, 60 * most)))


@command(
    "MEASURED",
    Group.PROBLEM,
    "values = f",
    "give a value for MINIMIZE ASK in advance",
    examples=["MEASURED 20, 1.5 = 7.31"],
)
def measured(session: Context, text: str) -> None:
    """You will not be asked about that point. It also corrects a value that you mistyped. SAVE writes your measurements
    in this form.
    """
    problem, (place, _, value) = session.job.problem, text.rpartition("=")
    if problem is None or not isinstance(problem.code, Measurement):
        raise UserError("MEASURED goes with MINIMIZE ASK.")
    note_measured(session, session.job.draft.with_start(parse_start(place)).start.tolist(), parse_measured(value))
    if not session.dialogue.line.script:
        session.say("Noted. If the run has used that point, UNDO or NEW RUN makes it use the new value.", Tone.HINT)


@command("PROBLEM", Group.PROBLEM, "", "show the problem")
def problem(session: Context, text: str) -> None:
    """Shows the objective, the LETs, the constraints and the start, without evaluating anything."""
    draft = session.job.draft
    _show_statement(session, most=MANY)
    for table in draft.tables:
        session.say(constants_text(table), Tone.HINT)
    if is_indexed := any(each.loops for each in draft.relations):
        session.say(size_text(draft.problem), Tone.HINT)
    names = set(draft.names)
    if fixed := {name: value for name, value in session.job.settings.fixed.items() if name in names}:
        session.show(Cells("FIXED", [f"{name} = {exact(value)}" for name, value in fixed.items()]))
    if draft.names:
        most = FEW if is_indexed or large_families(draft.problem) else MANY
        session.show(components("START", draft.problem, draft.problem.bounds.clip(draft.start), most))
