"""Survival tables: a row for each unit, with a time and a status for each event."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label, States
from smrel_xr.tables.account import Count, Problem
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.spells import Batch, Rows, Spells, ends, keep, one_row_a_unit


@dataclass(frozen=True)
class Event:
    state: Label
    time: str
    status: str | None = None  # without one, the event happened if it has a time


@dataclass(frozen=True)
class EventTimes(Layout):
    initial: Label
    events: tuple[Event, ...]
    follow_up: str

    trims_ragged_end = True
    can_continue = False
    stops_are_times = True
    unsuited = ("priority",)

    @property
    def columns(self) -> tuple[str, ...]:
        names = [name for event in self.events for name in (event.time, event.status) if name]
        return (self.follow_up, *names)

    @property
    def states(self) -> States:
        return States((self.initial, *(event.state for event in self.events)))

    def read(self, reading: Reading) -> Statements:
        statuses = [event.status and reading.flags(event.status) for event in self.events]
        # The time of an event that did not happen may hold anything.
        required = [
            True,
            *(status if isinstance(status, np.ndarray) else None for status in statuses),
        ]
        columns = (event.time for event in self.events)
        follow_up, *times = reading.times(self.follow_up, *columns, required=required)
        times = [
            time
            if event.status
            else reading.without_placeholders(event.time, time, follow_up, are_stops=False)
            for event, time in zip(self.events, times, strict=True)
        ]
        table = np.column_stack([np.full(len(follow_up), -np.inf), *times])
        stated = np.column_stack(
            [np.ones(len(table), dtype=bool)]
            + [
                ~np.isnan(time) if need is None else need
                for time, need in zip(times, required[1:], strict=True)
            ]
        )
        source, entry = np.nonzero(stated)
        spellings = [str(label) for label in self.states.labels]
        return Statements(
            table[stated], entry.astype(np.int16), spellings, follow_up[source], source
        )

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        plan = batch.plan
        rows = batch.evened(rows.take(np.argsort(rows["unit"], kind="stable")), "time", "stop")
        rows = one_row_a_unit(rows, batch)
        entered = entry_times(batch)
        is_initial = np.isinf(rows["time"])
        rows["time"][is_initial] = entered[rows["unit"][is_initial]]
        early = rows["time"] < (entered - plan.clock.rounding(entered))[rows["unit"]]
        rows["time"] = np.where(early, rows["time"], rows["time"].clip(min=entered[rows["unit"]]))
        outside = early | (rows["time"] > rows["stop"] + plan.clock.rounding(rows["stop"]))
        batch.report(Problem.BACKWARDS, rows[outside & is_initial])
        batch.report(Problem.OUTSIDE_FOLLOW_UP, rows[outside & ~is_initial])

        rows = batch.sort(rows)
        wins = ends(rows, "unit", "time")
        batch.account.add(Count.TIES, (~wins).sum())
        rows = keep(rows, wins)
        final = keep(rows, ends(rows, "unit"))
        # Follow-up that ends with an event is not a censoring: its last step shows the event.
        is_initial = final["code"] == plan.vocabulary.code(self.initial)
        closed = (final["time"] == final["stop"]) & ~is_initial
        closed |= plan.vocabulary.states.is_absorbing[final["code"]]
        rounds_up = np.zeros(batch.n_units, dtype=bool)
        rounds_up[final["unit"]] = closed
        return Spells(rows, entered, batch.per_unit(final, "stop", -np.inf), rounds_up)


def entry_times(batch: Batch) -> NDArray[Any]:
    """When each unit enters its initial state."""
    plan = batch.plan
    if plan.clock.dates and plan.origin is None and plan.settings.installed is None:
        raise InputError(
            "The times are dates, so time 0 must be given.",
            Advice(
                " Give ",
                Option("origin"),
                " for one date, or ",
                Option("installed"),
                " for a column with each unit's own.",
            ),
        )
    if plan.origin is None and plan.settings.installed and np.isnan(batch.installed).any():
        raise InputError(f"Some units have no {plan.settings.installed!r}, and so no time 0.")
    common = plan.origin if plan.clock.dates else min(0.0, plan.origin or 0.0)
    return np.where(np.isnan(batch.installed), common or 0.0, batch.installed)
