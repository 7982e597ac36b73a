"""What a fit has to say, in plain words. Text, JSON and the page all tell this one story."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Any, Self

import xarray as xr

from smrel_xr.display.words import (
    Wording,
    counted,
    figure,
    level,
    limits_text,
    percent,
    unit_name,
    window,
)
from smrel_xr.errors import InputError, message_of, silenced
from smrel_xr.fits import catalogue
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.catalogue import NEGLIGIBLE, Indicator, Use
from smrel_xr.fits.checks import MATERIAL_MEAN_RATIO
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.account import NO_ROSTER, Count, entries, read_account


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
        if self.lower == self.upper:
            return "no variation was seen"
        return limits_text(self.lower, self.upper, self.se)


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

    def worded(self, word: Wording) -> Self:
        """For the command, or for a report."""
        lines = [replace(line, meaning=word(line.meaning)) for line in self.lines]
        return replace(self, lines=lines, cautions=list(map(word, self.cautions)))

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


def findings(fit: FitBase, confidence_level: float = 0.95) -> Findings:
    counts = fit.counts
    with silenced():
        lines = [
            _line(fit, confidence_level, indicator, key, case)
            for indicator in catalogue.indicators(Use.SUMMARY).values()
            for key, case in indicator.each(fit)
        ]
    title = window(fit.trajectories, fit.horizon, fit.units)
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


def _line(
    fit: FitBase, confidence_level: float, indicator: Indicator, key: str, case: tuple[Any, ...]
) -> Line:
    title, unit = indicator.title(fit, *case), unit_name(fit.units) if indicator.is_time else ""
    try:
        estimate = indicator.of(fit, *case)
    except InputError as error:
        return Line(key, title, unit, message_of(error))
    interval, mass = estimate.interval(confidence_level), float(estimate.unexposed_mass)
    numbers = {name: float(interval[name]) for name in ("value", "se", "lower", "upper")}
    if isfinite(numbers["value"]):
        meaning = indicator.meaning(fit, *case)
        if mass >= NEGLIGIBLE and isfinite(numbers["se"]):
            unseen = f"It leaves out a {percent(mass)} chance of meeting an age that was not seen."
            meaning = Message(meaning, " " if meaning else "", unseen)
    elif mass > fit.max_unexposed:
        meaning = (
            f"With probability {percent(mass)}, it depends on a state and age at which no unit "
            "was seen."
        )
    else:
        meaning = estimate._problem
        if isfinite(numbers["lower"]):
            least = (
                f"At the {level(confidence_level)} level it is at least {figure(numbers['lower'])}"
            )
            meaning = Message(f"{least} {unit}".rstrip(), ". ", meaning)
    return Line(key, title, unit, meaning, unexposed_mass=mass, **numbers)


def _up(fit: FitBase) -> list[Any]:
    return [state for state in fit.states if state not in fit.down]


def _jumps(counts: xr.Dataset, origin: Any, to: Any) -> int:
    steps = counts["transitions"].sel(state=list(origin), to=list(to))
    return round(float(steps.sum()))


def _analysed(fit: FitBase, counts: xr.Dataset) -> Iterator[str]:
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


def _left_out(fit: FitBase, counts: xr.Dataset) -> Iterator[str]:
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


def _cautions(fit: FitBase, counts: xr.Dataset, lines: dict[str, Line]) -> Iterator[str]:
    if entries(read_account(counts.attrs), NO_ROSTER):
        yield (
            "The log came with no list or count of the fleet. Units that never failed are "
            "therefore missing, and the fleet looks worse than it is."
        )
    model, seen = lines["truncated_mttf"], lines["empirical_truncated_mttf"]
    if running := int(counts["aged_starts"] + counts["unknown_starts"]):
        yield Message(
            f"The fleet was already running ({counted(running, 'unit')} not new at time 0), so the "
            "states at time 0 are a cross-section. The model describes a unit that starts such a "
            "state afresh, and the direct estimate the fleet as it was.",
            Advice(
                " For a new unit, name its state with ",
                Option("start"),
                ".",
                command=" For a new unit, name its state with Python's argument `start`.",
            ),
        )
    elif abs(gap := model.value - seen.value) > max(
        (MATERIAL_MEAN_RATIO - 1) * seen.value, 2 * seen.se
    ):
        yield Message(
            f"The model's mean ({model.value_text}) is {percent(abs(gap) / seen.value)} "
            f"{'above' if gap > 0 else 'below'} the one seen directly ({seen.value_text}). Units "
            "differ, conditions changed, or a repaired unit is not like a new one. Trust the "
            "direct figure.",
            Advice(
                " The model checks (fit.check(), or the report) tell more.",
                command=" The model checks (see --report) tell more.",
            ),
        )
