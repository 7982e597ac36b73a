"""What a fit has to say, in plain words. Text, JSON and the page all tell this one story."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite, nan
from typing import TYPE_CHECKING, Any

import xarray as xr

from smrel_xr.display.words import counted, duration, figure, percent, unit_name
from smrel_xr.errors import InputError, silenced
from smrel_xr.tables.account import NO_ROSTER, Count, entries, read_account

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit
    from smrel_xr.estimates.estimate import Estimate

MATERIAL_GAP = 0.02
FEW_FAILURES = 10
_MOST_REPAIR_STATES = 4


@dataclass(frozen=True)
class Line:
    """One indicator. `meaning` goes beside its value, or says why it has none."""

    key: str
    title: str
    unit: str
    meaning: str
    value: float = nan
    se: float = nan
    lower: float = nan
    upper: float = nan
    unexposed_mass: float = nan

    @property
    def available(self) -> bool:
        return isfinite(self.value)

    @property
    def value_text(self) -> str:
        return f"{figure(self.value, self.se)} {self.unit}".strip()

    @property
    def interval_text(self) -> str:
        if not isfinite(self.lower):
            return "not available"
        if self.lower == self.upper:
            return "no variation was seen"
        return f"{figure(self.lower, self.se)} to {figure(self.upper, self.se)}"


@dataclass(frozen=True)
class Findings:
    """`lines` has the available indicators first. None of this takes a pass over the data."""

    title: str
    trajectories: int
    horizon: int
    units: str
    confidence_level: float
    analysed: list[str]
    left_out: list[str]
    account: dict[str, Any]
    lines: list[Line]
    cautions: list[str]

    def to_json(self) -> dict[str, Any]:
        """Plain data, with None for every number that is not available."""
        numbers = ("value", "se", "lower", "upper", "unexposed_mass")
        indicators = {
            line.key: {name: n if isfinite(n := getattr(line, name)) else None for name in numbers}
            | {"title": line.title, "note": line.meaning}
            for line in self.lines
        }
        facts = {name: fact for name, fact in vars(self).items() if name not in ("title", "lines")}
        return facts | {"indicators": indicators}


def findings(fit: "Fit", confidence_level: float = 0.95) -> Findings:
    counts = fit.counts
    with silenced():
        writer = _Writer(fit, confidence_level)
        lines = [*writer.times_to_failure(), *writer.repairs()]
    title = f"{counted(fit.trajectories, 'unit')} over {duration(fit.horizon, fit.units)}"
    return Findings(
        title=title + (f" ({counts.attrs['group']})" if "group" in counts.attrs else ""),
        trajectories=fit.trajectories,
        horizon=fit.horizon,
        units=fit.units,
        confidence_level=confidence_level,
        analysed=list(_analysed(fit, counts)),
        left_out=list(_left_out(fit, counts)),
        account=read_account(counts.attrs),
        lines=sorted(lines, key=lambda line: not line.available),
        cautions=list(_cautions(fit, counts, {line.key: line for line in lines})),
    )


class _Writer:
    def __init__(self, fit: "Fit", confidence_level: float) -> None:
        self.fit, self.level = fit, confidence_level
        self.unit, self.window = unit_name(fit.units), duration(fit.horizon, fit.units)

    def line(
        self, key: str, title: str, estimate: "Estimate", meaning: str, unit: str | None = None
    ) -> Line:
        interval, mass = estimate.interval(self.level), float(estimate.unexposed_mass)
        numbers = {name: float(interval[name]) for name in ("value", "se", "lower", "upper")}
        if mass > self.fit.max_unexposed and not isfinite(numbers["value"]):
            meaning = (
                f"With probability {percent(mass)}, it depends on a state and age at which no "
                "unit was seen."
            )
        elif not isfinite(numbers["value"]):
            reason = (estimate.note or "").rpartition(" is NaN")[2].partition(": ")[2]
            meaning = reason[:1].upper() + reason[1:]
        elif mass >= 1e-4 and isfinite(numbers["se"]):
            meaning += (
                f" It leaves out a {percent(mass)} chance of meeting an age that was not seen."
            )
        unit = self.unit if unit is None else unit
        return Line(key, title, unit, meaning.strip(), unexposed_mass=mass, **numbers)

    def times_to_failure(self) -> Iterator[Line]:
        fit, title = self.fit, f"Mean time to failure within {self.window}"
        survival = fit.reliability().sel(time=fit.horizon)
        yield self.line(
            "truncated_mttf",
            title,
            fit.mttf(restrict="calendar"),
            "This is not the full MTTF: a unit that outlasts the window counts as failing at its "
            f"end, and the share that does is {percent(float(survival))}.",
        )
        yield self._empirical()
        yield self._age_restricted("mttf", fit.horizon)
        if (
            not isfinite(float(fit.mttf()))
            and (cap := fit.largest_age_cap() or fit.horizon) < fit.horizon
        ):
            yield self._age_restricted(
                "mttf_at_largest_age_cap", cap, "That is the largest age cap that the data support."
            )
        yield self.line(
            "reliability", f"Probability of no failure in {self.window}", survival, "", ""
        )

    def _empirical(self) -> Line:
        key, title = "empirical_truncated_mttf", "The same seen directly, without the model"
        try:
            mean = self.fit.mttf(restrict="calendar", estimator="empirical")
        except InputError as error:
            return Line(key, title, self.unit, str(error))
        survival = float(self.fit.reliability(estimator="empirical").sel(time=self.fit.horizon))
        return self.line(
            key, title, mean, f"The share that outlasts the window is {percent(survival)}."
        )

    def _age_restricted(self, key: str, cap: int, remark: str = "") -> Line:
        limit, passing = duration(cap, self.fit.units), percent(self.fit.cap_probability(cap))
        return self.line(
            key,
            f"Mean time to failure, with an age cap of {limit}",
            self.fit.mttf(age_cap=cap),
            f"{remark} This is not the full MTTF, but a lower bound: the clock stops once a unit "
            f"has spent {limit} in one state. The probability of passing that age cap before "
            f"failing is {passing}.",
        )

    def repairs(self) -> Iterator[Line]:
        fit = self.fit
        repairable = [state for state in fit.down if state not in fit.absorbing]
        if not repairable:
            return
        failures = fit.intensity().cumsum().sel(time=fit.horizon)
        up = fit.availability().sel(time=fit.horizon)
        yield self.line(
            "expected_failures", f"Expected failures of a unit in {self.window}", failures, "", ""
        )
        yield self.line("availability", f"Probability of being up after {self.window}", up, "", "")
        yield self.line("mtbf", "Mean time between failures, within the window", fit.mtbf(), "")
        for state in repairable[:_MOST_REPAIR_STATES]:
            key, which = (
                ("mttr", "") if len(repairable) == 1 else (f"mttr[{state}]", f" from {state!r}")
            )
            still_down = 1 - float(fit.maintainability(state).sel(time=fit.horizon))
            cut = f"Repairs are cut off at {self.window}; {percent(still_down)} last longer."
            yield self.line(
                key, f"Mean time to repair{which}", fit.mttr(state), cut * (still_down >= 1e-4)
            )


def _up(fit: "Fit") -> list[Any]:
    return [state for state in fit.states if state not in fit.down]


def _jumps(counts: xr.Dataset, origin: Any, to: Any) -> int:
    steps = counts["transitions"].sel(state=list(origin), to=list(to))
    return round(float(steps.sum()))


def _analysed(fit: "Fit", counts: xr.Dataset) -> Iterator[str]:
    if "known_rows" in counts:
        yield "A known model: its exact values, with the errors that so many units would give."
    if source := counts.attrs.get("source"):
        yield f"From {source}."
    roles = {"Up": _up(fit), "Down": fit.down, "Never left": fit.absorbing}
    yield " ".join(f"{role}: {', '.join(map(repr, own))}." for role, own in roles.items() if own)
    failures, repairs = _jumps(counts, _up(fit), fit.down), _jumps(counts, fit.down, _up(fit))
    at_risk = [state for state in fit.states if state not in fit.absorbing]
    steps = counted(_jumps(counts, at_risk, fit.states), "step")
    yield f"{counted(failures, 'failure')} and {counted(repairs, 'repair')} in {steps} at risk."
    if started_down := round(float(counts["initial"].sel(state=list(fit.down)).sum())):
        yield f"Down at time 0, so with a time to failure of 0: {counted(started_down, 'unit')}."


def _left_out(fit: "Fit", counts: xr.Dataset) -> Iterator[str]:
    account = read_account(counts.attrs)
    for line in Count:
        if line.remark and (found := entries(account, line.key)):
            yield f"In reading the table, {line.key}: {sum(found):,}. {line.remark.for_report()}"
    observed, n_times = counts["observed"].to_numpy(), fit.horizon + 1
    if missing := int(fit.trajectories * n_times - observed.sum()):
        yield (
            f"{counted(missing, 'observation')} missing "
            f"({percent(missing / fit.trajectories / n_times)}), with "
            f"{counted(int(fit.trajectories - observed[-1]), 'unit')} not seen at the end. What "
            "was seen of them counts; going missing is taken to say nothing about failing."
        )
    if late := int(fit.trajectories - observed[0]):
        yield (
            f"{counted(late, 'unit')} not seen at time 0, and so in neither the mix of starting "
            "states nor the direct estimate."
        )
    if unknown := int(counts["unknown_age_steps"]):
        yield (
            f"{counted(unknown, 'step')} at an unknown age: after a gap, or at the start of a "
            "running fleet, the time spent in a state is unknown until the next change."
        )


def _cautions(fit: "Fit", counts: xr.Dataset, lines: dict[str, Line]) -> Iterator[str]:
    if entries(read_account(counts.attrs), NO_ROSTER):
        yield (
            "The log came with no list or count of the fleet. Units that never failed are "
            "therefore missing, and the fleet looks worse than it is."
        )
    failures = _jumps(counts, _up(fit), fit.down)
    if failures < FEW_FAILURES:
        yield (
            f"With {counted(failures, 'failure')} counted, the intervals of the means are too "
            "narrow. Those of the probabilities still hold."
        )
    model, seen = lines["truncated_mttf"], lines["empirical_truncated_mttf"]
    if running := int(counts["aged_starts"] + counts["unknown_starts"]):
        yield (
            f"The fleet was already running ({counted(running, 'unit')} not new at time 0), so the "
            "states at time 0 are a cross-section. The model describes a unit that starts such a "
            "state afresh, and the direct estimate the fleet as it was. For a new unit, name its "
            "state with start=."
        )
    elif abs(gap := model.value - seen.value) > max(MATERIAL_GAP * seen.value, 2 * seen.se):
        yield (
            f"The model's mean ({model.value_text}) is {percent(abs(gap) / seen.value)} "
            f"{'above' if gap > 0 else 'below'} the one seen directly ({seen.value_text}). Units "
            "differ, conditions changed, or a repaired unit is not like a new one. Trust the "
            "direct figure; the model checks (fit.check(), or the report) tell more."
        )
