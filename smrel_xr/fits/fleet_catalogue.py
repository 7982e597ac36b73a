"""The indicators that a summary leads with: what happened, and how long units last."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from smrel_xr.display.words import percent
from smrel_xr.fits.indicator_record import NEGLIGIBLE, Indicator, Kind, Use
from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.messages import Advice, Message, Option

if TYPE_CHECKING:
    from smrel_xr.estimates.estimate import Estimate

_MOST_MODES = 8
_FEW = 0.05  # A mean that leaves out the end of no more lives than this is near the full one.
_HIGH_RATE = 0.2  # From here, a rate is well above the share that fail in its period.
EXTRAPOLATE = Advice(
    " To go beyond the ages seen, assume a shape, as in fit.assume('weibull').",
    command=Message(" To go beyond the ages seen, add ", Option("hazard", "weibull"), "."),
)


def _afr_meaning(scope: Scope) -> str:
    seen, year = scope.observed, scope.clock.steps_in("year") or 1
    if scope.clock.keeps_unit:
        return "Failures per 8,760 hours at risk."
    is_high = not scope.is_repaired and seen.failures * year > _HIGH_RATE * seen.up_time
    return "Failures per year at risk, not the share of units that fail in a year." * is_high


def _rate_title(scope: Scope) -> str:
    period = scope.clock.text(scope.rate_period)
    return f"Failures per unit in {period}" if scope.is_repaired else f"Failure rate per {period}"


def _has_down_time(scope: Scope) -> bool:
    return scope.is_repaired and scope.has_repair_times and scope.observed.down_time > 0


def _time(scope: Scope, time: int | None) -> int:
    """Fits that are compared must share it, so by default it does not depend on their data."""
    return time or scope.question.until or scope.fit.horizon


def _survival(scope: Scope, time: int | None = None) -> "Estimate":
    return scope.survival(_time(scope, time)).sel(time=_time(scope, time))


def _survival_title(scope: Scope, time: int | None = None) -> str:
    time = _time(scope, time)
    if scope.is_repaired:
        return f"No failure in {scope.clock.text(time)}"
    return f"Survival to {scope.clock.text(scope.start_age + time)}"


def _survival_times(scope: Scope) -> list[int]:
    """Beside the failures so far, one time is enough."""
    has_recurrences = scope.is_repaired and scope.takes_passes
    return scope.times[-1:] if has_recurrences else scope.times


def _beyond_data(scope: Scope, time: int) -> Message | None:
    if time <= scope.reach:
        return None
    return Message(f"the data reach only {_farthest(scope)}.", *_way_beyond(scope))


def _farthest(scope: Scope) -> str:
    return scope.clock.text(scope.start_age + max(scope.reach, 0))


def _way_beyond(scope: Scope) -> list[Advice]:
    return [] if scope.fit.shapes or not scope.observed.failures else [EXTRAPOLATE]


def _shares(scope: Scope) -> Sequence[float]:
    usual = (0.5,) if scope.is_repaired else (0.1, 0.5)
    return scope.question.quantiles or (usual if scope.reach > 0 else ())


def _share(scope: Scope, q: float | None) -> float:
    return q or (*scope.question.quantiles, 0.1)[0]


def _quantile(scope: Scope, q: float | None = None) -> "Estimate":
    until = None if scope.fit.shapes else max(scope.reach, 1)
    return scope.fit.life_quantile(_share(scope, q), **scope.options, until=until)


def _quantile_title(scope: Scope, q: float | None = None) -> str:
    q = _share(scope, q)
    life = "time to first failure" if scope.is_repaired else "life"
    life = f"remaining {life}" if scope.start_age else life
    return f"Median {life}" if q == 0.5 else f"B{100 * q:g} {life} ({100 * q:g}% have failed)"


def _not_reached(scope: Scope, q: float) -> Message | None:
    if scope.reach < 1:
        return _beyond_data(scope, 1)
    if (failed := 1 - scope.curve[-1]) >= q - 1e-12:
        return None
    end = "" if scope.fit.shapes else ", where the data end"
    return Message(
        f"{f'only {percent(failed)}' if failed else 'none'} fail by {_farthest(scope)}{end}.",
        *_way_beyond(scope),
    )


def _modes(scope: Scope) -> list[Any]:
    """The commonest first. Seen directly, they take a pass."""
    fit, seen = scope.fit, scope.counts.all_transitions[scope.working].sum(axis=0)
    if len(fit.down) < 2 or scope.is_repaired or scope.span < 1:
        return []
    if scope.estimator == "empirical" and not scope.takes_passes:
        return []
    return sorted(fit.down, key=lambda mode: -seen[fit.states.index(mode)])[:_MOST_MODES]


def _mode_time(scope: Scope) -> int:
    return max(time for time in (*scope.times, 0) if time <= scope.span) or scope.span


def _incidence(scope: Scope, mode: Any) -> "Estimate":
    time = _mode_time(scope)
    return scope.fit.incidence(**scope.options, until=time).sel(time=time, mode=mode)


def _mean(scope: Scope) -> "Estimate":
    if scope.fit.shapes:
        return scope.fit.mttf(restrict=None, start=scope.start)
    return scope.fit.mttf(age_cap=scope.age_cap, start=scope.start)


def _mean_meaning(scope: Scope) -> str:
    if scope.fit.shapes or scope.passing < NEGLIGIBLE:
        return ""
    return f"A lower bound: {_reach_the_cap(scope)}, where the data end."


def _reach_the_cap(scope: Scope) -> str:
    cap = scope.clock.text(scope.age_cap or 0)
    return f"{percent(scope.passing)} reach an age cap of {cap} without a failure"


def mean_lacks(scope: Scope) -> Message | None:
    if scope.fit.shapes or scope.passing <= _FEW:
        return None
    reason = (
        f"too many outlast the data: {_reach_the_cap(scope)}."
        if scope.age_cap
        else "too few ages were seen."
    )
    return Message(reason, *_way_beyond(scope))


def _has_mean(scope: Scope) -> bool:
    return scope.quotes_model and not scope.start_age


def _suits_mean(scope: Scope) -> bool:
    """Of a model that could not be checked, it is still worth telling why it has no mean."""
    if scope.quotes_model or scope.start_age:
        return _has_mean(scope)
    return not (scope.rejects_model or scope.running) and bool(mean_lacks(scope))


def suits_mean_in_window(scope: Scope) -> bool:
    """It stands in for the full mean, if enough fail within the window for it to say anything."""
    if (_has_mean(scope) and not mean_lacks(scope)) or scope.start_age or scope.is_known_model:
        return False
    is_whole = scope.reach == scope.fit.horizon and not (scope.running and scope.has_one_life)
    return is_whole and scope.curve[-1] <= (0.5 if scope.has_one_life else 0.9)


_OBSERVED: dict[str, Any] = {"basis": lambda scope: Basis.OBSERVED}
_DIRECT: dict[str, Any] = {"basis": lambda scope: Basis.DIRECT}
_OF_LIFE: dict[str, Any] = {"basis": lambda scope: scope.basis}
FLEET_INDICATORS = (
    Indicator(
        "afr",
        lambda scope: scope.observed.afr(),
        lambda scope: "Failures per unit-year" if scope.is_repaired else "Annual failure rate",
        _afr_meaning,
        kind=Kind.RATE,
        applies=lambda scope: scope.has_years,
        **_OBSERVED,
    ),
    Indicator(
        "failures_per_step",
        lambda scope: scope.observed.afr("step"),
        _rate_title,
        kind=Kind.RATE_PER_STEP,
        suits=lambda scope: not scope.has_years,
        **_OBSERVED,
    ),
    Indicator(
        "observed_mtbf",
        lambda scope: scope.observed.mtbf(),
        lambda scope: "Mean time between failures (MTBF)",
        suits=lambda scope: scope.is_repaired,
        **_OBSERVED,
    ),
    Indicator(
        "observed_mttr",
        lambda scope: scope.observed.mttr(),
        lambda scope: "Mean time to repair (MTTR)",
        applies=_has_down_time,
        **_OBSERVED,
    ),
    Indicator(
        "observed_availability",
        lambda scope: scope.observed.availability(),
        lambda scope: "Availability",
        kind=Kind.SHARE,
        applies=_has_down_time,
        **_OBSERVED,
    ),
    Indicator(
        "mean_cumulative",
        lambda scope, time=None: scope.recurrences.sel(time=_time(scope, time)),
        lambda scope, time=None: f"Failures per unit by {scope.clock.text(_time(scope, time))}",
        kind=Kind.NUMBER,
        applies=lambda scope: scope.is_repaired and scope.takes_passes,
        cases=lambda scope: scope.recurrence_times,
        **_DIRECT,
    ),
    Indicator(
        "survival",
        _survival,
        _survival_title,
        kind=Kind.SHARE,
        lacks=_beyond_data,
        cases=_survival_times,
        **_OF_LIFE,
    ),
    Indicator(
        "incidence",
        _incidence,
        lambda scope, mode: (
            f"Failed as {mode!r} by {scope.clock.text(scope.start_age + _mode_time(scope))}"
        ),
        kind=Kind.SHARE,
        cases=_modes,
        uses=Use.SUMMARY,
        **_OF_LIFE,
    ),
    Indicator(
        "life_quantile", _quantile, _quantile_title, lacks=_not_reached, cases=_shares, **_OF_LIFE
    ),
    Indicator(
        "mean_life",
        _mean,
        lambda scope: "Mean time to first failure" if scope.is_repaired else "Mean life (MTTF)",
        _mean_meaning,
        suits=_suits_mean,
        lacks=mean_lacks,
        uses=Use.SUMMARY,
    ),
)
