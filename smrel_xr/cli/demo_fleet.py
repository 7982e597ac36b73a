"""Made-up fleets: the drives of ``smrel demo``, and the machines of ``smrel simulate``."""

from math import exp
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from smrel_xr.api.fit import Model
    from smrel_xr.arrays import Array

DAYS = 365

# For each state, the Weibull scale (days) and shape of a stay in it, and where a unit goes next.
_STATES = {
    "ok": (92, 1.4, (0, 0.85, 0, 0.15)),
    "degraded": (26, 2.0, (0.35, 0, 0.55, 0.10)),
    "critical": (8, 2.0, (0.30, 0, 0, 0.70)),
    "failed": (5, 1.5, (1, 0, 0, 0)),
}


def fleet_model() -> "Model":
    """Machines that wear, fail and are repaired, in about ten sojourns a year."""
    import numpy as np

    from smrel_xr.api.fit import Model

    scale, shape, to = (np.array(column) for column in zip(*_STATES.values(), strict=True))
    wear = (np.arange(DAYS + 1) / scale[:, None]) ** shape[:, None]
    stays = np.exp(-np.diff(wear))[..., None]
    hazard = stays * np.eye(len(to))[:, None] + (1 - stays) * to[:, None]
    return Model([1, 0, 0, 0], hazard, down="failed", labels=list(_STATES), time_unit="day")


# For each vendor, the Weibull scale (days) and shape of a drive's life.
VENDORS = {"Acme": (9_000, 1.3), "Bolt": (3_200, 2.0), "Core": (60_000, 0.8)}
_OLDEST, _LATE_SHARE, _GAP_SHARE, _LONGEST_GAP = 4 * DAYS, 0.2, 0.1, 14


def drive_fleet(units: int) -> "xr.Dataset":
    """Drives of up to four years of age, watched for a year. Some come late, and some have gaps."""
    import dask.array as da
    import numpy as np

    from smrel_xr.panel.schema import States, Step, make_panel, rows_per_block

    rng = np.random.default_rng(0)
    vendor, is_late = rng.integers(len(VENDORS), size=units), rng.random(units) < _LATE_SHARE
    arrival = is_late * rng.integers(1, DAYS, units)
    age = ~is_late * rng.integers(_OLDEST, size=units)
    scale, shape = np.array(list(VENDORS.values()))[vendor].T
    life = scale * ((age / scale) ** shape + rng.exponential(size=units)) ** (1 / shape)
    failure = np.minimum(arrival + np.ceil(life - age), DAYS + 1)
    gap = arrival + rng.integers(1, DAYS, units)
    back = gap + (rng.random(units) < _GAP_SHARE) * rng.integers(1, _LONGEST_GAP + 1, units)
    days = np.column_stack([arrival, failure, gap, back]).astype(np.int16)
    blocks = da.from_array(days, chunks=(rows_per_block(DAYS + 1), -1))
    codes = blocks.map_blocks(_cells, chunks=(blocks.chunks[0], DAYS + 1), dtype=np.int8)
    return make_panel(
        codes,
        States(("ok", "failed")).with_roles("failed", "failed"),
        step=Step(1, "day"),
        entry_age=age,
        attributes={"vendor": np.array(list(VENDORS))[vendor]},
    )


def _cells(days: "Array") -> "Array":
    import numpy as np

    time, (arrival, failure, gap, back) = np.arange(DAYS + 1, dtype=np.int16), days.T[..., None]
    codes: Array = (time >= failure).view(np.int8)
    codes[(time < arrival) | ((time >= gap) & (time < back))] = -1
    return codes


def true_survival(vendor: str, days: int) -> float:
    scale, shape = VENDORS[vendor]
    return exp(-((days / scale) ** shape))
