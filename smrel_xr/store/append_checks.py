"""Whether new data fits a stored panel: its states, its clock and its units."""

from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.base import Panel
from smrel_xr.panel.codebook import check_labels, plain
from smrel_xr.panel.schema import States, Step
from smrel_xr.panel.time_axis import Clock
from smrel_xr.time_units import MONTHS_IN


def joint_states(old: States, new: States) -> States:
    """States matched by label. Labels that were sorted stay so, as a conversion leaves them."""
    kinds = [{isinstance(label, str) for label in states.labels} for states in (old, new)]
    if not kinds[0] & kinds[1]:
        raise InputError(
            f"The store's states are {list(old.labels)} and the new ones {list(new.labels)}. "
            "States are matched by label: name the new ones with ",
            Option("labels"),
            ".",
        )
    labels: list[Any] = [*old.labels, *(label for label in new.labels if label not in old.labels)]
    if len(kinds[0] | kinds[1]) == 1 and list(old.labels) == sorted(old.labels):
        labels.sort()
    check_labels(tuple(labels))
    for role in ("down", "absorbing"):
        ours, theirs = getattr(old, role), getattr(new, role)
        if ours and theirs and set(ours) & set(new.labels) != set(theirs) & set(old.labels):
            raise InputError(
                "The store has ",
                Option(role, list(ours)),
                " and the new data ",
                Option(role, list(theirs)),
                ".",
                Advice(" Make them agree, or leave ", Option(role), " out for the new data."),
            )
    return States(tuple(labels)).with_roles(old.down + new.down, old.absorbing + new.absorbing)


def check_step(old: Panel, new: Panel) -> None:
    if new.step not in (old.step, Step()) and not _same_length(old.step, new.step):
        raise InputError(
            f"The store's step is {old.step.units!r} and the new data's is {new.step.units!r}.",
            Advice(" Convert the new data with the store's ", Option("step"), "."),
        )


def _same_length(first: Step, second: Step) -> bool:
    start = "2001-01-01"
    ends = {Clock(step, start).time_at(1) for step in (first, second)}
    return (
        len(ends) == 1
        and None not in ends
        and (first.unit in MONTHS_IN) == (second.unit in MONTHS_IN)
    )


def check_origin(old: Clock, new: Clock) -> None:
    """New units must be on the store's clock, where both have one."""
    known = old.origin is not None and new.origin is not None
    if known and not _same_moment(old.time_at(0), new.time_at(0), old.step):
        raise InputError(
            f"The store starts at {old.origin} and the new units at {new.origin}.",
            Advice(" Convert them with ", Option("origin", old.origin), "."),
        )


def first_new_time(old: Panel, new: Panel) -> int:
    """The time of the store at which the new data starts. Data with no clock comes next."""
    clock, start = old.clock, new.clock.time_at(0)
    if clock.origin is None:
        clock = Clock(clock.step, 0)
    times = range(old.n_times, -1, -1)
    if start is None:
        found = new.clock.skipped or old.n_times
    else:
        found = next((t for t in times if _same_moment(clock.time_at(t), start, old.step)), -1)
    if found not in times:
        raise InputError(
            f"The new data starts at {new.clock.skipped if start is None else start}, which is "
            f"not a time of the store, nor the one after its last ({clock.time_at(old.n_times - 1)}"
            ").",
            Advice(" Convert the new data with that last time as ", Option("origin"), "."),
        )
    if found + new.n_times <= old.n_times:
        raise InputError(
            f"The store already reaches {clock.time_at(old.n_times - 1)}, and the new data "
            "has no later time. Was it appended before?"
        )
    return found


def _same_moment(first: Any, second: Any, step: Step) -> bool:
    if not (isinstance(first, pd.Timestamp) and isinstance(second, pd.Timestamp)):
        numbers = all(isinstance(time, int | float) for time in (first, second))
        return numbers and isclose(first, second, rel_tol=1e-14, abs_tol=1e-6 * step.size)
    if (first.tz is None) != (second.tz is None):
        return False
    # An origin keeps only its offset from UTC, which a clock change moves by an hour.
    on_the_wall = (
        step.unit in ("day", "week", *MONTHS_IN) and abs(first - second).total_seconds() <= 3600
    )
    return bool(
        first == second or (on_the_wall and first.tz_localize(None) == second.tz_localize(None))
    )


def match_units(old: Panel, new: Panel, dim: str) -> tuple[Any, NDArray[np.intp]]:
    """The ids of the joint panel, and the row in it of each new trajectory."""
    if (old.ids is None) != (new.ids is None):
        has, lacks = ("new data", "store") if old.ids is None else ("store", "new data")
        raise InputError(
            f"The {has} has ids, in its trajectory coordinate, and the {lacks} has none. "
            "Give ids to both or to neither."
        )
    if old.ids is None:
        if dim == "time" and old.n_units != new.n_units:
            raise InputError(
                f"The store has {old.n_units} trajectories and the new times have {new.n_units}. "
                "Without ids they are matched by position, so the numbers must agree."
            )
        return None, np.arange(new.n_units) + (old.n_units if dim == "trajectory" else 0)
    known, arrived = _comparable(_unique_ids(old, "store"), _unique_ids(new, "new data"))
    rows = known.get_indexer(arrived)
    if dim == "trajectory" and (rows >= 0).any():
        raise InputError(
            f"The store already has the unit {plain(arrived[rows >= 0][0])!r} "
            f"({(rows >= 0).sum()} of the new ids are taken). To add times, use dim='time'."
        )
    fresh = rows < 0
    rows[fresh] = len(known) + np.arange(fresh.sum())
    return known.append(arrived[fresh]).to_numpy(), rows


def _unique_ids(panel: Panel, owner: str) -> Any:
    ids = np.asarray(panel.ids)
    index = pd.Index(ids.astype(object) if ids.dtype.kind in "SUT" else ids)
    if index.has_duplicates:
        repeated = plain(index[index.duplicated()][0])
        raise InputError(f"The {owner} has the id {repeated!r} twice. Give each unit its own.")
    return index


def _comparable(first: Any, second: Any) -> tuple[Any, Any]:
    """Ids 7 and "A7" in one table are all text, so the same goes for two."""
    if pd.api.types.is_numeric_dtype(first) == pd.api.types.is_numeric_dtype(second):
        return first, second
    return first.astype(str), second.astype(str)
