"""The hazard by age, with the exposure that it rests on."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Floats
from smrel_xr.display.plots.canvas import (
    ABOVE,
    GREY,
    add_legend,
    axis_label,
    short_name,
    write_across,
)
from smrel_xr.display.plots.ribbons import (
    Ribbons,
    draw_curve,
    draw_line,
    is_a_move,
    series_name,
    split,
)
from smrel_xr.inference.critical_values import binomial_limits, two_sided

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from smrel_xr.estimates.estimate import Estimate

_MOST_SPARSE_AGES, _MOST_BINS = 60, 24
_JUMPS_IN_BIN = 10


def draw_hazard(ax: "Axes", estimate: "Estimate", limits: Ribbons, label: str | None) -> None:
    value, exposures = estimate.value, _exposures(estimate)
    only = None if "state" in value.dims else _selected_state(value, exposures)
    keys = [
        key
        for key, part in split(value.to_dataset(name="value"), "age")
        if is_a_move({"state": only} | key, part)
    ]
    if not keys:
        write_across(ax, "No move was seen")
        return
    states = [key.get("state", only) for key in keys]
    pool = any(
        _is_sparse(value.sel(k), exposures[state]) for k, state in zip(keys, states, strict=True)
    )
    found = xr.Dataset() if pool else limits.of(estimate)
    colors: dict[Any, Any] = {}
    for key, state in zip(keys, states, strict=True):
        name = series_name(key, label)
        if pool:
            x, found = _pooled(value.sel(key), exposures[state], limits, len(keys))
            draw_line(ax, x, found, name)
        else:
            draw_curve(ax, found.sel(key), "age", name)
        colors.setdefault(state, ax.lines[-1].get_color())
    if pool:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set(yscale="log", xlim=(0, None))
        ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(axis_label(value["age"]) + (", pooled" if pool else ""))
    ax.set_ylabel(
        "Probability of the move in one step" if "to" in value.dims else axis_label(value)
    )
    at_risk = _draw_exposures(ax, {state: exposures[state] for state in colors}, colors)
    add_legend(ax, [*at_risk, *limits.swatches(ax)], **ABOVE)


def _exposures(estimate: "Estimate") -> dict[Any, xr.DataArray]:
    rows, ages = estimate.required_rows.to_dataframe(), estimate.value["age"].to_numpy()
    return {
        state: own.set_index("age")["exposure"].reindex(ages, fill_value=0).to_xarray()
        for state, own in rows.groupby("state", sort=False)
    }


def _selected_state(value: xr.DataArray, states: Iterable[Any]) -> Any:
    """After sel(state=...), only the long name still says which it was."""
    said = f"{value.attrs['long_name']}, "
    named = [s for s in states if any(f" state {s}{end}" in said for end in (", ", " at "))]
    return max(named, key=lambda state: len(str(state)))


def _is_sparse(hazard: xr.DataArray, exposure: xr.DataArray) -> bool:
    jumps = (hazard * exposure).to_numpy()[exposure > 0]
    return len(jumps) > _MOST_SPARSE_AGES and bool(np.median(jumps) < _JUMPS_IN_BIN)


def _pooled(
    hazard: xr.DataArray, exposure: xr.DataArray, limits: Ribbons, n_moves: int
) -> tuple[Array, xr.Dataset]:
    """Jumps over exposure in bins of age, with binomial limits; Bonferroni's for the band."""
    seen = (exposure > 0).to_numpy()
    ages, trials = hazard["age"].to_numpy()[seen], exposure.to_numpy()[seen]
    jumps = hazard.to_numpy()[seen] * trials
    starts = _bin_starts(jumps)
    trials = np.add.reduceat(trials, starts).astype(float)
    rate = np.add.reduceat(jumps, starts) / trials
    columns = {"value": rate}
    for prefix, n_points in {"": 1, "band_": len(starts) * n_moves}.items():
        if limits.band or not prefix:
            critical_value = two_sided(limits.confidence_level, n_points)
            lower, upper = binomial_limits(rate, trials, critical_value)
            columns |= {f"{prefix}lower": lower, f"{prefix}upper": upper}
    edges = np.append(ages[starts], ages[-1] + 1)
    return np.repeat(edges, 2)[1:-1], xr.Dataset({n: ("bin", c) for n, c in columns.items()})


def _bin_starts(jumps: Floats) -> list[int]:
    """Bins that widen with age. One with too few jumps, or too few after it, joins the next."""
    before, starts = np.append(0, jumps.cumsum()), [0]
    for edge in np.unique(np.geomspace(1, len(jumps), _MOST_BINS).astype(int)):
        if min(before[edge] - before[starts[-1]], before[-1] - before[edge]) >= _JUMPS_IN_BIN:
            starts.append(int(edge))
    return starts


def _draw_exposures(
    ax: "Axes", exposures: dict[Any, xr.DataArray], colors: dict[Any, Any]
) -> list["Artist"]:
    twins = [twin for twin in ax.get_shared_x_axes().get_siblings(ax) if twin.get_gid() == "risk"]
    right = (
        next((t for t in twins if t.get_subplotspec() == ax.get_subplotspec()), None) or ax.twinx()
    )
    for state, exposure in exposures.items():
        right.plot(
            exposure["age"],
            exposure.where(exposure > 0),
            linestyle=":",
            color=colors[state] if len(colors) > 1 else GREY,
            label=f"at risk in {short_name(state)} (right)",
        )
    right.set(gid="risk", ylabel="Sojourns at risk", ylim=(0, 1.05 * right.dataLim.ymax))
    right.yaxis.set_major_formatter("{x:,.10g}")
    return list(right.get_legend_handles_labels()[0])
