"""The indicators that we show. A record here puts one in the summary, the page, the CSV tables,
the comparisons and the commands' choices. `smrel --help` reads it, so it imports no NumPy."""

from math import isfinite
from typing import TYPE_CHECKING, Any

from smrel_xr.display.words import percent
from smrel_xr.fits.fleet_catalogue import FLEET_INDICATORS, mean_lacks, suits_mean_in_window
from smrel_xr.fits.indicator_record import NEGLIGIBLE, Indicator, Kind, Use
from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.messages import Message

if TYPE_CHECKING:
    from smrel_xr.fits.base import FitBase

__all__ = ["INDICATORS", "Indicator", "Kind", "Use", "indicators", "repairable"]

_MOST_REPAIR_STATES = 4


def repairable(fit: "FitBase") -> list[Any]:
    return [state for state in fit.down if state not in fit.absorbing]


def _can_be_repaired(scope: Scope) -> bool:
    return bool(repairable(scope.fit))


def _window(scope: Scope) -> str:
    return scope.clock.text(scope.fit.horizon)


def _outlasting(scope: Scope) -> str:
    share = percent(float(scope.fit.reliability().value[-1]))
    return f"Not the full MTTF: the {share} that outlast the window count as failing at its end."


def _smaller_cap(scope: Scope) -> list[int]:
    fit = scope.fit
    cap = None if isfinite(float(fit.mttf())) else fit.largest_age_cap()
    return [cap] if cap and cap < fit.horizon else []


def _capped_title(scope: Scope, cap: int | None = None) -> str:
    return f"Mean time to failure, with an age cap of {scope.clock.text(cap or scope.fit.horizon)}"


def _capped_meaning(scope: Scope, cap: int | None = None) -> str:
    return (
        "Not the full MTTF, but a lower bound: the clock stops once a unit has spent that long in "
        f"one state, as {percent(scope.fit.cap_probability(cap))} do before they fail."
    )


def _repair_meaning(scope: Scope, state: Any) -> str:
    longer = 1 - float(scope.fit.maintainability(state).value[-1])
    cut = f"Repairs are cut off at {_window(scope)}; {percent(longer)} last longer."
    return cut if longer >= NEGLIGIBLE else ""


def _no_repair_times(scope: Scope, *_: Any) -> Message | None:
    return None if scope.has_repair_times else Message("the records give no times to repair.")


def _never(scope: Scope) -> bool:
    return False


_OF_REPAIRS: dict[str, Any] = {"applies": _can_be_repaired, "suits": _never}
_EVERYWHERE = Use.SUMMARY | Use.COMPARE | Use.HORIZON
INDICATORS = (
    *FLEET_INDICATORS,
    Indicator(
        "truncated_mttf",
        lambda scope: scope.fit.mttf(restrict="calendar"),
        lambda scope: f"Mean time to failure within {_window(scope)}, by the model",
        _outlasting,
        suits=lambda scope: scope.is_known_model and bool(mean_lacks(scope)),
    ),
    Indicator(
        "empirical_truncated_mttf",
        lambda scope: scope.fit.mttf(restrict="calendar", estimator="empirical"),
        lambda scope: f"Mean time to {'first ' * scope.is_repaired}failure within {_window(scope)}",
        lambda scope: (
            "Not the full MTTF: units that outlast the window count as failing at its end."
        ),
        suits=suits_mean_in_window,
        basis=lambda scope: Basis.DIRECT,
    ),
    Indicator(
        "mttf",
        lambda scope: scope.fit.mttf(),
        _capped_title,
        _capped_meaning,
        suits=_never,
        uses=_EVERYWHERE,
    ),
    Indicator(
        "mttf_at_largest_age_cap",
        lambda scope, cap: scope.fit.mttf(age_cap=cap),
        _capped_title,
        _capped_meaning,
        suits=_never,
        cases=_smaller_cap,
        names_lone_case=False,
        uses=Use.SUMMARY,
    ),
    Indicator(
        "reliability",
        lambda scope: scope.fit.reliability().sel(time=scope.fit.horizon),
        lambda scope: f"Probability of no failure in {_window(scope)}",
        kind=Kind.SHARE,
        suits=_never,
    ),
    Indicator(
        "expected_failures",
        lambda scope: scope.fit.intensity().cumsum().sel(time=scope.fit.horizon),
        lambda scope: f"Expected failures of a unit in {_window(scope)}",
        kind=Kind.NUMBER,
        **_OF_REPAIRS,
    ),
    Indicator(
        "availability",
        lambda scope: scope.fit.availability().sel(time=scope.fit.horizon),
        lambda scope: f"Probability of being up after {_window(scope)}",
        kind=Kind.SHARE,
        lacks=_no_repair_times,
        **_OF_REPAIRS,
    ),
    Indicator(
        "mtbf",
        lambda scope: scope.fit.mtbf(),
        lambda scope: "Mean time between failures, within the window",
        uses=_EVERYWHERE,
        **_OF_REPAIRS,
    ),
    Indicator(
        "mttr",
        lambda scope, state=None: scope.fit.mttr(state),
        lambda scope, state=None: (
            "Mean time to repair" + f" from {state!r}" * (len(repairable(scope.fit)) > 1)
        ),
        _repair_meaning,
        lacks=_no_repair_times,
        suits=_never,
        cases=lambda scope: repairable(scope.fit)[:_MOST_REPAIR_STATES],
        names_lone_case=False,
        uses=Use.SUMMARY | Use.HORIZON,
    ),
    Indicator("vttf", lambda scope: scope.fit.vttf(), uses=Use.HORIZON),
    Indicator("mean_up_time", lambda scope: scope.fit.mean_up_time(), uses=Use.HORIZON),
    Indicator("mean_down_time", lambda scope: scope.fit.mean_down_time(), uses=Use.HORIZON),
)


def indicators(use: Use) -> dict[str, Indicator]:
    return {indicator.key: indicator for indicator in INDICATORS if use & indicator.uses}
