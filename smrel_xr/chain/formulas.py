"""The reliability indicators. Each is a formula in a few primitives, which carry its gradient."""

from dataclasses import dataclass, replace

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.chain.aalen_johansen import calendar_curves
from smrel_xr.chain.aged_start import aged_curves
from smrel_xr.chain.differentiable import Differentiable, stack
from smrel_xr.chain.law import Chain
from smrel_xr.chain.passage import passage_series
from smrel_xr.chain.renewal import Rewards, renewal_curves

NO_FAILURES = "no failure is expected within the horizon, since none was seen."
NO_SPREAD = "the time has no variance, and so no skewness or kurtosis."
TOO_NARROW = "the time varies so little beside its mean that rounding would decide its shape."
TOO_LARGE = "moments of such an order are too large for floating point."
NO_SURVIVORS = "from some time on, no unit is left that has not failed."
NO_END = (
    "some units never fail under these hazards, or only at absurd ages: no failure was seen, a "
    "state that is up is never left, or the hazard dies away."
)
LAST_SPANS = 100  # Of an endless chain's rows: those in which the age grows by a factor of e.


@dataclass(frozen=True)
class System:
    """A chain, and what we ask of it: which states are down, where it starts, and until when."""

    chain: Chain
    down: Mask
    horizon: int
    start: int | None = None
    start_age: int = 0

    @property
    def up(self) -> Mask:
        return ~self.down


def occupancy(system: System) -> Differentiable:
    """[state, time]: P(Z_m = i)."""
    return _time_in(system, np.eye(len(system.down)))


def availability(system: System) -> Differentiable:
    """P(up at m), m = 0..M."""
    return _time_in(system, system.up[None])[0]


def reliability(system: System) -> Differentiable:
    """P(T_D > m), m = 0..M."""
    return _time_in(system, system.up[None], inside=system.up)[0]


def intensity(system: System) -> Differentiable:
    """The DTIHT r(m) = P(up at m - 1, down at m), m = 1..M."""
    return _jumps(system, system.up, system.down[None])[0, 1:]


def intensity_by_mode(system: System) -> Differentiable:
    """[down state, time]: the DTIHT, split by the state that the failure leads to."""
    return _jumps(system, system.up, np.eye(len(system.down))[system.down])[:, 1:]


def incidence(system: System) -> Differentiable:
    """[time, down state]: P(T_D <= m, and the first failure led to that state), m = 0..M."""
    modes = np.eye(len(system.down))[system.down]
    at_start = _time_in(replace(system, horizon=1), modes)[:, :1]
    return (_jumps(system, system.up, modes, inside=system.up).cumsum() + at_start).swap_last(0)


def failure_rate(system: System) -> Differentiable:
    """P(T_D = m) / R(m - 1), m = 1..M."""
    first_failure = _jumps(system, system.up, system.down[None], inside=system.up)[0, 1:]
    return first_failure.over(reliability(system)[:-1], NO_SURVIVORS)


def maintainability(system: System) -> Differentiable:
    """P(up again within m steps), m = 0..M, for a system that starts down."""
    return _jumps(system, system.down, system.up[None], inside=system.down)[0].cumsum()


def time_per_failure(system: System, states: Mask) -> Differentiable:
    """The expected time in `states` over steps 0..M-1, per failure expected in 1..M."""
    time = _time_in(system, states[None])[0, :-1].sum()
    return time.over(intensity(system).sum(), NO_FAILURES)


def mttr(system: System, age_cap: int) -> Differentiable:
    """The age-restricted mean time until up, for a system that starts down."""
    return passage_series(system.chain, system.down, system.start, age_cap, 1.0, 1)[1]


def pgf(system: System, age_cap: int, z: float) -> Differentiable:
    """E z^T_{D,M}."""
    return passage_series(system.chain, system.up, system.start, age_cap, z, 0)[0]


def restricted_moments(system: System, order: int, age_cap: int) -> Differentiable:
    """The factorial moments 1..order of the age-restricted time T_{D,M}."""
    series = passage_series(system.chain, system.up, system.start, age_cap, 1.0, order)
    return series[1:] * np.arange(1.0, order + 1).cumprod()


def full_moments(system: System, order: int) -> Differentiable:
    """The factorial moments of T_D itself, on a chain whose rows go on to absurd ages."""
    survival = system.chain.survival[system.up, :-1]
    reached = min(int(np.count_nonzero(survival.any(axis=0))) + 1, survival.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        moments = restricted_moments(system, order, reached)
        sooner = restricted_moments(system, order, min(reached, survival.shape[1] - LAST_SPANS))
    settled = np.isclose(sooner.value, moments.value, rtol=1e-6)
    if settled.all():
        return moments
    return replace(moments * np.where(settled, 1, np.nan), problem=NO_END)


def truncated_moments(system: System, order: int) -> Differentiable:
    """The factorial moments of min(T_D, M): k times the sum over n < M of (n)_{k-1} R(n)."""
    times = np.arange(float(system.horizon))
    falling = np.cumprod([np.ones_like(times), *(times - k for k in range(order - 1))], axis=0)
    weights = np.arange(1, order + 1)[:, None] * falling
    return reliability(replace(system, horizon=system.horizon - 1)).linear(weights)


def within_range(factorial_moments: Differentiable) -> Differentiable:
    """The moments, with NaN for those whose squares would overflow."""
    too_large = ~(np.abs(factorial_moments.value) < 1e150)
    if factorial_moments.problem or not too_large.any():
        return factorial_moments
    return (factorial_moments * np.where(too_large, np.nan, 1)).with_problem(TOO_LARGE)


def variance(factorial_moments: Differentiable) -> Differentiable:
    """F_2 + F_1 - F_1^2, which is 0 where it is no more than rounding error."""
    mean = factorial_moments[0]
    result = factorial_moments[1] + mean - mean**2
    return result * 0.0 if result.value < 1e-14 * result.magnitude else result


def moment_summary(factorial_moments: Differentiable) -> Differentiable:
    """Mean, standard deviation, skewness and Pearson kurtosis, from four factorial moments."""
    stirling = np.array([[1.0, 0, 0, 0], [1, 1, 0, 0], [1, 3, 1, 0], [1, 7, 6, 1]])
    raw = factorial_moments.linear(stirling)
    mean, spread = raw[0], variance(factorial_moments)
    third = raw[2] - mean * raw[1] * 3 + mean**3 * 2
    fourth = raw[3] - mean * raw[2] * 4 + mean**2 * raw[1] * 6 - mean**4 * 3
    shape = [_standardized(third, spread, 3), _standardized(fourth, spread, 4)]
    return stack([mean, spread**0.5, *shape])


def _standardized(central: Differentiable, spread: Differentiable, order: int) -> Differentiable:
    """A central moment is a difference of far larger raw ones, and may drown in their rounding."""
    scale = spread ** (order / 2)
    result = central.over(scale, NO_SPREAD)
    if np.abs(central.value) + scale.value < 1e-11 * central.magnitude:
        return (result * np.nan).with_problem(TOO_NARROW)
    return result


def _time_in(system: System, states: Mask | Floats, inside: Mask | None = None) -> Differentiable:
    """For each row of `states`, the probability of being in one of them at each time."""
    n_curves, s = states.shape
    return _curves(system, states * 1.0, np.zeros((n_curves, s, s)), inside)


def _jumps(
    system: System, origin: Mask, targets: Mask | Floats, inside: Mask | None = None
) -> Differentiable:
    """For each row of `targets`, the probability of a jump to one of them from `origin`."""
    on_jump = origin[None, :, None] * targets[:, None, :] * 1.0
    return _curves(system, np.zeros(targets.shape), on_jump, inside)


def _curves(
    system: System, in_state: Floats, on_jump: Floats, inside: Mask | None
) -> Differentiable:
    rewards = Rewards(in_state, on_jump, np.ones_like(system.down) if inside is None else inside)
    if system.chain.calendar:
        return calendar_curves(system.chain, rewards)[:, : system.horizon + 1]
    if system.start is not None and system.start_age and not system.chain.absorbing[system.start]:
        return aged_curves(system.chain, rewards, system.start, system.start_age, system.horizon)
    return renewal_curves(system.chain, rewards, system.start, system.horizon)
