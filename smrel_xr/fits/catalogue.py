"""The indicators that we show. A record here puts one in the summary, the page, the CSV tables,
the comparisons and the commands' choices. `smrel --help` reads it, so it imports no NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from math import isfinite
from typing import TYPE_CHECKING, Any

from smrel_xr.display.words import duration, percent
from smrel_xr.errors import silenced

if TYPE_CHECKING:
    from smrel_xr.estimates.estimate import Estimate
    from smrel_xr.fits.base import FitBase

NEGLIGIBLE = 1e-4  # A probability below this is not worth a remark.
_MOST_REPAIR_STATES = 4


class Use(Flag):
    SUMMARY = auto()  # also the JSON, the page and indicators.csv
    COMPARE = auto()
    HORIZON = auto()


@dataclass(frozen=True)
class Indicator:
    """One number. Its `key` names it in JSON, in CSV and on the command, and never changes.

    `of`, `title` and `meaning` take the fit. With `cases`, the summary has a line for each case,
    such as a state or an age, and they take that too; several cases are keyed ``key[case]``.
    """

    key: str
    of: Callable[..., "Estimate"]
    title: Callable[..., str] = lambda *_: ""
    meaning: Callable[..., str] = lambda *_: ""
    applies: Callable[["FitBase"], bool] = lambda fit: True
    cases: Callable[["FitBase"], Sequence[Any]] | None = None
    uses: Use = Use.SUMMARY | Use.COMPARE
    is_time: bool = True

    def each(self, fit: "FitBase") -> list[tuple[str, tuple[Any, ...]]]:
        """The key of each line, and the arguments that follow the fit."""
        if not self.applies(fit):
            return []
        if self.cases is None:
            return [(self.key, ())]
        cases = self.cases(fit)
        return [(f"{self.key}[{case}]" if len(cases) > 1 else self.key, (case,)) for case in cases]


@dataclass(frozen=True)
class Curve:
    """A curve over time. `of` takes the fit and the estimator, and `key` names the CSV file."""

    key: str
    of: Callable[["FitBase", str], "Estimate"]
    title: str
    axis: str
    caption: str
    applies: Callable[["FitBase"], bool] = lambda fit: True
    is_share: bool = False  # drawn in percent
    is_per_step: bool = False  # summed over periods, where a long curve is otherwise thinned


def repairable(fit: "FitBase") -> list[Any]:
    return [state for state in fit.down if state not in fit.absorbing]


def still_down(fit: "FitBase", state: Any) -> float:
    """The share of repairs that outlast the window."""
    return 1 - float(fit.maintainability(state).sel(time=fit.horizon))


def _has_repairs(fit: "FitBase") -> bool:
    return bool(repairable(fit))


def _window(fit: "FitBase") -> str:
    return duration(fit.horizon, fit.units)


def _outlasting(fit: "FitBase", estimator: str) -> str:
    return percent(float(fit.reliability(estimator=estimator).sel(time=fit.horizon)))


def _smaller_cap(fit: "FitBase") -> list[int]:
    cap = None if isfinite(float(fit.mttf())) else fit.largest_age_cap()
    return [cap] if cap and cap < fit.horizon else []


def _capped_title(fit: "FitBase", cap: int | None = None) -> str:
    return f"Mean time to failure, with an age cap of {duration(cap or fit.horizon, fit.units)}"


def _capped_meaning(fit: "FitBase", cap: int | None = None) -> str:
    return (
        "This is not the full MTTF, but a lower bound: the clock stops once a unit has spent "
        f"{duration(cap or fit.horizon, fit.units)} in one state. The probability of passing that "
        f"age cap before failing is {percent(fit.cap_probability(cap))}."
    )


def _repair_meaning(fit: "FitBase", state: Any) -> str:
    longer = still_down(fit, state)
    cut = f"Repairs are cut off at {_window(fit)}; {percent(longer)} last longer."
    return cut if longer >= NEGLIGIBLE else ""


_EVERYWHERE = Use.SUMMARY | Use.COMPARE | Use.HORIZON
INDICATORS = (
    Indicator(
        "truncated_mttf",
        lambda fit: fit.mttf(restrict="calendar"),
        lambda fit: f"Mean time to failure within {_window(fit)}",
        lambda fit: (
            "This is not the full MTTF: a unit that outlasts the window counts as failing at its "
            f"end, and the share that does is {_outlasting(fit, 'matrix')}."
        ),
    ),
    Indicator(
        "empirical_truncated_mttf",
        lambda fit: fit.mttf(restrict="calendar", estimator="empirical"),
        lambda fit: "The same seen directly, without the model",
        lambda fit: f"The share that outlasts the window is {_outlasting(fit, 'empirical')}.",
    ),
    Indicator("mttf", lambda fit: fit.mttf(), _capped_title, _capped_meaning, uses=_EVERYWHERE),
    Indicator(
        "mttf_at_largest_age_cap",
        lambda fit, cap: fit.mttf(age_cap=cap),
        _capped_title,
        lambda fit, cap: (
            f"That is the largest age cap that the data support. {_capped_meaning(fit, cap)}"
        ),
        cases=_smaller_cap,
        uses=Use.SUMMARY,
    ),
    Indicator(
        "reliability",
        lambda fit: fit.reliability().sel(time=fit.horizon),
        lambda fit: f"Probability of no failure in {_window(fit)}",
        is_time=False,
    ),
    Indicator(
        "expected_failures",
        lambda fit: fit.intensity().cumsum().sel(time=fit.horizon),
        lambda fit: f"Expected failures of a unit in {_window(fit)}",
        applies=_has_repairs,
        is_time=False,
    ),
    Indicator(
        "availability",
        lambda fit: fit.availability().sel(time=fit.horizon),
        lambda fit: f"Probability of being up after {_window(fit)}",
        applies=_has_repairs,
        is_time=False,
    ),
    Indicator(
        "mtbf",
        lambda fit: fit.mtbf(),
        lambda fit: "Mean time between failures, within the window",
        applies=_has_repairs,
        uses=_EVERYWHERE,
    ),
    Indicator(
        "mttr",
        lambda fit, state=None: fit.mttr(state),
        lambda fit, state: "Mean time to repair" + f" from {state!r}" * (len(repairable(fit)) > 1),
        _repair_meaning,
        cases=lambda fit: repairable(fit)[:_MOST_REPAIR_STATES],
        uses=Use.SUMMARY | Use.HORIZON,
    ),
    Indicator("vttf", lambda fit: fit.vttf(), uses=Use.HORIZON),
    Indicator("mean_up_time", lambda fit: fit.mean_up_time(), uses=Use.HORIZON),
    Indicator("mean_down_time", lambda fit: fit.mean_down_time(), uses=Use.HORIZON),
)
CURVES = (
    Curve(
        "reliability",
        lambda fit, estimator: fit.reliability(estimator=estimator),
        "Units with no failure yet",
        "Share of units",
        "The share that has not failed even once.",
        is_share=True,
    ),
    Curve(
        "intensity",
        lambda fit, estimator: fit.intensity(estimator=estimator),
        "When failures happen",
        "Failures per unit",
        "First failures and later ones alike.",
        is_per_step=True,
    ),
    Curve(
        "availability",
        lambda fit, estimator: fit.availability(estimator=estimator),
        "Units that are up",
        "Share of units",
        "The share that works at each time, repaired units included.",
        applies=_has_repairs,
        is_share=True,
    ),
    Curve(
        "expected_failures",
        lambda fit, estimator: fit.intensity(estimator=estimator).cumsum(),
        "Failures so far",
        "Failures per unit",
        "The number of failures that a unit has had, on average.",
        applies=_has_repairs,
    ),
)


def indicators(use: Use) -> dict[str, Indicator]:
    return {indicator.key: indicator for indicator in INDICATORS if use & indicator.uses}


def curves(fit: "FitBase", estimator: str = "matrix") -> dict[Curve, "Estimate"]:
    with silenced():
        return {curve: curve.of(fit, estimator) for curve in CURVES if curve.applies(fit)}
