"""The values that each indicator can take."""

import numpy as np

from smrel_xr.arrays import Mask
from smrel_xr.estimates.ranges import Range
from smrel_xr.fits.context import FitContext, Target


def probabilities(indicator: str, context: FitContext) -> Range:
    exclusive = {
        "occupancy": ("state",),
        "incidence": ("mode",),
        "intensity": ("mode",) if context.has_repairs else ("mode", "time"),
        "hazard": ("to",),
        "kernel": ("duration", "to"),
    }
    return Range(0, 1, exclusive.get(indicator, ()))


def time_to_failure(target: Target, longest: float) -> Range:
    """It is 0 only for a unit that starts down."""
    return Range(0 if _starts_down(target) else 1, longest)


def longest_passage(inside: Mask, age_cap: float) -> float:
    """The age cap ends a sojourn, and so the whole time only where there is a single state."""
    return age_cap if inside.sum() == 1 else np.inf


def same(time: Range) -> Range:
    return time


def variance(time: Range) -> Range:
    return Range(0, (time.high - time.low) ** 2 / 4)


def factorial_moments(time: Range, order: int) -> Range:
    with np.errstate(over="ignore", invalid="ignore"):
        high = np.maximum(time.high - np.arange(order * 1.0), 0).cumprod()
    return Range(np.eye(1, order)[0] * time.low, np.nan_to_num(high, posinf=np.inf))


def moment_summary(time: Range) -> Range:
    widest = (time.high - time.low) / 2
    return Range(np.array([time.low, 0, -np.inf, 1]), np.array([time.high, widest, np.inf, np.inf]))


def time_per_failure(context: FitContext, target: Target, states: Mask) -> Range:
    """Each failure follows a step up, and is followed by less than the horizon."""
    if states.all():
        return Range(1 if context.has_repairs else context.horizon, np.inf)
    if (states & ~target.down).any():
        return Range(1, np.inf)
    return Range(0, np.inf if _starts_down(target) else context.horizon)


def _starts_down(target: Target) -> bool:
    return bool(target.source.chain.law(target.start)[target.down].any())
