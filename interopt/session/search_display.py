"""The dialogue at a line-search display (Guirguis 1976, §2.12)."""

import math
import re
import time

import numpy as np

from interopt.engine.evaluation.interrupts import Dropped
from interopt.engine.tools.inspection import AsUsual, Choice, OpenSearch, Take, Within
from interopt.errors import UserError, shorten
from interopt.numerics.arrays import Mask, Vector
from interopt.problems.numbers import INADMISSIBLE, exact, is_number, parse_integer, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import Tone
from interopt.session.pictures import Forecast, Search
from interopt.store.text import number

CHARGE_FOR_A_DRAWING = 10
# A drawing is refined by halving its spacing, for as long as f is quick enough.
_REFINEMENTS = 4
_SECONDS_FOR_A_DRAWING = 0.5

KEYS = {
    "P": "the value at the cursor, for one evaluation",
    "X": "the position of the cursor only",
    "A": "the left end of the interval of uncertainty",
    "B": "its right end",
    "E": "extend the interval to a point outside it",
    "D": "redraw on the interval",
    "R": "search within the interval",
    "M": "take the cursor's position as the step",
    "G": "search as usual, as if nobody had looked",
    "Q": "drop this iteration and return to WHAT NOW?",
}
_HINT = "M a: take step a · G: search as usual · A a, B a, then R or D · P a · E a · Q"


class SearchDisplays:
    """The engine's `Inspector`."""

    def __init__(self, session: Context) -> None:
        self._session = session

    @property
    def cycle(self) -> int:
        return self._session.job.display_cycle

    def inspect(self, search: OpenSearch) -> Choice:
        session = self._session
        choice = None if session.dialogue.would_skip() else _Display(session, search).converse()
        if choice is None:
            return AsUsual()
        prompt = Prompt(
            f"LS DISPLAY CYCLE = {self.cycle}, CHANGE?",
            "Enter keeps it. 1 shows every line search from here on, 0 none.",
        )
        session.dialogue.ask(prompt, self._set_cycle)
        return choice

    def _set_cycle(self, text: str) -> None:
        if text:
            self._session.job.display_cycle = parse_integer(text, "The display cycle")
        self._session.journal.add(text)


class _Display:
    def __init__(self, session: Context, search: OpenSearch) -> None:
        self._session = session
        self._search = search
        self._sign = session.job.run().problem.sign
        self._low, self._high = 0.0, search.reach
        self._cursor: float | None = None
        self._readings: list[tuple[float, float]] = []
        self._drawings = 0
        self._steps = self._values = np.zeros(0)
        self._forecast: Forecast | None = None
        self._acceptable: Mask | None = None

    def converse(self) -> Choice | None:
        """None if a command came instead, which stands for G."""
        self._draw()
        prompt = Prompt("CURSOR?", _HINT, Asks.SEARCH_KEY, tuple(KEYS))
        while (reply := self._session.dialogue.ask(prompt, self._understand)) is not None:
            key, step = reply
            if key == "E" and step is None and (step := self._ask_extension()) is None:
                continue
            if step is not None and step < 0:
                self._warn("NEG VALUES ARE NOT ADMISSIBLE", "A step is a distance along the downhill direction.")
            elif key and (choice := self._act(key, step)) is not None:
                return choice
        return None

    def _understand(self, text: str) -> tuple[str, float | None]:
        if not text:
            return "", None
        match = re.fullmatch(r"([A-Za-z])(?![A-Za-z])[\s,=]*(.*)", f"X {text}" if is_number(text) else text)
        if not match or match[1].upper() not in KEYS:
            raise UserError(f"'{shorten(text, 30)}' is none of the keys {' '.join(KEYS)}.", code=INADMISSIBLE)
        key, position = match[1].upper(), match[2]
        if key in "DRGQ":
            if position:
                raise UserError(f"{key} takes no position. A and B set the interval.", code=INADMISSIBLE)
            return key, None
        if position or key == "E":
            return key, parse_number(position) if position else None
        if self._cursor is None:
            raise UserError(f"{key} needs a position, as in {key} {self._high / 2:.2g}.", code=INADMISSIBLE)
        return key, self._cursor

    def _ask_extension(self) -> float | None:
        prompt = Prompt("EXTENSION, ENTER A OR B", f"A step beyond {self._high:.6g}, or one before {self._low:.6g}.")
        return self._session.dialogue.ask(prompt, lambda text: parse_number(text) if text else None)

    def _act(self, key: str, step: float | None) -> Choice | None:
        if key == "Q":
            raise Dropped
        self._session.journal.add(key if step is None else f"{key} {exact(step)}")
        if step is None:
            return AsUsual() if key == "G" else self._use_interval(key)
        self._cursor = step
        if key == "M":
            return Take(step, self._charge())
        if key == "P":
            value = self._signed(self._search.values([step]))[0]
            self._readings.append((step, value))
            self._session.say(
                f"ALPHA = {number(step)}   F(ALPHA) = {'undefined' if math.isnan(value) else number(value)}"
            )
        elif key == "X":
            self._session.say(f"ALPHA = {number(step)}")
        elif key == "E" and min(self._low, self._high) <= step <= max(self._low, self._high):
            self._warn("INSIDE THE CURRENT INTERVAL", "E widens the interval; A and B narrow it.")
        else:
            is_left = key == "A" or (key == "E" and step < self._low)
            self._low, self._high = (step, self._high) if is_left else (self._low, step)
            self._session.say(f"IOU FROM {number(self._low)} TO {number(self._high)}")
        self._show()
        return None

    def _use_interval(self, key: str) -> Choice | None:
        low, high = sorted((self._low, self._high))
        # The thesis's limit of .001 would forbid every zoom near a minimum, where whole intervals are shorter.
        if high - low < (1e-3 * min(1.0, self._search.reach / 2) if key == "D" else math.ulp(high)):
            self._warn("SPECIFIED IOU HAS LENGTH < .001", "Move A and B further apart.")
            return None
        if key == "R":
            return Within(low, high, self._charge())
        self._low, self._high = low, high
        self._draw()
        return None

    def _charge(self) -> int:
        """A point that a barrier rejects costs no call, so there may be fewer than the thesis charges."""
        return min(CHARGE_FOR_A_DRAWING * self._drawings + len(self._readings), self._search.calls)

    def _draw(self) -> None:
        steps = np.linspace(self._low, self._high, CHARGE_FOR_A_DRAWING + 1)
        began = time.monotonic()
        first = [self._search.origin_value] if self._low == 0 else self._search.values([self._low])
        values = np.array(first + self._search.values(steps[1:].tolist()))
        for _ in range(0 if self._session.job.run().evaluator.caller.is_costly else _REFINEMENTS):
            if time.monotonic() - began > _SECONDS_FOR_A_DRAWING / 2:
                break
            between = steps[:-1] / 2 + steps[1:] / 2
            places = np.arange(1, len(steps))
            steps, values = (
                np.insert(steps, places, between),
                np.insert(values, places, self._search.values(between.tolist())),
            )
        if self._forecast is None:
            self._forecast = self._forecasted(steps, values)
            if self._forecast.stop is not None:
                further, their_values = self._search.extension(self._forecast.stop, len(steps) - 1)
                steps, values = np.append(steps, further), np.append(values, their_values)
        with np.errstate(all="ignore"):
            self._acceptable = self._search.acceptable(steps, values)
        self._steps, self._values = steps, np.array(self._signed(values.tolist()))
        self._drawings += 1
        self._session.show_status(is_running=True)
        self._show()

    def _forecasted(self, steps: Vector, values: Vector) -> Forecast:
        """No call is spent on it if f is costly."""
        search = self._search
        rehearsal = None if self._session.job.run().evaluator.caller.is_costly else search.rehearsal()
        trials = rehearsal.trials if rehearsal else [(search.first_step, np.interp(search.first_step, steps, values))]
        signed = [(step, self._signed([float(value)])[0]) for step, value in trials]
        return Forecast(search.name, signed, rehearsal.stop if rehearsal else None)

    def _signed(self, values: list[float]) -> list[float]:
        return [self._sign * value if math.isfinite(value) else math.nan for value in values]

    def _show(self) -> None:
        picture = (self._search.number, self._drawings, self._steps, self._values)
        marks = tuple(self._readings), self._forecast, self._acceptable
        self._session.show(Search(*picture, self._low, self._high, self._sign < 0, *marks))

    def _warn(self, code: str, hint: str) -> None:
        self._session.say(f"{code}: {hint}", Tone.WARNING)
