"""What ``smrel forecast`` prints."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING, Any

from smrel_xr.display.words import (
    counted,
    duration,
    figure,
    level,
    paragraph,
    percent,
    records,
    table,
    unit_name,
)
from smrel_xr.messages import printable

if TYPE_CHECKING:
    import xarray as xr

    from smrel_xr.forecasts.advice import Faults
    from smrel_xr.forecasts.fleet_totals import FleetOutlook

_REASONS = {
    "down": "already down",
    "unobserved": "not observed at the last step",
    "age_unknown": "in their state for an unknown time",
    "beyond_data": "would stay in a state for longer than the data cover",
    "no_covariates": "lack a covariate's value, or have a level that the regression never saw",
}
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Briefing:
    """`faults` are those of a per-age forecast, which `better_command` would not have."""

    ahead: "xr.Dataset"
    outlook: "FleetOutlook"
    hazard: str
    confidence_level: float
    service_level: float
    backtest: "xr.Dataset | None"
    faults: "Faults"
    better_command: str

    @property
    def has_limits(self) -> bool:
        return self.outlook.units_with_forecast > 0 and isfinite(self.outlook.expected_failures)

    @property
    def factor_variance(self) -> float | None:
        has_history = "rate_factor" in self.ahead
        return self.ahead["rate_factor"].attrs["factor_variance"] if has_history else None

    def to_json(self) -> dict[str, Any]:
        outlook, none = self.outlook, (None, None)
        lower, upper = outlook.interval(self.confidence_level) if self.has_limits else none
        return {
            **self.ahead.attrs,
            "trajectories": self.ahead.sizes["trajectory"],
            "statuses": outlook.units,
            "expected_failing_units": outlook.expected_failing_units,
            "expected_failures": outlook.expected_failures,
            "most_at_risk": outlook.most_at_risk.to_dict("records"),
            "hazard": self.hazard,
            "units_with_forecast": outlook.units_with_forecast,
            "extrapolated_units": outlook.extrapolated_units,
            "factor_variance": self.factor_variance,
            "confidence_level": self.confidence_level,
            "lower": lower,
            "upper": upper,
            "service_level": self.service_level,
            "spares": outlook.spares(self.service_level) if self.has_limits else None,
            "backtest": [] if self.backtest is None else records(self.backtest),
            "warnings": self.faults.sentences,
        }

    def lines(self) -> Iterator[str]:
        outlook, units = self.outlook, self.ahead.attrs["units"]
        if self.faults.sentences:
            advice = "A smooth hazard gives every unit that is up a forecast, from all failures:"
            yield paragraph(" ".join([*self.faults.sentences, advice]), indent="")
            yield f"\n  {printable(self.better_command)}\n"
        total, window = sum(outlook.units.values()), duration(self.ahead.attrs["within"], units)
        yield printable(f"Forecast for {counted(total, 'unit')}: the next {window}")
        if outlook.units_with_forecast:
            yield from map(paragraph, (self._expectation(), " ".join(self._basis())))
        else:
            yield paragraph("No unit has a forecast.")
        if left_out := [(f"{n:,}", _REASONS[why]) for why, n in self._left_out().items() if n]:
            yield f"\nMarked, and left out of the sums\n{table(('units', 'why'), left_out, '><')}"
        if outlook.units["unobserved"] > outlook.units_with_forecast:
            yield paragraph("If the units not observed are still in service, add --last-seen.")
        if self.backtest is not None:
            yield from self._backtest(self.backtest)
        if len(outlook.most_at_risk) and not self.faults.spoil_the_list:
            yield f"\nMost at risk\n{self._leaders(units)}"

    @property
    def _averaged(self) -> int:
        return self.outlook.units_with_forecast - self.outlook.units["ok"]

    def _left_out(self) -> dict[str, int]:
        counts = {why: self.outlook.units.get(why, 0) for why in _REASONS}
        return counts | {"age_unknown": counts["age_unknown"] - self._averaged}

    def _expectation(self) -> str:
        outlook = self.outlook
        failing, failures = outlook.expected_failing_units, outlook.expected_failures
        text = (
            f"Of the {counted(outlook.units_with_forecast, 'unit')} with a forecast, "
            f"{figure(failing)} are expected to fail."
        )
        if not self.has_limits:
            return f"{text} The data do not tell how often they would fail again."
        if figure(failures) != figure(failing):
            text += f" With repeated failures, that makes {figure(failures)} in all."
        lower, upper = outlook.interval(self.confidence_level)
        spares = counted(outlook.spares(self.service_level), "spare")
        return (
            f"{text} With {level(self.confidence_level)} probability there will be {lower:,} to "
            f"{upper:,} failures, and a stock of {spares} "
            f"covers them with {level(self.service_level)}."
        )

    def _basis(self) -> Iterator[str]:
        yield f"Hazard: {self.hazard}."
        if self._averaged:
            yield f"For {counted(self._averaged, 'unit')} of unknown age, the risk is an average."
        share = self.outlook.extrapolated_units / self.outlook.units_with_forecast
        if share > _NOTABLE_SHARE:
            yield (
                f"Of the units, {percent(share)} will reach ages outside the range seen, where the "
                "hazard is extrapolated. A smooth one holds its last level there, and its limits "
                "allow for its last trend going on. No limits allow for a new cause of failure."
            )
        if self.factor_variance:
            yield "Each unit's rate is scaled by its own record of failures."
        elif self.factor_variance == 0:
            yield "The units' records do not show that they differ, so history changes nothing."

    def _backtest(self, found: "xr.Dataset") -> Iterator[str]:
        limits = f"{level(self.confidence_level)} limits"
        header = ("from step", "units", "expected failures", limits, "happened", "concordance")
        windows = [row for row in records(found) if row["units"]]
        rows = [
            (
                f"{row['from_time']:,}",
                f"{row['units']:,}",
                figure(row["expected"]),
                f"{row['lower']:,.0f} to {row['upper']:,.0f}",
                f"{row['observed']:,}",
                f"{row['concordance']:.2f}" if isfinite(row["concordance"]) else "n/a",
            )
            for row in windows
        ]
        yield "\nBacktest: what this forecast would have said before, and what happened"
        yield table(header, rows, ">" * len(header))
        missed = sum(not row["lower"] <= row["observed"] <= row["upper"] for row in windows)
        verdict = (
            f"What happened was outside the limits in {missed} of {counted(len(rows), 'window')}: "
            "rates may be changing, or failures come together, so allow more than the limits say. "
        )
        yield paragraph(
            verdict * bool(missed) + "Concordance is the chance that a unit that failed was ranked "
            "above one that did not; 0.5 is a coin's."
        )

    def _leaders(self, units: str) -> str:
        steps, leaders = unit_name(units), self.outlook.most_at_risk
        columns = {
            "unit": leaders["trajectory"],
            "state": leaders["state"],
            f"{steps} in it": [f"{age:,}" if age >= 0 else "unknown" for age in leaders["age"]],
            "chance of failing": map(percent, leaders["failure_probability"]),
            f"expected {steps} up": map(figure, leaders["expected_up_time"]),
        }
        if self.factor_variance:
            columns["past failures"] = leaders["past_failures"]
        if "hazard_ratio" in leaders:
            columns["times the typical rate"] = map(figure, leaders["hazard_ratio"])
        rows = list(zip(*columns.values(), strict=True))
        return table(list(columns), rows, "<<".ljust(len(columns), ">"))
