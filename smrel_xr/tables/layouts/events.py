"""Fault logs: a fault opens or closes, and a unit is down while any is open."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Option
from smrel_xr.panel.schema import UNOBSERVED, Label, States
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.layouts.base import UP_AND_DOWN, Layout, Reading, Statements
from smrel_xr.tables.parse.spellings import is_among
from smrel_xr.tables.parse.text import as_text, listing
from smrel_xr.tables.spells import (
    Batch,
    Plan,
    Rows,
    Spells,
    ends,
    keep,
    latest_where,
    preceded_by,
    starts,
)


@dataclass(frozen=True)
class Events(Layout):
    time: tuple[str, ...]
    event: str
    opens: tuple[Label, ...]
    closes: tuple[Label, ...]

    # Two faults can open at one instant. Only the other columns tell them from a repeated row.
    reads_every_column = True
    unsuited = ("priority",)

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.time, self.event

    @property
    def states(self) -> States:
        return UP_AND_DOWN

    @property
    def covers_fleet(self) -> bool:
        return True

    def read(self, reading: Reading) -> Statements:
        frame, account = reading.sheet.frame, reading.sheet.account
        places, names = pd.factorize(as_text(frame[self.event]))
        kinds = is_among(names, self.opens) + 2 * is_among(names, self.closes)
        kind = kinds[places].astype(np.int16)
        account.add("opens", (kind == 1).sum())
        account.add("closes", (kind == 2).sum())
        account.add(Count.OTHER_EVENTS, (kind == 0).sum())
        if (kinds == 0).any():
            account.facts["events ignored"] = listing(sorted(names[kinds == 0]), most=8)
        [time] = reading.times(reading.joined(self.time), required=[kind > 0])
        others = [name for name in frame.columns if isinstance(name, int)]
        return Statements(time, kind, ["", "down", "up"], stop=_fingerprints(frame[others]))

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        plan = batch.plan
        up, down = plan.vocabulary.code("up"), plan.vocabulary.code("down")
        rows = batch.evened(keep(rows, rows["code"] != UNOBSERVED), "time")
        # At one instant faults open first: the order of such rows then makes no difference.
        rows = rows.take(np.lexsort((rows["stop"], rows["code"] == up, rows["time"], rows["unit"])))
        still_open = batch.carried_in(rows)
        rows = preceded_by(still_open[still_open["code"] == down], rows)
        rows = _without_repeats(rows, down, batch)

        open_before = starts(rows, "unit") & (rows["code"] == up)
        batch.account.add(Count.OPEN_BEFORE, open_before.sum())
        n_open = _open_faults(rows, down)
        batch.report(Problem.STRAY_CLOSE, rows[(n_open < 0) & (rows["code"] == up)])
        batch.account.add(Count.OPEN, n_open[ends(rows, "unit")].clip(min=0).sum())
        batch.account.add(Count.OVERLAPS, ((n_open > 1) & (rows["code"] == down)).sum())
        rows["code"] = np.where(n_open > 0, down, up)

        at_first = np.full(batch.n_units, up)
        at_first[rows["unit"][open_before]] = down
        until = np.full(batch.n_units, plan.table_end)
        return Spells(batch.on_background(rows, at_first), batch.log_starts(), until)

    def review(self, account: Account, plan: Plan) -> None:
        for name, labels in (("opens", self.opens), ("closes", self.closes)):
            if not account.counts[name] and account.counts[Count.OTHER_EVENTS]:
                raise InputError(
                    f"No row of {self.event!r} matches ",
                    Option(name, labels[0] if len(labels) == 1 else list(labels)),
                    f". It has {account.facts['events ignored']}.",
                )


def _fingerprints(others: pd.DataFrame) -> NDArray[np.float64]:
    """A number for each row, equal for rows whose cells are equal."""
    total = np.zeros(len(others), dtype=np.uint64)
    for _, column in others.items():
        total = (
            total * np.uint64(31)
            + pd.util.hash_pandas_object(as_text(column), index=False).to_numpy()
        )
    return (total >> np.uint64(11)).astype(np.float64)


def _open_faults(rows: Rows, down: int) -> NDArray[Any]:
    """How many of its unit's faults are open after each row. One was if the first row closes."""
    first = starts(rows, "unit")
    change = np.where(rows["code"] == down, 1, np.where(first, 0, -1))
    total = np.cumsum(change)
    return np.asarray(total - (total - change)[latest_where(first)])


def _without_repeats(rows: Rows, down: int, batch: Batch) -> Rows:
    """Drop repeated rows, except for units whose faults pair up only with them."""
    repeated = ~starts(rows, "unit", "time", "code", "stop")
    if repeated.any():
        sign = np.where(rows["code"] == down, 1, -1)
        with_them, without = (
            np.bincount(rows["unit"], weights) for weights in (sign, sign * ~repeated)
        )
        repeated &= ~((with_them == 0) & (without != 0))[rows["unit"]]
        batch.account.add(Count.DUPLICATES, repeated.sum())
    return keep(rows, ~repeated)
