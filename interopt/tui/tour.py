"""The guided tour. It only watches and advises: the user works the real application."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from interopt.render.spans import CURSOR, TextLine
from interopt.render.text import wrapped
from interopt.session.dialogue.dialogue import WHAT_NOW
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.dialogue.syntax import COMMANDS
from interopt.session.displays import Display, Echo, Inspection, Look, Plot, Status
from interopt.session.pictures import Map, Search

OPENING = ("LOAD rosenbrock", "START -1.2, 1")


@dataclass
class _Seen:
    """What the session has done since the tour's current step began."""

    now: Status | None
    commands: set[str] = field(default_factory=set)
    displays: list[Display] = field(default_factory=list)
    is_at_command_prompt: bool = False

    def showed(self, kind: type) -> bool:
        return any(isinstance(each, kind) for each in self.displays)

    def looked(self, is_meant: Callable[[Look], bool]) -> bool:
        """Whether the screen's latest point is one of those meant."""
        latest = next((each for each in reversed(self.displays) if isinstance(each, Inspection)), None)
        return latest is not None and is_meant(latest.look)


class _Step(NamedTuple):
    """An instruction, in which words between backquotes stand out, and the test that it has been followed."""

    words: str
    is_done: Callable[[_Seen], bool]


def _has_iterated(seen: _Seen) -> bool:
    return (
        seen.is_at_command_prompt
        and bool(seen.now and seen.now.iteration)
        and bool(seen.commands & {"STEP", "GO", "SOLVE"})
    )


_STEPS = (
    _Step(
        "This is Rosenbrock's curved valley, with its minimum at (1, 1). Type `STEP` and Enter to do one iteration.",
        _has_iterated,
    ),
    _Step(
        "An iteration searches along a line. To pick the next step yourself, type `GO 1,1`.",
        lambda seen: seen.showed(Search),
    ),
    _Step(
        "This is f along the line. Move the cursor with `← →` or the mouse, press `M` to take that step, then `Enter`.",
        lambda seen: seen.is_at_command_prompt,
    ),
    _Step(
        "Any setting can change in mid-run. Type `CONDITION GRAD` to go on by steepest descent.",
        lambda seen: "CONDITION" in seen.commands and seen.is_at_command_prompt,
    ),
    _Step("Now type `STEP 30`, and watch how little f falls: this method zigzags in a narrow valley.", _has_iterated),
    _Step(
        "Nothing is final. Press `{` a few times to go back along the timeline; `[` and `]` move by one iteration.",
        lambda seen: seen.looked(lambda look: look.iteration is not None),
    ),
    _Step(
        "Looking changes nothing. When you are back near the start, press `Enter` to go on from there.",
        lambda seen: bool(seen.commands & {"UNDO", "NEW RUN"}) and seen.is_at_command_prompt,
    ),
    _Step("Type `CONTOUR` to see the valley, with your path through it.", lambda seen: seen.showed(Map)),
    _Step(
        "A breakpoint pauses any run. Type `BREAK WHEN F < 0.1` to stop just short of the minimum.",
        lambda seen: "BREAK" in seen.commands,
    ),
    _Step("Type `SOLVE`. It picks a method, and runs until the breakpoint pauses it.", _has_iterated),
    _Step(
        "While the run waits, press `Tab` for the variables and `→` to nudge x1. The map follows.",
        lambda seen: seen.looked(lambda look: bool(look.moves)),
    ),
    _Step(
        "Enter would start a run here. Press `Esc` to put x1 back instead.",
        lambda seen: seen.looked(lambda look: not look.moves),
    ),
    _Step("Type `BREAK NONE` to clear the breakpoint.", lambda seen: "BREAK" in seen.commands),
    _Step(
        "Type `SOLVE` again. It goes to the end, and tests whether the point is really a minimum.",
        lambda seen: "SOLVE" in seen.commands and seen.is_at_command_prompt,
    ),
    _Step(
        "Last, compare two runs from the same start: type `COMPARE BFGS, SIMPLEX`.",
        lambda seen: any(isinstance(each, Plot) and len(each.curves) > 1 for each in seen.displays),
    ),
    _Step(
        "That is the tour. `MINIMIZE` and a formula starts on a problem of your own, and `HELP` lists the rest.",
        lambda seen: bool(seen.commands),
    ),
)
_COMMANDS_THAT_END_IT = {"LOAD", "MINIMIZE", "MAXIMIZE", "FIT", "JOB"}


class Tour:
    def __init__(self) -> None:
        self._index = 0
        self._seen = _Seen(None)
        self._has_begun = self._is_between_lines = False

    @property
    def is_over(self) -> bool:
        return self._index >= len(_STEPS)

    def see(self, event: Display | Prompt) -> None:
        seen = self._seen
        if isinstance(event, Status):
            seen.now = event
        elif isinstance(event, Prompt):
            seen.is_at_command_prompt, self._is_between_lines = event.asks is Asks.COMMAND, True
            if self._has_begun and seen.commands & _COMMANDS_THAT_END_IT:
                self._index = len(_STEPS)
            elif not self._has_begun and "START" in seen.commands:
                self._has_begun, self._seen = True, _Seen(seen.now)
            else:
                self._advance_if_done()
        elif isinstance(event, Echo):
            self._is_between_lines = False
            if command := COMMANDS.interrupting(event.line, any_prefix=event.prompt == WHAT_NOW):
                seen.commands.add(command.name)
        else:
            seen.displays.append(event)
            # The keys of the timeline and the variables send no line, so no prompt follows them.
            if isinstance(event, Inspection) and self._is_between_lines:
                self._advance_if_done()

    def _advance_if_done(self) -> None:
        if not self.is_over and _STEPS[self._index].is_done(self._seen):
            self._index, self._seen = self._index + 1, _Seen(self._seen.now)

    def lines(self, width: int) -> list[TextLine]:
        label = f"Tour {self._index + 1}/{len(_STEPS)}  "
        lines, is_stressed = [], False
        for number, text in enumerate(wrapped(_STEPS[self._index].words, width - len(label))):
            line: TextLine = [(" " * len(label) if number else label, "bold")]
            for place, part in enumerate(text.split("`")):
                is_stressed ^= place > 0
                line.append((part, f"{CURSOR} underline" if is_stressed else ""))
            lines.append(line)
        return lines
