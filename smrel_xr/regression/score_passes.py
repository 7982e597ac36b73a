"""The later passes of a regression. Each takes the blocks as rows, and only sums come back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import Scanner
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import Label
from smrel_xr.regression.covariates import Covariates
from smrel_xr.regression.sandwich import Meat
from smrel_xr.regression.spans import Rows, Spans
from smrel_xr.regression.step_sums import AgeTables, Effects, ScoreTables, Sums, scores

_COVARIATES_CHANGED = "The covariates have changed since they were read. Call regress() again."
_PIECE = 1024  # The scores of so many units stay in the cache until they are multiplied.


class Wanted(NamedTuple):
    """The likelihood's sums on `tables`, if any, and the meat of these scores side by side.

    `with_constant` adds a last column of ones, which has no effect.
    """

    effects: Effects
    tables: AgeTables | None
    scores: Sequence[tuple[AgeTables, ScoreTables]] = ()
    with_constant: bool = False


class Found(NamedTuple):
    """What was not wanted is empty."""

    sums: Sums
    meat: Meat
    n_complete: int


@dataclass(frozen=True)
class RowReader:
    """Turns a block into rows, on a worker."""

    scanner: Scanner
    covariates: Covariates
    labels: Sequence[Sequence[Label]]
    is_regressed: Mask
    n_ages: int

    def __call__(self, block: Block, wanted: Wanted, *columns: Array) -> Found:
        values = self.covariates.values(columns).recoded(self.labels)
        is_complete = values.is_complete
        spans = Spans.of(self.scanner(block), self.is_regressed, is_complete)
        if (spans.exits + (spans.targets != spans.states)).max(
            initial=0
        ) > self.n_ages:  # The loops check no bounds.
            raise InputError(_COVARIATES_CHANGED)
        rows, effects = Rows(spans, values.numbers, values.levels), wanted.effects
        if wanted.with_constant:
            rows, effects = _with_constant(rows, effects)
        sums, meat = Sums._make(np.zeros((len(Sums._fields), 0))), Meat(np.zeros((0, 0)))
        if wanted.tables:
            sums = Sums.of(rows, effects, wanted.tables)
        if wanted.scores:
            if (clusters := values.clusters) is not None:
                clusters = np.where(spans.sizes > 0, clusters[0], -1), clusters[1]
            width = sum(slopes.cumulative.shape[-1] for _, slopes in wanted.scores)
            meat = Meat.of(_scores(rows, effects, wanted), width, clusters)
        return Found(sums, meat, int(np.count_nonzero(is_complete)))


def _with_constant(rows: Rows, effects: Effects) -> tuple[Rows, Effects]:
    """As a factor of one level."""
    first_columns = np.append(effects.first_columns, len(effects.beta))
    return (
        rows._replace(levels=np.pad(rows.levels, [(0, 1), (0, 0)])),
        effects._replace(beta=np.append(effects.beta, 0), first_columns=first_columns),
    )


def _scores(rows: Rows, effects: Effects, wanted: Wanted) -> Iterator[Floats]:
    for first, stop in rows.pieces(_PIECE):
        parts = [scores(rows, first, stop, effects, *tables) for tables in wanted.scores]
        yield parts[0] if len(parts) == 1 else np.hstack(parts)


def _total(parts: list[Found]) -> Found:
    sums, meats, counts = zip(*parts, strict=True)
    return Found(Sums.total(sums), Meat.total(meats), sum(counts))


@dataclass(frozen=True)
class Fleet:
    """The panel behind a regression, of whose units `n_complete` have every value."""

    panel: Panel
    reader: RowReader
    n_complete: int

    def read(self, wanted: Wanted) -> Found:
        arrays = self.reader.covariates.arrays(self.panel)
        found = self.panel.reduce(self.reader, _total, wanted, columns=arrays)
        if found.n_complete != self.n_complete:
            raise InputError(_COVARIATES_CHANGED)
        return found
