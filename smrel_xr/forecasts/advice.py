"""When a forecast with one probability for each age says too little, or says it on noise."""

from typing import NamedTuple

import numpy as np

from smrel_xr.display.words import counted
from smrel_xr.fits.context import FitContext
from smrel_xr.forecasts.fleet_totals import FleetOutlook

_MANY, _FEW_JUMPS = 0.2, 5


class Faults(NamedTuple):
    sentences: list[str]
    spoil_the_list: bool


def per_age_faults(context: FitContext, outlook: FleetOutlook, within: int) -> Faults:
    """The list of units at risk is spoilt if it is noise, or leaves most units out."""
    if context.shapes:
        return Faults([], False)
    faults, units = [], outlook.units
    left_out = units["age_unknown"] + units["beyond_data"]
    if left_out > _MANY * (up := left_out + units["ok"]):
        faults.append(
            f"With one probability for each age, {left_out:,} of the {counted(up, 'unit')} that "
            "are up get no forecast, and the sums leave them out."
        )
    jumps = context.counts.transitions * (1 - np.eye(len(context.states)))[:, None]
    behind = [
        jumps[context.states.labels.index(state), age : age + within].sum()
        for state, age in zip(
            outlook.most_at_risk["state"], outlook.most_at_risk["age"], strict=True
        )
    ]
    if is_noise := bool(behind and np.median(behind) < _FEW_JUMPS):
        faults.append(
            f"The highest risks rest on fewer than {_FEW_JUMPS} failures each, so a list of the "
            "units most at risk would be noise."
        )
    return Faults(faults, is_noise or left_out > units["ok"])
