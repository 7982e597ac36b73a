"""The loops of a regression: what some rows add to the likelihood, and each row's score.

A row's hazards of the affected jumps are the baseline's times w = exp(beta . x). Its stays then
cost two look-ups in a cumulative hazard, however many they are. hazards/shapes/likelihood.py has
the likelihood of one step, and its g.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.jit import bare_loop, inline
from smrel_xr.regression.spans import Rows

AFFECTED, OTHER = range(2)
# The columns of `Sums.changes`, and of `Sums.jumps`. G1W is the sum of g' w, and so on.
STAYS, WEIGHTED, TERMS = range(3)
G1, G1W, G2, G2W, G2WW, TARGETS = range(6)
_LARGEST_LOG, _SERIES_BELOW = 300.0, 1e-3


class Effects(NamedTuple):
    """The columns of x are the numbers, centred and scaled, and then each level."""

    beta: Floats
    centres: Floats
    inverse_scales: Floats
    first_columns: Ints  # Of each factor.


class AgeTables(NamedTuple):
    """The baseline. The first axis of a table is the state's place, which is -1 if it has none.

    The log-likelihood of each step is multiplied by the `weights` of its age.
    """

    places: Ints
    affected: Mask  # [state, to]
    hazards: Floats  # [place, age, AFFECTED or OTHER]
    weights: Floats  # [place, age]
    cumulative: Floats  # [place, age]: the weighted affected hazard of all younger ages.


class Sums(NamedTuple):
    """`value` lacks what does not depend on beta, and `information` its upper triangle."""

    value: Floats
    score: Floats
    information: Floats
    changes: Floats  # [place, age, column]: a sum over the stays of the age before, less its own.
    jumps: Floats  # [place, age, column]
    of_others: Floats  # [place, age, term]: g'' w h x. It has no ages unless jumps are unaffected.

    @classmethod
    def of(cls, rows: Rows, effects: Effects, tables: AgeTables) -> Self:
        n, by_age = len(effects.beta), tables.weights.shape
        others = by_age if tables.hazards[..., OTHER].any() else (0, 0)
        shapes = (*by_age, TERMS + n), (*by_age, TARGETS + len(tables.places)), (*others, n)
        sums = cls._make(np.zeros(shape) for shape in [(1,), (n,), (n, n), *shapes])
        _add_sums(rows, effects, tables, *_scratch(rows), sums)
        return sums

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        return cls(*(sum(same[1:], same[0]) for same in zip(*parts, strict=True)))


class ScoreTables(NamedTuple):
    """Some directions of the baseline's parameters, along the last axis."""

    cumulative: Floats  # [AFFECTED or OTHER, place, age]: the slopes of the cumulative hazards.
    of_jumps: Floats  # [transition, age]: the slopes of the log hazard.
    transitions: Ints  # [state, to]: the row of `of_jumps`.


def scores(
    rows: Rows, first: int, stop: int, effects: Effects, tables: AgeTables, slopes: ScoreTables
) -> Floats:
    """[row, direction] of some rows. The score of beta is added to the first directions."""
    out = np.zeros((stop - first, slopes.cumulative.shape[-1]))
    _add_scores(rows, first, effects, tables, slopes, *_scratch(rows), out)
    return out


def _scratch(rows: Rows) -> tuple[Floats, Ints]:
    """For the entries of a row's x that are not 0, and their columns."""
    n = len(rows.numbers) + len(rows.levels)
    return np.ones(n), np.arange(n, dtype=np.uint64)


@inline
def _log_factor(rows: Rows, row: int, effects: Effects, x: Floats, columns: Ints) -> float:
    n_numbers, total = len(effects.centres), 0.0
    for k in range(n_numbers):
        x[k] = (rows.numbers[k, row] - effects.centres[k]) * effects.inverse_scales[k]
        total += x[k] * effects.beta[k]
    for k in range(len(effects.first_columns)):
        columns[n_numbers + k] = effects.first_columns[k] + rows.levels[k, row]
        total += effects.beta[columns[n_numbers + k]]
    return min(total, _LARGEST_LOG)


@bare_loop
def _g(h: float) -> tuple[float, float, float]:
    if h < _SERIES_BELOW:
        return h * (h / 24 - 1 / 2), h / 12 - 1 / 2, 1 / 12
    leaves = -np.expm1(-h)
    odds = (1 - leaves) / leaves
    return np.log(leaves / h), odds - 1 / h, 1 / (h * h) - odds / leaves


@bare_loop
def _add_sums(
    rows: Rows, effects: Effects, tables: AgeTables, x: Floats, columns: Ints, sums: Sums
) -> None:
    spans, u, value = rows.spans, np.uint64, 0.0
    changes, jumps = sums.changes, sums.jumps
    for row in range(len(spans.offsets) - 1):
        if spans.offsets[row] == spans.offsets[row + 1]:
            continue
        log_factor = _log_factor(rows, row, effects, x, columns)
        w, slope, curvature = np.exp(log_factor), 0.0, 0.0
        for span in range(spans.offsets[row], spans.offsets[row + 1]):
            state, to = u(spans.states[u(span)]), u(spans.targets[u(span)])
            if tables.places[state] < 0:
                continue
            place, count = u(tables.places[state]), spans.counts[u(span)]
            entry, age = u(spans.entries[u(span)]), u(spans.exits[u(span)])
            if entry < age:
                weighted = count * w
                expected = weighted * (
                    tables.cumulative[place, age] - tables.cumulative[place, entry]
                )
                value, slope, curvature = value - expected, slope - expected, curvature + expected
                changes[place, age, STAYS] += count
                changes[place, age, WEIGHTED] += weighted
                changes[place, entry, STAYS] -= count
                changes[place, entry, WEIGHTED] -= weighted
                for k in range(len(x)):
                    changes[place, age, u(TERMS) + columns[k]] += weighted * x[k]
                    changes[place, entry, u(TERMS) + columns[k]] -= weighted * x[k]
            if to == state:
                continue
            own, is_affected = w * tables.hazards[place, age, AFFECTED], tables.affected[state, to]
            g, g1, g2 = _g(own + tables.hazards[place, age, OTHER])
            weight = count * tables.weights[place, age]
            value += weight * (g + log_factor * is_affected)
            slope += weight * (is_affected + g1 * own)
            curvature -= weight * (g1 + g2 * own) * own
            jumps[place, age, G1] += count * g1
            jumps[place, age, G1W] += count * g1 * w
            jumps[place, age, G2] += count * g2
            jumps[place, age, G2W] += count * g2 * w
            jumps[place, age, G2WW] += count * g2 * w * w
            jumps[place, age, u(TARGETS) + to] += count
            part_of_a_stay = -count * (g1 + g2 * own) * w
            for k in range(len(x)):
                changes[place, age + u(1), u(TERMS) + columns[k]] += part_of_a_stay * x[k]
                changes[place, age, u(TERMS) + columns[k]] -= part_of_a_stay * x[k]
                if len(sums.of_others):
                    sums.of_others[place, age, columns[k]] += count * g2 * own * x[k]
        for k in range(len(x)):
            sums.score[columns[k]] += slope * x[k]
            for other in range(k + 1):
                sums.information[columns[k], columns[other]] += curvature * x[k] * x[other]
    sums.value[0] = value


@bare_loop
def _add_scores(
    rows: Rows,
    first: int,
    effects: Effects,
    tables: AgeTables,
    slopes: ScoreTables,
    x: Floats,
    columns: Ints,
    out: Floats,
) -> None:
    spans, u = rows.spans, np.uint64
    for row in range(first, first + len(out)):
        if spans.offsets[row] == spans.offsets[row + 1]:
            continue
        w, slope = np.exp(_log_factor(rows, row, effects, x, columns)), 0.0
        score = out[row - first]
        for span in range(spans.offsets[row], spans.offsets[row + 1]):
            state, to = u(spans.states[u(span)]), u(spans.targets[u(span)])
            place = u(tables.places[state])
            entry, age = u(spans.entries[u(span)]), u(spans.exits[u(span)])
            slope -= w * (tables.cumulative[place, age] - tables.cumulative[place, entry])
            for kind in range(len(slopes.cumulative)):
                table = slopes.cumulative[kind, place]
                _add_difference(score, w if kind == AFFECTED else 1.0, table[entry], table[age])
            if to == state:
                continue
            own = w * tables.hazards[place, age, AFFECTED]
            _, g1, _ = _g(own + tables.hazards[place, age, OTHER])
            slope += tables.weights[place, age] * (tables.affected[state, to] + g1 * own)
            for kind in range(len(slopes.cumulative)):
                table, factor = slopes.cumulative[kind, place], w if kind == AFFECTED else 1.0
                _add_difference(score, g1 * factor, table[age + u(1)], table[age])
            of_jump = slopes.of_jumps[slopes.transitions[state, to], age]
            for k in range(len(score)):
                score[k] += of_jump[k]
        for k in range(len(x)):
            score[columns[k]] += slope * x[k]


@inline
def _add_difference(total: Floats, factor: float, plus: Floats, minus: Floats) -> None:
    for k in range(len(total)):
        total[k] += factor * (plus[k] - minus[k])
