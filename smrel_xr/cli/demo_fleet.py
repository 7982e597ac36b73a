"""The made-up fleet of ``smrel demo``, ``smrel simulate`` and the benchmarks."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smrel_xr.api.fit import Model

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
