"""Random values for a model's variables, on the scales that its formula and its data imply.

The graph is followed from the leaves up. Where two things are added or compared, a variable in one is set so that they
match in some row; the argument of exp and its like is set near 1; an angle advances as a periodogram suggests. So any
constant in the formula, and any unit of the data, is allowed for.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.model import Fit
from interopt.problems.fit.start.sample import Sample
from interopt.problems.fit.start.signals import Bump, Peak, Periodogram
from interopt.problems.fit.start.structure import Tone
from interopt.problems.formula.graph import ADD, Node, topological_order

# The share of values that ignore the formula, in case it misleads, and of those with the less usual sign.
_BLIND, _OPPOSITE = 0.08, 0.2
# The share of locations and of frequencies that follow the clues.
_GUIDED = 0.75
# What a model's frequency may be, as a multiple of a peak's: sin² doubles it, and a harmonic may be the strongest.
_MULTIPLES = (1, 1, 1, 1, 1, 1, 1 / 2, 1 / 2, 1 / 3, 2)
# The share of frequencies that are made of two peaks, in a model with several tones.
_MIXED = 0.3


class Clues(NamedTuple):
    """Where to look. `order` has the rows as the bumps count them, and each tone's `ends` count in `rows`."""

    rows: Indices
    order: Indices
    bumps: Sequence[Bump]
    periodograms: Mapping[Tone, Periodogram]
    peaks: Mapping[Tone, Sequence[Peak]]


def log_uniform(least: float, most: float, count: int, random: np.random.Generator) -> Vector:
    return np.asarray(least * (most / least) ** random.random(count))


def blind_draws(fit: Fit, rows: Indices, count: int, random: np.random.Generator) -> Vector:
    """Values on the scales of the columns and of their reciprocals, for a variable of which nothing is known."""
    signs = np.where(random.random(count) < _OPPOSITE, -1, 1)
    kinds = [signs * log_uniform(0.1, 10, count, random) for _ in range(2)]
    kinds.append(signs * (float(np.abs(fit.measured[rows]).max()) or 1.0) * log_uniform(0.3, 3, count, random))
    for column in fit.inputs.values():
        values = column[rows]
        span = float(np.ptp(values)) or 1.0
        kinds.append(random.choice(values, count))
        kinds += [
            signs * span * log_uniform(0.01, 3, count, random),
            signs * log_uniform(0.3, 100, count, random) / span,
        ]
    return np.asarray(np.array(kinds)[random.integers(len(kinds), size=count), np.arange(count)])


def within(bounds: Bounds, index: int, values: Vector, random: np.random.Generator) -> Vector:
    """The values, with those that break the variable's bounds replaced."""
    low, high = bounds.lower[index], bounds.upper[index]
    is_inside = (low <= values) & (values <= high)
    if is_inside.all():
        return values
    if np.isfinite(high - low):
        others = low + (high - low) * random.random(len(values))
    else:
        others = low + np.abs(values) if np.isfinite(low) else high - np.abs(values)
    return np.where(is_inside, values, others)


def draws(
    sample: Sample, x: Vector, variables: Iterable[int], count: int, clues: Clues, random: np.random.Generator
) -> Matrix:
    """`count` copies of x, with these variables drawn afresh."""
    return _Drawing(sample, x, variables, count, clues, random).finish()


class _Drawing:
    def __init__(
        self, sample: Sample, x: Vector, variables: Iterable[int], count: int, clues: Clues, random: np.random.Generator
    ) -> None:
        self._sample, self._structure, self._clues = sample, sample.structure, clues
        self._count, self._random = count, random
        self._xs = np.tile(np.where(sample.linear, 0.0, x), (count, 1))
        self._open = set(variables)
        # Open variables that have a value for now, from a part of the formula without columns, as z has from 1 - z².
        self._provisional: set[int] = set()
        # Sides of a sum that count as 0 until the other side is settled, and are then matched to it.
        self._waiting: dict[Node, tuple[Node, Node]] = {}
        self._spots: dict[int, tuple[Indices, Indices]] = {}
        for each in sorted(self._open):
            plain = log_uniform(0.2, 5, count, random)
            values = np.where(self._chance(0.5), plain, blind_draws(self._structure.fit, sample.rows, count, random))
            self._xs[:, each] = within(sample.bounds, each, values, random)

    def finish(self) -> Matrix:
        structure = self._structure
        tones = {tone.angle: tone for tone in self._clues.periodograms}
        # Angles come first, since nothing else in a model pins a variable down as closely.
        for node in dict.fromkeys([*topological_order(tones), *structure.nodes]):
            if not self._open & structure.variables[node]:
                continue
            for one, other in structure.compared(node):
                self._compare(node, one, other)
            if node in tones:
                self._tune(tones[node])
            elif (argument := structure.pure_number(node)) and node in structure.varying:
                self._bring_near_one(argument)
            elif node is structure.root and not structure.fit.has_residuals:
                self._bring_near_one(node)
        self._release(structure.root)
        return self._xs

    def _chance(self, share: float) -> Mask:
        return np.asarray(self._random.random(self._count) < share)

    def _sizes(self, least: float, most: float) -> Vector:
        return log_uniform(least, most, self._count, self._random)

    def _signs(self) -> Vector:
        return np.where(self._chance(_OPPOSITE), -1.0, 1.0)

    def _open_in(self, node: Node) -> list[int]:
        """The open variables that act on the node, other than through a side that waits."""
        found = self._open & self._structure.variables[node]
        for side, (_, other) in self._waiting.items():
            found -= self._structure.variables[side] - self._structure.variables[other]
        return sorted(found)

    def _one_of(self, variables: Sequence[int]) -> int:
        firm = [each for each in variables if each not in self._provisional] or variables
        return firm[int(self._random.integers(len(firm)))]

    def _at(self, node: Node, xs: Matrix, rows: Indices) -> Vector:
        """The node's value at each point, in that point's own row."""
        return self._structure.matrix(node, xs, rows[:, None], self._waiting)[:, 0]

    def _spot(self, location: int) -> tuple[Indices, Indices]:
        """For each point, the row at which the location's term is put, and one about a width away from it."""
        terms, clues, random = self._structure.terms, self._clues, self._random
        term = min((term for term in terms if location in term), key=len, default=(location,))
        key = min(self._structure.locations.intersection(term))
        if key not in self._spots:
            last = len(clues.order) - 1
            centres, reaches = random.integers(last + 1, size=self._count), self._sizes(1, last / 2 + 1)
            if clues.bumps:
                weights = np.sqrt([bump.score + 1e-9 for bump in clues.bumps])
                chosen = np.array(clues.bumps)[random.choice(len(weights), self._count, p=weights / weights.sum())]
                is_guided, jitter = self._chance(_GUIDED), random.normal(size=self._count) * chosen[:, 1] / 3
                centres = np.where(is_guided, np.round(chosen[:, 0] + jitter), centres).clip(0, last).astype(np.intp)
                reaches = np.where(is_guided, chosen[:, 1] * self._sizes(0.2, 1.5), reaches)
            near = centres + np.where(2 * centres < last, 1, -1) * np.ceil(reaches).astype(np.intp)
            self._spots[key] = clues.order[centres], clues.order[near.clip(0, last)]
        return self._spots[key]

    def _probe(self, node: Node) -> Indices:
        """For each point, the row in which to set a scale: near the node's location, or else anywhere."""
        order = self._clues.order
        early = self._sizes(1, len(order)).astype(np.intp).clip(0, len(order) - 1)
        rows = order[np.where(self._chance(0.3), early, self._random.integers(len(order), size=self._count))]
        if located := self._structure.locations & self._structure.variables[node]:
            return np.where(self._chance(0.85), self._spot(min(located))[1], rows)
        return rows

    def _compare(self, node: Node, one: Node, other: Node) -> None:
        structure, sides = self._structure, [each for each in (one, other) if self._open_in(each)]
        if node not in structure.varying and structure.variables[one] and structure.variables[other]:
            return
        if len(sides) == 1:
            known = other if sides[0] is one else one
            if not self._sample.linear[list(structure.variables[known])].any():
                self._match(node, sides[0], known)
        elif sides:
            leader, follower = (one, other) if one in structure.varying else (other, one)
            if set(self._open_in(follower)) - structure.variables[leader]:
                self._waiting[follower] = node, leader

    def _match(self, node: Node, side: Node, known: Node) -> None:
        """Set a variable of `side` so that it is about as large as `known`, or cancels it in some row."""
        structure, variable = self._structure, self._one_of(self._open_in(side))
        rows = self._probe(node)
        target = self._at(known, self._xs, rows)
        is_location = variable in structure.locations and side not in structure.varying and known in structure.varying
        if is_location:
            sign = -1.0 if node.operation is ADD else 1.0
            centre = self._at(known, self._xs, self._spot(variable)[0])
            ends = [self._at(known, self._xs, np.full(self._count, self._clues.order[end])) for end in (0, -1)]
            beyond = (ends[1] - ends[0]) * self._sizes(0.01, 10)
            outside = np.where(self._chance(0.6), ends[0] - beyond, ends[1] + beyond)
            outside = np.where(self._chance(0.4), -target * self._sizes(0.3, 3), outside)
            target = sign * np.where(self._chance(0.7), centre, outside)
        else:
            target = target * self._sizes(0.25, 4 if node in structure.varying else 1)
        self._set(variable, lambda xs: self._at(side, xs, rows), target, is_signed=is_location)
        if node in structure.varying:
            self._open.discard(variable)
            self._release(side)
        else:
            self._provisional.add(variable)

    def _bring_near_one(self, argument: Node) -> None:
        """Set a variable so that the argument is about 1 in some row, or differs by that between two."""
        if variables := self._open_in(argument):
            structure, variable = self._structure, self._one_of(variables)
            rows, others = self._probe(argument), self._probe(argument)[::-1]
            is_placed = bool(structure.locations & structure.variables[argument] - self._open)
            is_shifted = any(structure.variables[side] <= structure.variables[argument] for side in self._waiting)
            is_difference = self._chance(
                0 if is_placed or argument not in structure.varying else 1 if is_shifted else 0.4
            )

            def measure(xs: Matrix) -> Vector:
                value = self._at(argument, xs, rows)
                return value - is_difference * self._at(argument, xs, others) if is_difference.any() else value

            self._set(variable, measure, self._sizes(0.3, 30 if is_shifted else 4), is_signed=False)
            self._open.discard(variable)
        self._release(argument)

    def _tune(self, tone: Tone) -> None:
        """Set a variable so that the angle advances as a peak of the periodogram does."""
        rates = [each for each in self._open_in(tone.angle) if each in tone.rates]
        if rates:
            periodogram, random, variable = self._clues.periodograms[tone], self._random, self._one_of(rates)
            advances = self._sizes(1, max(min(periodogram.limit, 300), 2))
            if peaks := self._clues.peaks.get(tone):
                weights = np.array([peak.score + 1e-9 for peak in peaks])
                one, other = random.choice(
                    [peak.advance for peak in peaks], (2, self._count), p=weights / weights.sum()
                )
                # A product of two tones has its peaks at their sum and their difference.
                mixed = np.abs(one + random.choice([-1, 1], self._count) * other) / 2
                is_mixed = self._chance(_MIXED * (len(self._clues.periodograms) > 1))
                chosen = np.where(is_mixed, mixed, one * random.choice(_MULTIPLES, self._count))
                chosen += random.normal(size=self._count) / 2
                advances = np.where(self._chance(_GUIDED), chosen, advances)
            ends = self._clues.rows[periodogram.ends]

            def measure(xs: Matrix) -> Vector:
                return np.asarray(np.diff(self._structure.matrix(tone.angle, xs, ends, self._waiting))[:, 0])

            bounds = self._sample.bounds
            values = self._solutions(variable, measure, advances, is_signed=False)
            # Bounds may ask for a higher alias.
            for turn in range(2, 40 * periodogram.has_aliases):
                is_low = values < bounds.lower[variable]
                is_out = (is_low & (values > 0)) | (values > bounds.upper[variable])
                if not is_out.any():
                    break
                alias = 2 * (turn // 2) * periodogram.limit + (advances if turn % 2 else -advances)
                others = self._solutions(variable, measure, alias, is_signed=False)
                values = np.where(is_out, others, values)
            self._keep(variable, values)
            self._open.discard(variable)
        self._release(tone.angle)

    def _release(self, node: Node) -> None:
        """Match the sides that wait within the node."""
        variables = self._structure.variables
        for side in [each for each in self._waiting if variables[each] <= variables[node]]:
            if side in self._waiting:
                parent, known = self._waiting.pop(side)
                if self._open_in(side):
                    self._match(parent, side, known)

    def _set(self, variable: int, measure: Callable[[Matrix], Vector], target: Vector, *, is_signed: bool) -> None:
        values = self._solutions(variable, measure, target, is_signed=is_signed)
        self._keep(variable, values if is_signed else values * self._signs())

    def _keep(self, variable: int, values: Vector) -> None:
        values = np.where(np.isfinite(values) & ~self._chance(_BLIND), values, self._xs[:, variable])
        self._xs[:, variable] = within(self._sample.bounds, variable, values, self._random)

    def _solutions(
        self, variable: int, measure: Callable[[Matrix], Vector], target: Vector, *, is_signed: bool
    ) -> Vector:
        """The values of the variable at which `measure` meets the target, or only its size; NaN where none is found.

        The measure is taken for a power, a line, a logarithm and an exponential in turn, and the best guess is kept.
        """

        def at(values: Vector | float) -> Vector:
            xs = self._xs.copy()
            xs[:, variable] = values
            return measure(xs)

        one, two = at(1.0), at(2.0)
        target = target if is_signed else np.copysign(target, two)
        steps, doublings = (target - one) / (two - one), np.log(np.abs(target / one)) / np.log(two / one)
        best, least = np.full(self._count, np.nan), np.full(self._count, 0.5)
        for guess in (np.sign(target / one) * 2**doublings, 1 + steps, 2**steps, 1 + doublings):
            errors = np.abs(at(guess) - target) / np.where(target == 0, np.abs(two - one), np.abs(target))
            best, least = np.where(errors < least, guess, best), np.fmin(errors, least)
            if (least < 1e-12).mean() > 0.8 and not is_signed:
                break
        return best
