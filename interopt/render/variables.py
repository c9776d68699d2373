"""The lines of the variables pane. Any one can be written on its own, so their number costs nothing."""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from rich.cells import cell_len, set_cell_size

from interopt.numerics.arrays import Vector
from interopt.problems.formula.names import stem
from interopt.render.outline import Kind, Outline
from interopt.render.spans import ACCENT, CURSOR, FAINT, MUTED, RED, YELLOW, Span, TextLine, plain
from interopt.session.displays import Inspection
from interopt.store.text import number, printable

# A verdict tolerates this much violation, so less is not shown as one.
_VIOLATED = 1e-6
_LONGEST_NAME, _WIDEST_GAUGE = 16, 25


def fitted(text: str, width: int) -> str:
    """A user's text in exactly so many cells."""
    text = printable(text)
    return set_cell_size(text, width) if cell_len(text) <= width else set_cell_size(text, max(width - 1, 0)) + "…"


def figure(value: float, width: int, digits: int) -> str:
    """The number with as many of its digits as fit; empty for NaN."""
    candidates = (number(value, each) for each in range(digits, 0, -1))
    return "" if math.isnan(value) else next((text for text in candidates if len(text) <= width), "…")


def value_range(values: Vector) -> str:
    """As in `-0.79 to 0`."""
    return " to ".join(dict.fromkeys(number(float(end), 4) for end in (np.fmin.reduce(values), np.fmax.reduce(values))))


def gauge(value: float, lower: float, upper: float, width: int) -> TextLine:
    """A value's place between its bounds. Towards an open end, equal distances shrink."""
    has_lower, has_upper = math.isfinite(lower), math.isfinite(upper)
    if not (has_lower or has_upper) or math.isnan(value):
        return [(" " * width, "")]
    if has_lower and has_upper:
        share = (value / 2 - lower / 2) / (upper / 2 - lower / 2) if upper / 2 > lower / 2 else 0.5
    else:
        bound = lower if has_lower else upper
        away = 1 - 1 / (1 + abs(value - bound) / max(abs(bound), 1.0))
        share = away if has_lower else 1 - away
    # The ends are kept for a value that is at its bound, or beyond.
    place = 0 if value <= lower else width - 1 if value >= upper else 1 + round(share * (width - 3))
    track = ("[" if has_lower else "┄") + "─" * (width - 2) + ("]" if has_upper else "┄")
    mark = ("●", ACCENT if lower < value < upper else YELLOW) if lower <= value <= upper else ("✕", f"bold {RED}")
    return [(track[:place], FAINT), mark, (track[place + 1 :], FAINT)]


@lru_cache(maxsize=1)
def _name_width(some_names: tuple[str, ...]) -> int:
    return min(max(map(cell_len, some_names), default=0), _LONGEST_NAME)


class VariableLines:
    """An `Inspection` at a given width, with the families whose names are in `opened` listed in full.

    `columns` gives the cells that each column takes. Those that do not fit are left out, the least telling first.
    """

    def __init__(self, shown: Inspection, width: int, opened: Collection[str] = ()) -> None:
        self.shown, self.width, self._opened = shown, width, opened
        self.outline = Outline(shown, opened)
        self._nudged = dict(shown.look.moves)
        # Names are in natural order, so the longest of very many is among the last.
        self._name_width = max(_name_width((*shown.names[:200], *shown.names[-200:])), 3)
        widths = {"value": 15, "error": 11, "gauge": 9, "gradient": 10, "step": 10}
        if not shown.is_fit:
            del widths["error"]
        if shown.bounds is None or not shown.bounds.exist:
            del widths["gauge"]
        first = 3 + self._name_width
        while (spare := width - 1 - first - sum(widths.values())) < 0 and len(widths) > 1:
            widths.popitem()
        if "gauge" in widths:
            widths["gauge"] = min(widths["gauge"] + spare, _WIDEST_GAUGE)
            spare = width - 1 - first - sum(widths.values())
        self.columns: dict[str, range] = {}
        for name, size in widths.items():
            size += 0 if name == "gauge" else min(max(spare, 0) // len(widths), 4)
            self.columns[name], first = range(first, first + size), first + size
        self._end = first

    def __len__(self) -> int:
        return len(self.outline)

    def heading(self, style: str) -> TextLine:
        if self.shown.families and not self.outline.lists_variables:
            return self._rule("Variables", style, {})
        labels = {cells.stop: "bounds" if name == "gauge" else name for name, cells in self.columns.items()}
        if cells := self.columns.get("gauge"):
            labels[cells.start + 2 + (len(cells) + 4) // 2] = labels.pop(cells.stop)
        labels[self.columns["value"].stop - 1] = labels.pop(self.columns["value"].stop)
        return self._rule("Variables", style, labels)

    def line(self, index: int, *, is_marked: bool = False) -> TextLine:
        kind, item = self.outline[index]
        mark = ("▸" if is_marked else " ", CURSOR)
        if kind is Kind.VARIABLE:
            return self._variable(item, is_marked)
        if kind is Kind.VARIABLES:
            return [mark, *self._variable_family(item, is_marked)]
        if kind is Kind.CONSTRAINTS_RULE:
            return self._rule("Constraints", "bold", {self._right - 21: "slack", self._right: "multiplier"})
        if kind is Kind.WATCHES_RULE:
            return self._rule("Watches", "bold", {})
        if kind in (Kind.CONSTRAINT, Kind.CONSTRAINTS):
            return [mark, *(self._constraint if kind is Kind.CONSTRAINT else self._constraint_family)(item)]
        text, value = self.shown.watches[item]
        # The values stand under those of the variables, if the formulas leave room for that.
        width = max(self.columns["value"].stop - 17, *(cell_len(each) for each, _ in self.shown.watches))
        return [
            mark,
            (fitted(text, min(width, self._right - 16)), ""),
            (f"{figure(value, 14, 8) or 'undefined':>15}", "bold"),
        ]

    @property
    def _right(self) -> int:
        """Where the lines of constraints and watches end."""
        return min(max(self._end, 72), self.width - 1)

    def _rule(self, title: str, style: str, labels: dict[int, str]) -> TextLine:
        """A line across, with each label ending at its column."""
        line, used = [("─", FAINT), (f" {title} ", style)], len(title) + 3
        for end, label in sorted(labels.items()):
            if (gap := end - len(label) - 1 - used) >= -1:
                line += [("─" * gap, FAINT), (f"{' ' * (gap >= 0)}{label} ", MUTED)]
                used = end + 1
        return [*line, ("─" * (self.width - used), FAINT)]

    def _variable(self, index: int, is_marked: bool) -> TextLine:
        name = self.shown.names[index]
        is_held = name in self.shown.held
        line = [
            ("▸" if is_marked else " ", CURSOR),
            ("■ ", YELLOW) if is_held else ("□ ", FAINT),
            (fitted(name, self._name_width), CURSOR if is_marked else ACCENT),
        ]
        for column, cells in self.columns.items():
            line += self._cell(column, index, len(cells), is_marked, is_held)
        return line

    def _fold_mark(self, name: str) -> Span:
        return "- " if name in self._opened else "+ ", "bold"

    def _variable_family(self, place: int, is_marked: bool) -> TextLine:
        """Its range of values, and of what else there is to say as much as fits."""
        shown, family = self.shown, self.shown.families[place]
        members = family.places
        spans = [each.span for each in shown.families]
        name = fitted(spans[place], min(max(map(cell_len, spans)), self.width // 3))
        line = [self._fold_mark(family.base), (name, CURSOR if is_marked else ACCENT)]
        line += [(f"  {'not kept' if shown.x is None else value_range(family.values(shown.x))}", "bold")]
        held = sum(stem(each) == stem(shown.names[members[0]]) for each in shown.held)
        at_bound = 0 if shown.at_bound is None else int(shown.at_bound[members].sum())
        remarks = [(f"{held:,} held", YELLOW)] * bool(held) + [(f"{at_bound:,} at a bound", YELLOW)] * bool(at_bound)
        for word, values in (("step", shown.step), ("gradient", shown.gradient)):
            if values is not None and 0 < (largest := np.abs(values[members]).max()) < math.inf:
                remarks.append((f"{word} ≤ {number(largest, 2)}", MUTED))
        for text, style in remarks:
            if cell_len(plain(line)) + len(text) + 3 < self.width:
                line.append((f"  {text}", style))
        return line

    def _constraint_family(self, place: int) -> TextLine:
        """Its worst slack, how many are violated or else active, and its largest multiplier."""
        constraints = self.shown.constraints
        assert constraints is not None
        label, rows = constraints.families[place]
        part = slice(rows.start, rows.stop)
        slacks, multipliers = constraints.slacks[part], constraints.multipliers
        excess = np.where(constraints.equality[part], np.abs(slacks), -slacks)
        violated, active = int((excess > _VIOLATED).sum()), int(constraints.active[part].sum())
        count, words, style = (violated, "violated", f"bold {RED}") if violated else (active, "active", YELLOW)
        largest = math.nan if multipliers is None else float(np.fmax.reduce(np.abs(multipliers[part])))
        share = "all" if count == len(rows) else f"{count:,}" if count else "none"
        state, limit = f" {share} {words}", f"≤ {number(largest, 3)}"
        return [
            self._fold_mark(label),
            (fitted(f"{len(rows):,}× {label}", self._right - 34), ""),
            (f"{figure(float(slacks[excess.argmax()]), 9, 3):>10}", "bold"),
            (state, style if count else MUTED),
            (limit.rjust(21 - len(state)) if largest > 0 and len(limit) + len(state) < 21 else "", MUTED),
        ]

    def _cell(self, column: str, index: int, width: int, is_marked: bool, is_held: bool) -> TextLine:
        shown = self.shown
        value = math.nan if shown.x is None else float(shown.x[index])
        if column == "value":
            text = figure(value, width - 3, 10 if width > 17 else 8) or "not kept"
            before, after = "◂▸" if is_marked else "  "
            style = CURSOR if index in self._nudged else "bold"
            return [(f" {before}", CURSOR), (f"{text:>{width - 3}}", style), (after, CURSOR)]
        if column == "gauge" and shown.bounds:
            lower, upper = float(shown.bounds.lower[index]), float(shown.bounds.upper[index])
            return [("  ", ""), *gauge(value, lower, upper, width - 2)]
        if is_held and column == next(each for each in ("error", "step", "gradient") if each in self.columns):
            return [(f"{'held':>{width}}", YELLOW)]
        values = {"error": shown.errors, "gradient": shown.gradient, "step": shown.step}[column]
        text = "" if values is None else figure(float(values[index]), width - (3 if column == "error" else 1), 3)
        if column == "error" and values is not None:
            return [(f"{f'± {text}' if text else 'none':>{width}}", "")]
        return [(f"{text:>{width}}", MUTED)]

    def _constraint(self, index: int) -> TextLine:
        constraints = self.shown.constraints
        assert constraints is not None
        label = constraints.label(index)
        for family in (name for name, rows in constraints.families if index in rows):
            label = f"  {label.removeprefix(family).strip()}"
        slack = float(constraints.slacks[index])
        multiplier = np.nan if constraints.multipliers is None else float(constraints.multipliers[index])
        is_estimate = constraints.is_estimate and not math.isnan(multiplier)
        text = f"≈ {figure(multiplier, 8, 3)}" if is_estimate else figure(multiplier, 10, 5)
        if (abs(slack) if constraints.equality[index] else -slack) > _VIOLATED:
            state = ("violated", f"bold {RED}")
        else:
            state = ("active", YELLOW) if constraints.active[index] else ("", "")
        return [
            (fitted(label, self._right - 32), ""),
            (f"{figure(slack, 9, 3):>10}", "bold"),
            (f" {state[0]:<9}", state[1]),
            (f"{text:>11}", MUTED),
        ]
