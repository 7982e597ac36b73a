"""One indicator across groups: a table, contrasts and a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Array, Floats
from smrel_xr.display.terminal import describe_comparison
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.default_limits import limits_of
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.inference.contrasts import (
    Limits,
    LimitsAt,
    contrast_critical_value,
    equal_values,
    equal_within_limits,
    independent_difference,
)
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.wald import WaldTest
from smrel_xr.messages import Option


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
        The chi-square test that the compared groups are all equal, from the same limits.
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
    method: str,
    rng: Rng,
) -> Comparison:
    is_normal = arguments.one_of("method", method, ("beta", "gaussian")) == "gaussian"
    each = [_normal(own) if is_normal else limits_of(own._quantity) for own in estimates.values()]
    table = _table(estimates, np.array(units), _together(each)(two_sided(level)), min_units)
    indicator = next(iter(estimates.values())).name
    table.attrs = {"attribute": attribute, "indicator": indicator, "confidence_level": level}
    compared = table.isel(group=table["compared"].to_numpy())
    if left_out := len(estimates) - compared.sizes["group"]:
        warn(f"{left_out} of {len(estimates)} groups are not compared; the table says why.")
    limits = _together(list(compress(each, table["compared"].data)))
    contrasts = _contrasts(compared, limits, reference, arguments.generator(rng))
    if is_normal:
        return Comparison(
            table, contrasts, equal_values(compared["value"].data, compared["se"].data)
        )
    return Comparison(table, contrasts, equal_within_limits(limits))


def _normal(estimate: Estimate) -> LimitsAt:
    value, se = estimate._statistic.value, estimate._statistic.se
    return lambda z: Limits(value, se, value - z * se, value + z * se)


def _together(each: Sequence[LimitsAt]) -> LimitsAt:
    return lambda z: Limits(*np.reshape([own(z) for own in each], (-1, len(Limits._fields))).T)


def _table(
    by_group: Mapping[Any, Estimate], units: Array, limits: Limits, min_units: int
) -> xr.Dataset:
    estimates, widths = list(by_group.values()), _widths(limits)
    notes = [_note(*row, min_units) for row in zip(units, estimates, widths, strict=True)]
    variables = {
        "units": ("group", units),
        **_columns("group", limits, estimates[0].value.attrs),
        "compared": ("group", (units >= min_units) & (widths > 0)),
        "note": labels("group", notes),
    }
    return xr.Dataset(variables, {"group": labels("group", list(by_group))})


def _widths(limits: Limits) -> Floats:
    with np.errstate(invalid="ignore"):
        return limits.upper - limits.lower


def _note(units: int, estimate: Estimate, width: float, min_units: int) -> str:
    if units == 0:
        return "The group has no units."
    if np.isnan(width):
        return estimate.note or "The indicator is not available."
    if units < min_units:
        return f"Fewer than {min_units} units."
    if width == 0:
        return "No variation was seen, so there is no standard error."
    return estimate.note or ""


def _columns(dim: str, limits: Limits, attrs: Any) -> dict[str, Any]:
    return {name: (dim, column, attrs) for name, column in limits._asdict().items()}


def _contrasts(
    groups: xr.Dataset, limits: LimitsAt, reference: Any, rng: np.random.Generator
) -> xr.Dataset:
    names, level = groups["group"].to_numpy(), groups.attrs["confidence_level"]
    if reference is None:
        first, second = np.triu_indices(len(names), 1)
    elif reference in (listed := names.tolist()):
        first = np.delete(np.arange(len(names)), listed.index(reference))
        second = np.full_like(first, listed.index(reference))
    else:
        raise InputError(
            Option("reference", reference), f" is not among the compared groups, {listed[:10]}."
        )
    # The widths stand for the errors, since a group without a failure has no standard error.
    widths = groups["upper"].data - groups["lower"].data
    errors = widths if np.isfinite(widths).all() else np.ones(len(names))
    critical_value = contrast_critical_value(errors, first, second, level, rng)
    wider = np.array(limits(critical_value))
    with np.errstate(invalid="ignore"):
        gaps = independent_difference(Limits(*wider[:, first]), Limits(*wider[:, second]))
    return xr.Dataset(
        _columns("contrast", gaps, groups["value"].attrs),
        {"first": ("contrast", names[first]), "second": ("contrast", names[second])},
        {"critical_value": critical_value, "confidence_level": level},
    )
