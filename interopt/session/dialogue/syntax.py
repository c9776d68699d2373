"""How a command is declared, and how a line finds its command."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from functools import wraps
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from interopt.errors import UserError, did_you_mean, shorten
from interopt.problems.textfile import plain_dashes
from interopt.session.dialogue.releases import SPELLINGS_BY_RELEASE, TOOK_ANY_WORDS, release_of
from interopt.session.displays import Alert, Tone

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
    DEBUGGING = "Debugging"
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
    def is_released(self) -> bool:
        return release_of(self.name.replace(" ", "")) < len(SPELLINGS_BY_RELEASE)

    @property
    def usage(self) -> str:
        # The thesis's options, as in TABLE/70,2, follow the name without a blank.
        is_attached = self.syntax[:2] in ("", "[/", "[,")
        return self.name + " " * (not is_attached) + self.syntax

    @property
    def help(self) -> str:
        return inspect.getdoc(self.run) or ""


def warn_of_unused(session: Any, name: str, words: str, instead: str = "") -> None:
    """Say that a command passes over words. This is only for lines that a release accepted: others are refused."""
    place = session.dialogue.line.place
    text = f"{name} does not use '{shorten(words, 30)}', which is ignored. {instead}".strip()
    session.show(Alert(": ".join(filter(None, ("WARNING", place, text))), Tone.WARNING))


def _without_words(handler: Callable[[Any, str], None], name: str, instead: str) -> Callable[[Any, str], None]:
    """The handler of a command that takes no words. It never sees any, and none are dropped in silence."""

    @wraps(handler)
    def run(session: Any, text: str) -> None:
        if text and name not in TOOK_ANY_WORDS:
            raise UserError(f"{name} takes nothing after it. {instead}".strip())
        if text:
            warn_of_unused(session, name, text, instead)
        handler(session, "")

    return run


def _place(command: Command) -> tuple[int, str]:
    """A key that sorts commands alike, in whichever order their modules were imported."""
    return list(Group).index(command.group), command.run.__module__


class CommandTable:
    """A module of commands is imported only once it is needed, so that more commands do not make for a slower start."""

    def __init__(self) -> None:
        # Gives the names of the modules that declare commands.
        self.modules: Callable[[], Iterable[str]] = tuple
        self._commands: list[Command] = []
        self._by_spelling: dict[str, Command] = {}
        # Such as SUBJECT, for SUBJECT TO.
        self._first_words: dict[str, Command] = {}

    def __iter__(self) -> Iterator[Command]:
        self._import_modules()
        return iter(sorted(self._commands, key=_place))

    def _import_modules(self, is_enough: Callable[[], bool] = lambda: False) -> None:
        if is_enough():
            return
        for name in self.modules():
            import_module(name)
            if is_enough():
                return
        self.modules = tuple

    def declare(
        self, name: str, group: Group, syntax: str, summary: str, *, instead: str = "", **details: Any
    ) -> Callable[[Handler], Handler]:
        """With no `syntax`, words after the name are refused, and `instead` says what may have been wanted."""

        def register(handler: Handler) -> Handler:
            run = handler if syntax else _without_words(handler, name, instead)
            command = Command(name, group, syntax, summary, run, **details)
            spellings = [spelling.replace(" ", "") for spelling in (name, *command.aliases)]
            for spelling in spellings:
                earlier = (each for release in SPELLINGS_BY_RELEASE[: release_of(spelling)] for each in release)
                if spelling in self._by_spelling or any(each.startswith(spelling) for each in earlier):
                    raise ValueError(f"{spelling} names or abbreviates another command already")
            self._commands.append(command)
            self._by_spelling |= dict.fromkeys(spellings, command)
            if " " in name:
                self._first_words[name.split()[0]] = command
            return handler

        return register

    def find(self, text: str) -> tuple[Command, str]:
        """The command that a line begins with, and the rest of the line."""
        matches, word, rest = self._matches(text)
        if len(matches) == 1:
            return matches[0], rest if matches[0].is_verbatim else plain_dashes(rest)
        if matches:
            raise UserError(f"{word} could be {' or '.join(each.name for each in matches)}.", code=INVALID_COMMAND)
        names = [spelling for command in self for spelling in (command.name, *command.aliases)]
        hint = did_you_mean(word, names) or did_you_mean(text, names) if word else ""
        if not hint and re.search(r"[\^*(]", text):
            hint = " To minimize a formula, type MINIMIZE before it."
        cause = f"'{shorten(text, 30)}' is not a command.{hint or ' HELP lists them.'}"
        raise (UserError if hint else UnlikeAnyCommand)(cause, code=INVALID_COMMAND)

    def interrupting(self, text: str, *, any_prefix: bool = False, choices: Sequence[str] = ()) -> Command | None:
        """The command, if this line is one and so cannot be meant as the answer to a question with these `choices`."""
        matches, word, _ = self._matches(text)
        if len(matches) != 1:
            return None
        if release_of(matches[0].name.replace(" ", "")) > 0:
            return None if _may_be_a_reply(text, word, any_prefix, choices) else matches[0]
        # NEW and CON may abbreviate a command, but where they answer the question they do that.
        if text.upper() != matches[0].name and any(choice.startswith(text.upper()) for choice in choices):
            return None
        is_whole = any_prefix or len(word) >= _SHORTEST_AT_A_QUESTION or word in self._by_spelling
        is_assignment = re.match(r"\w*\s*=", text[len(word) :]) and " " not in text.partition("=")[0].strip()
        return matches[0] if is_whole and not is_assignment else None

    def _matches(self, text: str) -> tuple[list[Command], str, str]:
        opening = _OPENING.match(text)
        if opening is None:
            return [], "", text
        word, second = opening[1].upper(), (opening[2] or "").strip().upper()
        matches, end = self._named_by(word), opening.end(1)
        if len(matches) == 1 and " " in matches[0].name:
            first_word, second_word = matches[0].name.split()
            is_whole_word = not re.match(r"\w", text[opening.end() :])
            if second and first_word.startswith(word) and second_word.startswith(second) and is_whole_word:
                # In SUBJECT t >= 0, the t is a variable and no abbreviation of TO.
                end = opening.end() if second == second_word or matches[0].group is Group.RUNNING else end
        return matches, word, text[end:].strip()

    def _named_by(self, word: str) -> list[Command]:
        """The command that a word names, or all that it could name. A prefix keeps the meaning that it first had."""
        self._import_modules(lambda: word in self._by_spelling or word in self._first_words)
        if whole := self._by_spelling.get(word) or self._first_words.get(word):
            return [whole]
        spellings = sorted(self._by_spelling.items(), key=lambda item: _place(item[1]))
        found = {spelling: each for spelling, each in spellings if spelling.startswith(word)}
        first = min(map(release_of, found), default=0)
        earliest = {each.name: each for spelling, each in found.items() if release_of(spelling) == first}
        return list((earliest if len(earliest) == 1 else {each.name: each for each in found.values()}).values())


def _may_be_a_reply(text: str, word: str, any_prefix: bool, choices: Sequence[str]) -> bool:
    """Whether a line that begins like a later command has the form of a key, of `name=value` or of a choice."""
    first = re.sub(r"[-$_]", "", re.split(r"[\s,/]", text.upper(), maxsplit=1)[0])
    is_choice = any(re.sub(r"[-$_]", "", choice).startswith(first) for choice in choices)
    is_key = len(word) < _SHORTEST_AT_A_QUESTION and not any_prefix
    return is_key or is_choice or bool(re.match(r"[^\s=]*\s*=", text))


COMMANDS = CommandTable()
# The decorator. Its arguments are the fields of `Command`.
command = COMMANDS.declare
