"""What suits a fleet: which estimator to quote, from which start, and how far the data reach.

`smrel --help` reads this through the catalogue, so it imports no NumPy.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from math import floor, isfinite, log10, nan
from typing import TYPE_CHECKING, Any

from smrel_xr.display.scales import Clock
from smrel_xr.errors import InputError, silenced

if TYPE_CHECKING:
    from smrel_xr.arrays import Floats
    from smrel_xr.estimates.estimate import Estimate
    from smrel_xr.fits.base import FitBase
    from smrel_xr.fits.observed import Observed

MATERIAL_GAP = 0.02  # Between the model's mean and the one seen directly, as a share of the latter.
_NEARLY_ALL = 0.999
_FARTHEST, _MOST_STEPS = 10, 200_000  # How far a shape is followed: times the span, and at most.


class Basis(Enum):
    """What a figure assumes. Each assumes more than the one before."""

    OBSERVED = "observed"
    DIRECT = "direct"
    MODEL = "model"
    ASSUMED = "assumed"


@dataclass(frozen=True)
class Question:
    """What the reader asked for beyond the usual. Times are in steps."""

    until: int | None = None
    start_age: int | None = None
    quantiles: tuple[float, ...] = ()


@dataclass(frozen=True)
class Scope:
    """`may_pass` allows passes over the panel, and `failed_checks` is the verdict of `check()`.

    A group is told `like` its fleet, so that the groups' figures can be compared.
    """

    fit: "FitBase"
    question: Question = Question()
    may_pass: bool = False
    failed_checks: bool = False
    like: "Scope | None" = None

    @property
    def counts(self) -> Any:
        return self.fit._context.counts

    @cached_property
    def observed(self) -> "Observed":
        return self.fit.observed

    @property
    def takes_passes(self) -> bool:
        return self.may_pass and self.fit.has_trajectories

    @cached_property
    def is_repaired(self) -> bool:
        """Failures that were never repaired are told as final, though nobody said that they are."""
        if self.like:
            return self.like.is_repaired
        seen = self.observed
        return self.fit._context.has_repairs and (seen.repairs > 0 or seen.failures == 0)

    @cached_property
    def has_repair_times(self) -> bool:
        """In a list of failures, the one step that a unit is down is no time to repair."""
        from smrel_xr.tables.account import NO_REPAIR_TIMES, entries, read_account

        return not entries(read_account(self.fit._context.labelled.notes), NO_REPAIR_TIMES)

    @cached_property
    def clock(self) -> Clock:
        """A life in hours is one of running hours, which nobody counts in days."""
        step = self.fit._context.labelled.step
        return Clock(step.size, step.unit, step.unit == "hour" and not self.is_repaired)

    @property
    def has_years(self) -> bool:
        return self.clock.steps_in("year") is not None

    @property
    def rate_period(self) -> float:
        """Without years, rates are for a power of ten of the time unit in which few units fail."""
        if self.like:
            return self.like.rate_period
        size, seen = self.clock.size, self.observed
        steps = min(self.fit.horizon, max(seen.up_time, 1) / max(seen.failures, 1))
        return 10.0 ** floor(log10(steps * size)) / size

    @property
    def is_known_model(self) -> bool:
        return self.fit._context.labelled.known_rows is not None

    @property
    def is_by_age(self) -> bool:
        """Whether units are followed on the clock of their own age."""
        return bool(self.counts.units_by_age)

    @property
    def running(self) -> int:
        """The units that were not new at time 0, and are followed from then all the same."""
        return 0 if self.is_by_age else int(self.counts.aged_starts + self.counts.unknown_starts)

    @cached_property
    def working(self) -> list[int]:
        """The codes of the up states that can be left."""
        states = self.fit._context.states
        return [int(code) for code in (~states.is_down & ~states.is_absorbing).nonzero()[0]]

    @cached_property
    def exposure(self) -> "Floats":
        """The steps at risk in the up states, by age."""
        exposure: Floats = self.counts.exposure[self.working].sum(axis=0)
        return exposure

    @cached_property
    def has_one_life(self) -> bool:
        """With one up state and no repair, the per-age model is Kaplan-Meier's estimator by age."""
        return len(self.working) == 1 and not self.is_repaired and bool(self.exposure.any())

    @cached_property
    def estimator(self) -> str:
        """The direct one, unless only the model can answer."""
        if self.like:
            return self.like.estimator
        fit, asked = self.fit, self.question
        if fit.shapes or self.is_known_model or self.has_one_life or asked.start_age:
            return "matrix"
        if fit.down != fit._context.labelled.states.down or (asked.until or 0) > fit.horizon:
            return "matrix"
        has_older_ages = (
            self.is_by_age and not self.is_repaired and len(self.exposure) > fit.horizon
        )
        return "matrix" if has_older_ages and not self.failed_checks else "empirical"

    @property
    def model_basis(self) -> Basis:
        if self.fit.shapes:
            return Basis.ASSUMED
        return Basis.DIRECT if self.has_one_life and not self.is_known_model else Basis.MODEL

    @property
    def basis(self) -> Basis:
        """That of the life curve."""
        return Basis.DIRECT if self.estimator == "empirical" else self.model_basis

    @cached_property
    def start_age(self) -> int:
        """Unless one is asked for, the youngest age at which the life curve can start."""
        if self.question.start_age is not None:
            return self.question.start_age
        return int((self.exposure > 0).argmax()) if self.has_one_life and not self.fit.shapes else 0

    @cached_property
    def start(self) -> Any:
        """The commonest up state, where the fleet's own mix of starting states will not do."""
        if self.like:
            return self.like.start
        needs_state = self.start_age or not self.counts.initial.any()
        if self.estimator == "empirical" or not needs_state or not self.working:
            return None
        initial, exposure = self.counts.initial, self.counts.exposure
        return self.fit.states[max(self.working, key=lambda k: (initial[k], exposure[k].sum()))]

    @property
    def options(self) -> dict[str, Any]:
        return {"estimator": self.estimator, "start": self.start, "start_age": self.start_age}

    def survival(self, until: int) -> "Estimate":
        return self.fit.reliability(**self.options, until=until)

    @cached_property
    def curve(self) -> "Floats":
        """The values of `survival`, as far as there are any."""
        last = self.fit._context.reach(self.estimator)
        if self.fit.shapes:
            last = max(last, min(_FARTHEST * self._ages_seen, _MOST_STEPS))
        with silenced():
            values = self.survival(max(last, self.question.until or 0)).value
        known: Floats = values.to_numpy()[: int(values.notnull().cumprod().sum())]
        return known

    @property
    def reach(self) -> int:
        """The last time at which `survival` has a value, or -1."""
        return len(self.curve) - 1

    @cached_property
    def _ages_seen(self) -> int:
        """How far the data go, but for a few stray ages."""
        if self.is_repaired or not self.exposure.any():
            return self.fit.horizon
        total = self.exposure.cumsum()
        oldest = int((total >= _NEARLY_ALL * total[-1]).argmax()) + 1
        return max(oldest - self.start_age, self.fit.horizon)

    @cached_property
    def span(self) -> int:
        """How far to tell: to the time asked for, or to the end of the data or of life."""
        if self.question.until:
            return min(self.question.until, self.reach)
        last = self.reach
        if self.is_repaired:
            last = min(last, self.fit.horizon)
        elif self.fit.shapes or self.is_known_model:
            last = min(last, self._ages_seen)
        return min(last, int((self.curve > 1 - _NEARLY_ALL).sum()))

    @cached_property
    def times(self) -> list[int]:
        """Round times within the `span`, and the one asked for."""
        last = self.question.until
        if last is None and self.span == self.fit.horizon and self._most_stay_to_the_end:
            last = self.span
        return self.round_times(self.span, last)

    @property
    def _most_stay_to_the_end(self) -> bool:
        return bool(2 * self.counts.observed[-1] >= self.counts.trajectories) and not self.is_by_age

    def round_times(self, span: int, last: int | None) -> list[int]:
        times = self.clock.milestones(span)
        if last is None:
            return times or [span] * (span > 0)
        return [*(time for time in times if time < 0.85 * last), last]

    @cached_property
    def recurrences(self) -> "Estimate":
        return self.fit.mean_cumulative()

    @cached_property
    def recurrence_times(self) -> list[int]:
        """Round times up to which some units were watched."""
        span = int(self.recurrences.value.notnull().cumprod().sum()) - 1
        if self.question.until and self.question.until <= span:
            return self.round_times(self.question.until, self.question.until)
        is_whole = span == self.fit.horizon and self._most_stay_to_the_end
        return self.round_times(span, span if is_whole else None)

    @cached_property
    def age_cap(self) -> int | None:
        return self.fit.largest_age_cap(start=self.start)

    @cached_property
    def passing(self) -> float:
        return self.fit.cap_probability(self.age_cap, start=self.start) if self.age_cap else nan

    @cached_property
    def means(self) -> tuple["Estimate", "Estimate"] | None:
        """The mean within the window by the model and directly, if the two should agree."""
        if self.running or self.is_known_model or self.model_basis is Basis.DIRECT:
            return None
        try:
            with silenced():
                model = self.fit.mttf(restrict="calendar")
                seen = self.fit.mttf(restrict="calendar", estimator="empirical")
        except InputError:
            return None
        return (model, seen) if isfinite(float(model) - float(seen)) else None

    @cached_property
    def contradicts_model(self) -> bool:
        """The one check of the model that takes no pass."""
        if self.means is None:
            return False
        model, seen = self.means
        gap = abs(float(model) - float(seen))
        return gap > MATERIAL_GAP * float(seen) and gap > 2 * float(seen.se)

    @property
    def rejects_model(self) -> bool:
        return self.contradicts_model or self.failed_checks

    @property
    def quotes_model(self) -> bool:
        """Whether to show what only the model gives: if it was asked for, or checked and passed."""
        if self.estimator == "matrix":
            return True
        return self.means is not None and not self.rejects_model
