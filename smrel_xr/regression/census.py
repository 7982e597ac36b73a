"""The first pass: the fleet's counts, the covariates' levels, and rows that fit in memory.

With factors alone those rows are the counts by level, and hold all that the likelihood needs. With
numbers they are a weighted sample of the units, which is the whole of a small fleet. For a large
one it gives a start so near the maximum that few passes are left to make.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask
from smrel_xr.counting.tally import Roles, Tally, add_tallies, tally_groups
from smrel_xr.estimates.sample import Scanner
from smrel_xr.jit import bare_loop
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import Label
from smrel_xr.regression import cell_counts
from smrel_xr.regression.covariates import MOST_LEVELS, Covariates, recode, too_many_levels
from smrel_xr.regression.spans import Rows, Spans, count_events
from smrel_xr.runs.base import digests
from smrel_xr.runs.splitmix import uniform

SAMPLE_UNITS, _SPANS_A_UNIT = 2**15, 8
_WORTH_ADDING = 2**18  # Spans wait until there are so many, since a table of counts is large.
UNITS, EVENTS = range(2)


class Census(NamedTuple):
    """Of consecutive blocks. Group 1 of the tally holds the units that lack a value."""

    tally: Tally
    digests: list[int]
    missing: Ints  # In the order of `Values.missing`.
    lowest: Floats
    highest: Floats
    labels: list[tuple[Label, ...]]
    by_level: list[Floats]  # For each factor, [UNITS or EVENTS, level].
    rows: list[Rows]  # Empty if the counts by level grew too large.
    is_whole: bool  # Whether the rows hold every unit.

    def relabelled(self, labels: list[tuple[Label, ...]]) -> "Census":
        """With other codes for the levels. One that is dropped must have no units."""
        if labels == self.labels:
            return self
        by_level = []
        for totals, old, new in zip(self.by_level, self.labels, labels, strict=True):
            (places,) = recode(np.arange(len(new), dtype=np.int32)[None], [new], [old])
            by_level.append(np.pad(totals, [(0, 0), (0, 1)])[:, places])
        rows = [own._replace(levels=recode(own.levels, self.labels, labels)) for own in self.rows]
        return self._replace(labels=labels, by_level=by_level, rows=rows)


def take_census(panel: Panel, scanner: Scanner, covariates: Covariates, affected: Mask) -> Census:
    """Its `rows` are one list entry, and its labels are those of the units that are used."""
    roles = Roles.of(panel.states.is_down, panel.states.is_absorbing)
    taker = _Taker(scanner, covariates, affected, roles, panel.n_units, not covariates.numbers)
    arrays = covariates.arrays(panel)
    census = taker.settled(panel.reduce(taker.of_block, taker.combine, columns=arrays), True)
    if not census.rows:
        taker = replace(taker, by_cell=False)
        census = taker.settled(panel.reduce(taker.of_block, taker.combine, columns=arrays), True)
    return census.relabelled([tuple(sorted(own, key=_numbers_first)) for own in census.labels])


def _numbers_first(label: Label) -> tuple[bool, Label]:
    return isinstance(label, str), label


@dataclass(frozen=True)
class _Taker:
    scanner: Scanner
    covariates: Covariates
    affected: Mask
    roles: Roles
    n_units: int
    by_cell: bool

    def of_block(self, block: Block, *columns: Array) -> Census:
        runs, values = self.scanner(block), self.covariates.values(columns)
        is_complete = values.is_complete
        spans = Spans.of(runs, np.asarray(self.affected.any(axis=1)), is_complete)
        events, used = np.empty(block.n_units), _true_ones(is_complete)
        count_events(spans, self.affected, events)
        by_level: list[Floats] = [
            np.array([np.bincount(codes[used], own, len(labels)) for own in (None, events[used])])
            for codes, labels in zip(values.levels, values.labels, strict=True)
        ]
        rows, is_whole = Rows(spans, values.numbers, values.levels), True
        if not self.by_cell:
            rows, is_whole = self._sample(block.start, rows, events > 0, by_level)
        census = Census(
            tally_groups(
                [(runs, (~is_complete).astype(np.intp), None)],
                self.roles,
                1 if is_complete.all() else 2,
            ),
            digests(runs, block.height),
            np.array([np.count_nonzero(own) for own in values.missing]),
            values.numbers[:, used].min(axis=1, initial=np.inf),
            values.numbers[:, used].max(axis=1, initial=-np.inf),
            values.labels,
            by_level,
            [rows],
            is_whole,
        )
        present = [
            tuple(labels[level] for level in np.flatnonzero(totals[UNITS]))
            for labels, totals in zip(values.labels, by_level, strict=True)
        ]
        return census.relabelled(self._checked(present))

    def _sample(
        self, start: int, rows: Rows, has_event: Mask, by_level: list[Floats]
    ) -> tuple[Rows, bool]:
        """The block's share of the sample. Units with an event or a rare level are favoured."""
        at_risk = np.flatnonzero(rows.spans.sizes)
        crowding = max(len(rows.spans.states) / (rows.n_rows * _SPANS_A_UNIT), 1)
        share = SAMPLE_UNITS / (self.n_units * crowding)
        if share >= 1:
            return rows.take(at_risk, np.ones(len(at_risk))), True
        quota = share * rows.n_rows
        chances = np.where(has_event, quota / max(int(has_event.sum()), 1), share)
        for codes, (units, _) in zip(rows.levels, by_level, strict=True):
            own = np.append(quota / np.maximum(units * np.count_nonzero(units), 1), 0)
            np.maximum(chances, own.take(codes), out=chances)
        draws = np.empty(rows.n_rows)
        _draw(start, draws)
        chosen = at_risk[(draws < chances)[at_risk]]
        return rows.take(chosen, 1 / np.minimum(chances[chosen], 1)), len(at_risk) == 0

    def _checked(self, labels: list[tuple[Label, ...]]) -> list[tuple[Label, ...]]:
        for name, own in zip(self.covariates.factors, labels, strict=True):
            if len(own) > MOST_LEVELS:
                raise too_many_levels(name, f"more than {MOST_LEVELS} levels")
        return labels

    def combine(self, parts: list[Census]) -> Census:
        by_factor = zip(*(part.labels for part in parts), strict=True)
        labels = self._checked([tuple(dict.fromkeys(sum(own, ()))) for own in by_factor])
        parts = [part.relabelled(labels) for part in parts]
        census = Census(
            add_tallies([part.tally for part in parts]),
            [own for part in parts for own in part.digests],
            np.sum([part.missing for part in parts], axis=0),
            np.min([part.lowest for part in parts], axis=0),
            np.max([part.highest for part in parts], axis=0),
            labels,
            [np.sum(own, axis=0) for own in zip(*(part.by_level for part in parts), strict=True)],
            [own for part in parts for own in part.rows] * all(part.rows for part in parts),
            all(part.is_whole for part in parts),
        )
        return self.settled(census, False)

    def settled(self, census: Census, is_last: bool) -> Census:
        """With its rows in one piece, if that is due."""
        if not self.by_cell:
            return census._replace(rows=[Rows.joined(census.rows)])
        n_spans = sum(len(own.spans.states) for own in census.rows)
        if not census.rows or not (is_last or n_spans >= _WORTH_ADDING):
            return census
        table = census.rows, [len(own) for own in census.labels], len(self.affected)
        size = cell_counts.table_size(*table)
        if size > cell_counts.MOST_BINS:
            return census._replace(rows=[])
        is_due = is_last or n_spans >= size / 2
        return census._replace(rows=[cell_counts.added_up(*table)]) if is_due else census


def _true_ones(mask: Mask) -> Mask | slice:
    """As an index, which copies nothing if all are true."""
    return slice(None) if mask.all() else mask


@bare_loop
def _draw(start: int, draws: Floats) -> None:
    for unit in range(len(draws)):
        draws[unit] = uniform(np.uint64(0), start + unit)
