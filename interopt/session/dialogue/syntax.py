"""How a command is declared, and how a line finds its command."""

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from typing import Any, NamedTuple, TypeVar

from interopt.errors import UserError, did_you_mean, shorten
from interopt.problems.textfile import plain_dashes

INVALID_COMMAND = "INVALID COMMAND"
_OPENING = re.compile(r"([A-Za-z]+)(\s+[A-Za-z]+)?")
# At a question a shorter prefix is more likely a stray key than a command.
_SHORTEST_AT_A_QUESTION = 3

Handler = TypeVar("Handler", bound=Callable[[Any, str], None])


class UnlikeAnyCommand(UserError):
    """A line is no command, and nothing suggests that it was meant as one."""


class Group(StrEnum):
    PROBLEM = "Problem"
    SETTINGS = "Settings"
    RUNNING = "Running"
    LOOKING = "Looking"
    CONSTRAINTS = "Constraints"
    EXPERIMENTS = "Experiments"
    FITTING = "Fitting"
    FILES = "Files"
    CHECKS = "Checks"


class Command(NamedTuple):
    """`run` takes the session and the text after the name. Its docstring is the command's help."""

    name: str
    group: Group
    syntax: str
    summary: str
    run: Callable[[Any, str], None]
    aliases: Sequence[str] = ()
    examples: Sequence[str] = ()
    # Words that may follow it, for completion.
    words: Callable[[], Sequence[str]] = tuple
    # Its argument is a title or a file name, whose dashes are not minus signs.
    is_verbatim: bool = False
    ends_job: bool = False

    @property
    def usage(self) -> str:
        # The thesis's options, as in TABLE/70,2, follow the name without a blank.
        is_attached = self.syntax[:2] in ("", "[/", "[,")
        return self.name + " " * (not is_attached) + self.syntax

    @property
    def help(self) -> str:
        return inspect.getdoc(self.run) or ""


class CommandTable:
    def __init__(self) -> None:
        self._commands: list[Command] = []
        self._by_spelling: dict[str, Command] = {}

    def __iter__(self) -> Iterator[Command]:
        return iter(sorted(self._commands, key=lambda command: list(Group).index(command.group)))

    def declare(
        self, name: str, group: Group, syntax: str, summary: str, **details: Any
    ) -> Callable[[Handler], Handler]:
        def register(run: Handler) -> Handler:
            command = Command(name, group, syntax, summary, run, **details)
            self._commands.append(command)
            for spelling in (name, *command.aliases):
                self._by_spelling[spelling.replace(" ", "")] = command
            return run

        return register

    def find(self, text: str) -> tuple[Command, str]:
        """The command that a line begins with, and the rest of the line."""
        matches, word, rest = self._matches(text)
        if len(matches) == 1:
            return matches[0], rest if matches[0].is_verbatim else plain_dashes(rest)
        if matches:
            raise UserError(f"{word} could be {' or '.join(each.name for each in matches)}.", code=INVALID_COMMAND)
        names = [spelling for command in self._commands for spelling in (command.name, *command.aliases)]
        hint = did_you_mean(word, names) or did_you_mean(text, names) if word else ""
        if not hint and re.search(r"[\^*(]", text):
            hint = " To minimize a formula, type MINIMIZE before it."
        cause = f"'{shorten(text, 30)}' is not a command.{hint or ' HELP lists them.'}"
        raise (UserError if hint else UnlikeAnyCommand)(cause, code=INVALID_COMMAND)

    def interrupting(self, text: str, *, any_prefix: bool = False) -> Command | None:
        """The command, if this line is one and so cannot be meant as the answer to a question."""
        matches, word, _ = self._matches(text)
        is_whole = any_prefix or len(word) >= _SHORTEST_AT_A_QUESTION or word in self._by_spelling
        is_assignment = re.match(r"\w*\s*=", text[len(word) :]) and " " not in text.partition("=")[0].strip()
        return matches[0] if len(matches) == 1 and is_whole and not is_assignment else None

    def _matches(self, text: str) -> tuple[list[Command], str, str]:
        opening = _OPENING.match(text)
        if opening is None:
            return [], "", text
        word, second = opening[1].upper(), (opening[2] or "").strip().upper()
        exact = self._by_spelling.get(word)
        found = [exact] if exact else [each for name, each in self._by_spelling.items() if name.startswith(word)]
        matches = list({command.name: command for command in found}.values())
        end = opening.end(1)
        if len(matches) == 1 and " " in matches[0].name:
            first_word, second_word = matches[0].name.split()
            is_whole_word = not re.match(r"\w", text[opening.end() :])
            if second and first_word.startswith(word) and second_word.startswith(second) and is_whole_word:
                # In SUBJECT t >= 0, the t is a variable and no abbreviation of TO.
                end = opening.end() if second == second_word or matches[0].group is Group.RUNNING else end
        return matches, word, text[end:].strip()


COMMANDS = CommandTable()
# The decorator. Its arguments are the fields of `Command`.
command = COMMANDS.declare
