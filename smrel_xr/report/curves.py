"""The curves that the page and the CSV tables show, kept short enough for a quick band."""

from typing import TYPE_CHECKING

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.errors import silenced

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit
    from smrel_xr.estimates.estimate import Estimate


def main_curves(fit: "Fit", estimator: str = "matrix") -> dict[str, "Estimate"]:
    """By name. The curves about repair are there only if some down state can be left."""
    with silenced():
        intensity = fit.intensity(estimator=estimator)
        curves = {"reliability": fit.reliability(estimator=estimator), "intensity": intensity}
        if set(fit.down) - set(fit.absorbing):
            curves["availability"] = fit.availability(estimator=estimator)
            curves["expected_failures"] = intensity.cumsum()
    return curves


def spaced(size: int, most: int) -> Ints:
    """At most `most` evenly spaced positions among `size`, the first and the last included."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def thinned(estimate: "Estimate", dim: str, most: int) -> "Estimate":
    labels = estimate.value[dim].to_numpy()
    if len(labels) <= most:
        return estimate
    return estimate.sel(**{dim: labels[spaced(len(labels), most)]})
