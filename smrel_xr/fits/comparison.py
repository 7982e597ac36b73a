"""One indicator across groups: a table, contrasts and a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Array
from smrel_xr.display.terminal import describe_comparison
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.inference.contrasts import contrast_critical_value, equal_values
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.wald import WaldTest


@dataclass(frozen=True, repr=False)
class Comparison:
    """One indicator across groups.

    Attributes
    ----------
    table
        By `group`: `units`, `value`, `se`, pointwise `lower` and `upper`, whether it was
        `compared`, and a `note` on why not.
    contrasts
        By `contrast`: `first` less `second`, with limits that hold for all contrasts at once.
    test
        The Wald test that the compared groups are all equal.
    """

    table: xr.Dataset
    contrasts: xr.Dataset
    test: WaldTest

    def __repr__(self) -> str:
        return describe_comparison(self.table, self.contrasts, self.test)


def compare(
    attribute: str,
    estimates: Mapping[Any, Estimate],
    units: Sequence[int],
    *,
    reference: Any,
    level: float,
    min_units: int,
    rng: Rng,
) -> Comparison:
    table = _table(attribute, estimates, np.array(units), level, min_units)
    compared = table.isel(group=table["compared"].to_numpy())
    if left_out := len(estimates) - compared.sizes["group"]:
        warn(f"{left_out} of {len(estimates)} groups are not compared; the table says why.")
    contrasts = _contrasts(compared, reference, level, arguments.generator(rng))
    return Comparison(table, contrasts, equal_values(compared["value"].data, compared["se"].data))


def _table(
    attribute: str, by_group: Mapping[Any, Estimate], units: Array, level: float, min_units: int
) -> xr.Dataset:
    estimates = list(by_group.values())
    value, se = np.array([(float(each), float(each.se)) for each in estimates]).T
    notes = [_note(*row, min_units) for row in zip(units, estimates, se, strict=True)]
    attrs = estimates[0].value.attrs
    variables = {
        "units": ("group", units),
        **_with_limits("group", value, se, two_sided(level), attrs),
        "compared": ("group", (units >= min_units) & (se > 0)),
        "note": labels("group", notes),
    }
    settings = {
        "attribute": attribute,
        "indicator": estimates[0].name,
        "confidence_level": level,
    }
    return xr.Dataset(variables, {"group": labels("group", list(by_group))}, settings)


def _note(units: int, estimate: Estimate, se: float, min_units: int) -> str:
    if units == 0:
        return "The group has no units."
    if np.isnan(se):
        return estimate.note or "The indicator is not available."
    if units < min_units:
        return f"Fewer than {min_units} units."
    return (
        "No variation was seen, so there is no standard error." if se == 0 else estimate.note or ""
    )


def _with_limits(
    dim: str, value: Any, se: Any, critical_value: float, attrs: Any
) -> dict[str, Any]:
    half = critical_value * se
    columns = {"value": value, "se": se, "lower": value - half, "upper": value + half}
    return {name: (dim, column, attrs) for name, column in columns.items()}


def _contrasts(
    groups: xr.Dataset, reference: Any, level: float, rng: np.random.Generator
) -> xr.Dataset:
    names, value, se = groups["group"].to_numpy(), groups["value"].data, groups["se"].data
    if reference is None:
        first, second = np.triu_indices(len(names), 1)
    elif reference in (listed := names.tolist()):
        first = np.delete(np.arange(len(names)), listed.index(reference))
        second = np.full_like(first, listed.index(reference))
    else:
        raise InputError(
            f"reference={reference!r} is not among the compared groups, {listed[:10]}."
        )
    critical_value = contrast_critical_value(se, first, second, level, rng)
    gap, gap_se = value[first] - value[second], np.hypot(se[first], se[second])
    return xr.Dataset(
        _with_limits("contrast", gap, gap_se, critical_value, groups["value"].attrs),
        {"first": ("contrast", names[first]), "second": ("contrast", names[second])},
        {"critical_value": critical_value, "confidence_level": level},
    )
