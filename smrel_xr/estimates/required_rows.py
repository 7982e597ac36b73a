"""The rows that an estimate rests on, and what we say when some were never exposed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Mask
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.estimates.statistic import Statistic
from smrel_xr.messages import Message, Option

_MOST_NAMED, _NOTABLE_MASS = 4, 0.01


def table(rows: Sequence[tuple[FittedSample, Mask]]) -> xr.Dataset:
    """The steps at risk and the units seen, at some states and ages of each source."""
    columns: dict[str, list[Any]] = {name: [] for name in ("state", "age", "N", "D", "L")}
    for source, chosen in rows:
        states, ages = np.nonzero(chosen)
        columns["state"] += [source.labels[state] for state in states]
        columns["age"].append(ages)
        columns["N"].append(source.fitted.exposure[chosen])
        columns["D"].append(exposed_units(source)[chosen])
        columns["L"].append(np.full(len(ages), max(source.sample.n_units, 1)))
    age, exposure, units, size = (np.concatenate(columns[name]) for name in ("age", "N", "D", "L"))
    variables = {
        "exposure": ("row", exposure, {"long_name": "steps at risk"}),
        "exposed_units": ("row", units, {"long_name": "units seen at this age"}),
        "mean_exposure": ("row", exposure / size, {"long_name": "steps at risk a unit"}),
    }
    return xr.Dataset(variables, {"state": labels("row", columns["state"]), "age": ("row", age)})


def exposed_units(source: FittedSample) -> Array:
    # Where age is calendar time, a unit meets a row once at most.
    return source.fitted.exposure if source.exposed_units is None else source.exposed_units


def required(statistic: Statistic) -> list[tuple[FittedSample, Mask]]:
    return [
        (source, statistic.differentiable.required(source.chain)) for source in statistic.sources
    ]


def least_exposures(statistic: Statistic) -> dict[str, float]:
    rows = required(statistic)
    exposure = np.concatenate([source.fitted.exposure[chosen] for source, chosen in rows])
    units = np.concatenate([exposed_units(source)[chosen] for source, chosen in rows])
    least = {"least_exposure": exposure, "least_exposed_units": units}
    return {name: counts.min().item() if len(counts) else np.nan for name, counts in least.items()}


def unexposed_note(statistic: Statistic, name: str, way_out: Message) -> Message | None:
    """Which required rows have no exposure, how much rests on them, and what to do."""
    if not statistic.differentiable.unexposed_mass.any():
        return None
    named = [
        _name_rows(source, state, np.flatnonzero(ages))
        for source, chosen in required(statistic)
        for state, ages in enumerate(chosen & source.chain.unexposed)
        if ages.any()
    ]
    if not named:
        return None
    more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    lacking, size = np.count_nonzero(~statistic.supported), statistic.supported.size
    limit = Option("max_unexposed", statistic.max_unexposed)
    if lacking:
        what = "its standard error" if statistic.known.all() else "it"
        where = f" at {lacking:,} of {size:,} points" if size > 1 else ""
        outcome = Message("That is above ", limit, f", so {what} is NaN{where}.")
    elif not statistic.unknown_mass.any():
        return None
    else:
        outcome = Message(
            "That is within ",
            limit,
            ", so the value stands, and leaves out what would follow there.",
        )
    return Message(
        f"{name} depends on ages at which no unit was seen: "
        f"{', '.join(named[:_MOST_NAMED])}{more}. "
        f"The probability of reaching one is {statistic.differentiable.unexposed_mass.max():.3g}. ",
        outcome,
        way_out,
    )


def extrapolation_note(statistic: Statistic) -> str | None:
    """How much of an estimate rests on a shape alone, if that is enough to matter."""
    mass = statistic.extrapolated_mass[statistic.available]
    if not (matters := mass > _NOTABLE_MASS).any():
        return None
    where = f" at {matters.sum():,} of {len(mass):,} points" if len(mass) > 1 else ""
    return (
        f"This is extrapolated{where}: the probability of reaching an age outside the range seen "
        f"is {'up to ' * (len(mass) > 1)}{mass.max():.3g}. There, only the assumed shape speaks."
    )


def _name_rows(source: FittedSample, state: int, ages: Array) -> str:
    clock = "age" if source.scheme.kind == "sojourns" else "time"
    more = f" (and {len(ages) - 1:,} later)" if len(ages) > 1 else ""
    return f"state {source.labels[state]!r} at {clock} {ages[0]}{more}"
