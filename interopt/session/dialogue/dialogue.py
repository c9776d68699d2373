"""Questions and answers: where lines come from, and what happens to one that is refused."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from interopt.errors import UserError
from interopt.problems.textfile import plain_dashes
from interopt.session.dialogue.port import Asks, EndJob, Port, Prompt
from interopt.session.dialogue.script import InputLine, Script, goes_on, typed
from interopt.session.dialogue.syntax import CommandTable, UnlikeAnyCommand
from interopt.session.displays import Echo, Message, Tone

T = TypeVar("T")

WHAT_NOW = "WHAT NOW?"


class ScriptRefused(BaseException):
    """A line of a script was refused and nobody is there to ask. It passes through a user's plug-in."""

    def __init__(self, error: UserError) -> None:
        self.error = error


class Dialogue:
    """With `is_strict`, a refused line of a script ends the job; otherwise it ends only the script."""

    def __init__(self, port: Port, commands: CommandTable, is_strict: bool, before_waiting: Callable[[], None]) -> None:
        self._before_waiting = before_waiting
        self.port = port
        self.line = InputLine("")
        # A command that was given in place of an answer, and is waiting for its turn.
        self.held: InputLine | None = None
        self._commands = commands
        self._is_strict = is_strict
        self._scripts: list[Script] = []
        self.has_ended = False

    def play(self, path: Path) -> None:
        """Take lines from this script before any others."""
        script = Script(path)
        if any(path.resolve() == playing.path.resolve() for playing in self._scripts):
            raise UserError(f"{path.name} loads itself, which would never end.")
        self._scripts.append(script)

    def stop_playing(self) -> None:
        if self.has_scripted_line():
            self._scripts.clear()
            self.port.show(Message("The rest of the script is left out.", Tone.HINT))

    def has_scripted_line(self) -> bool:
        """Close the scripts that have ended, and say whether one is left."""
        while self._scripts and self._scripts[-1].upcoming is None:
            self._scripts.pop()
        return bool(self._scripts)

    @property
    def upcoming(self) -> InputLine | None:
        """The next line of the script that is playing, unless a command is waiting for its turn."""
        return self._scripts[-1].upcoming if self._scripts and self.held is None else None

    def skip_while(self, pattern: re.Pattern[str]) -> list[str]:
        """Pass over the script's next lines for as long as they match, and return them."""
        skipped = []
        while (line := self.upcoming) and pattern.fullmatch(plain_dashes(line.text)):
            skipped.append(line.text)
            self._scripts[-1].take()
        return skipped

    def would_skip(self) -> bool:
        """Whether a question would get no answer now, so that its picture need not be drawn."""
        if self._scripts and self.held is None:
            upcoming = self._scripts[-1].upcoming
            command = upcoming and self._commands.interrupting(upcoming.text)
            return upcoming is None or bool(command and not command.ends_job)
        return self.held is not None or self.has_ended

    def command(self, prompt: Prompt) -> InputLine:
        line, self.held = self.held, None
        if line is None:
            self.has_scripted_line()
            line = self._read(prompt)
            if line is None:
                raise EndJob
        if line.script:
            self.port.show(Echo(WHAT_NOW, line.text, scripted=True))
        self.line = line
        return line

    def ask(self, prompt: Prompt, understand: Callable[[str], T]) -> T | None:
        """The answer as `understand` reads it. None if a command or the end of a script came instead."""
        while self.held is None and (line := self._read(prompt)) is not None:
            command = self._commands.interrupting(
                line.text, any_prefix=prompt.asks is Asks.NUMBERS, choices=prompt.choices
            )
            if command:
                self.held = line
                if command.ends_job:
                    self.command(prompt)
                    raise EndJob
                break
            self.line = line
            if line.script:
                self.port.show(Echo(prompt.text, line.text, scripted=True))
            try:
                return understand(plain_dashes(line.text))
            except UserError as error:
                self.refuse(self._as_mistyped_command(line.text, error) if prompt.asks is Asks.NUMBERS else error)
        return None

    def _as_mistyped_command(self, text: str, error: UserError) -> UserError:
        """A word where numbers belong may have been meant as a command."""
        if text[:1].isalpha() and "=" not in text.split()[0]:
            try:
                self._commands.find(text)
            except UnlikeAnyCommand as unknown:
                return UserError(error.cause, code=error.code, pointer=(unknown.headline,))
            except UserError as mistyped:
                return mistyped
        return error

    def refuse(self, error: UserError) -> None:
        error.place = error.place or self.line.place
        if self._is_strict and self.line.script:
            raise ScriptRefused(error)
        self.port.show(Message(error.headline, Tone.ERROR, error.pointer, error.has_caret))
        self.stop_playing()

    def _read(self, prompt: Prompt) -> InputLine | None:
        if self._scripts:
            return self._scripts[-1].take()
        text = ""
        while not self.has_ended:
            self._before_waiting()
            try:
                text += self.port.ask(prompt).rstrip()
            except EOFError:
                self.has_ended = True
            else:
                if not goes_on(text):
                    self.port.show(Echo(prompt.text, text, scripted=False))
                    if not text.lstrip().startswith("#"):
                        return typed(text)
                text = text[:-1] + " " if goes_on(text) else ""
        return None
