"""Round steps: the one that `step="auto"` takes, and the one to advise where a step does harm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Step
from smrel_xr.tables.account import BETTER_STEP, RULE, STEP_BIAS, Account, Count
from smrel_xr.tables.log_totals import FAILURES, REPAIRS, UP_TIME
from smrel_xr.tables.size_checks import most_steps
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.step_costs import FINEST, OFF_GRID, ROUNDED_OFF, SHOWN
from smrel_xr.tables.time_grid import TableClock
from smrel_xr.tables.to_runs import Outcome
from smrel_xr.time_units import SECONDS_IN

TOLERANCE = 0.01
_ROUND_TIMES = {
    "day": (30, 7, 2, 1),
    "hour": (12, 6, 3, 2, 1),
    "minute": (30, 15, 10, 5, 2, 1),
    "second": (30, 15, 10, 5, 2, 1),
    "millisecond": (100, 10, 1),
}
_ROUND_NUMBERS = [float(f"{digit}e{power}") for power in range(12, -10, -1) for digit in (5, 2, 1)]
_FEWEST_STEPS, _FEWEST_IN_A_LIFE = 10, 100
_TRIAL_CHANGES = 4096  # of each batch, where the result is only advice


def _round_steps(clock: TableClock) -> dict[Step, float]:
    """From the coarsest, each with its length on the table's line of time."""
    if clock.dates or clock.time_unit in SECONDS_IN:
        steps = [Step(size, unit) for unit, sizes in _ROUND_TIMES.items() for size in sizes]
    else:
        steps = [Step(size, clock.time_unit) for size in _ROUND_NUMBERS]
    return {step: clock.length(step, "step") for step in steps}


def _trial_steps(plan: Plan, *, finer_only: bool) -> dict[Step, float]:
    """Round steps, with their lengths in the plan's steps."""
    own = plan.clock.length(plan.clock.step, "step")
    ratios = {step: length / own for step, length in _round_steps(plan.clock).items()}
    longest = 0.999 if finer_only else 1e4
    return {step: ratio for step, ratio in ratios.items() if 1e-5 < ratio < longest}


def as_argument(step: Step) -> str | float:
    if step.unit in SECONDS_IN:
        return f"{step.size:g} {step.unit}{'s' * (step.size != 1)}"
    return int(step.size) if step.size % 1 == 0 else step.size


def with_trials(plan: Plan, *, choosing: bool = False) -> Plan:
    """A plan under which each batch also tries the finest step, its own, and round ones."""
    ratios = _trial_steps(plan, finer_only=not choosing).values()
    sample = 2**62 if choosing else _TRIAL_CHANGES
    return replace(plan, trials=(FINEST, 1.0, *ratios), trial_changes=sample)


def with_step(plan: Plan, step: Step) -> Plan:
    return replace(plan, clock=replace(plan.clock, step=step))


def pilot(plan: Plan) -> Plan:
    """A plan to choose a step with. Its own step is a yardstick, of about a thousandth of all."""
    span = plan.table_end - (plan.earliest if plan.origin is None else plan.origin)
    span = span if span > 0 else abs(plan.table_end)
    lengths = _round_steps(plan.clock)
    step = min(lengths, key=lambda step: abs(np.log(lengths[step] * 1000 / (span or 1))))
    return with_trials(with_step(plan, step), choosing=True)


@dataclass(frozen=True)
class Trials:
    """What the whole table loses at the plan's step, and would at the round `steps`."""

    steps: dict[Step, float]
    costs: NDArray[Any]
    totals: NDArray[Any]
    span: float  # of the longest history, in the plan's steps
    n_units: int

    @classmethod
    def of(cls, plan: Plan, outcomes: Sequence[Outcome], *, choosing: bool = False) -> Self:
        return cls(
            _trial_steps(plan, finer_only=not choosing),
            np.sum([outcome.step_costs for outcome in outcomes], axis=0),
            np.sum([outcome.totals.sum(axis=0) for outcome in outcomes], axis=0),
            max(outcome.span for outcome in outcomes),
            sum(len(outcome.kept) for outcome in outcomes),
        )

    @property
    def losses(self) -> NDArray[Any]:
        """The share lost of the failures that some step can show."""
        shown = self.costs[:, SHOWN]
        return np.asarray((shown[0] - shown) / max(shown[0], 1))

    @property
    def biases(self) -> NDArray[Any]:
        """About how much too high the failure rates are, since survivors' times are rounded."""
        return np.asarray(self.costs[:, ROUNDED_OFF] / max(self.totals[UP_TIME], FINEST))

    def best(self) -> Step | None:
        """The coarsest step that does no harm, if one is within the limits of size."""
        n_steps = self.span / np.array([*self.steps.values()])
        fewest = _FEWEST_STEPS if self.totals[REPAIRS] else _FEWEST_IN_A_LIFE
        is_fine = (np.abs(self.biases[2:]) < TOLERANCE) & (n_steps >= fewest)
        is_exact = (self.costs[2:, OFF_GRID] == 0) & (self.costs[0, SHOWN] > 0) & (n_steps >= 2)
        does = (self.losses[2:] < TOLERANCE) & (is_fine | is_exact)
        does &= n_steps <= most_steps(self.n_units)
        return next((step for step, ok in zip(self.steps, does, strict=True) if ok), None)

    def finest(self) -> Step:
        limit = most_steps(self.n_units)
        allowed = [step for step, ratio in self.steps.items() if self.span / ratio <= limit]
        return allowed[-1] if allowed else next(iter(self.steps))

    def review(self, plan: Plan, account: Account) -> None:
        """Record and say what the plan's step costs, and which step would do."""
        failures, lost, bias = self.totals[FAILURES], self.losses[1], float(self.biases[1])
        # A bias well within the error of so few failures is no news.
        is_biased = failures >= 10 and abs(bias) > max(2 * TOLERANCE, 0.5 / np.sqrt(failures))
        advice: Any = ""
        if (lost >= TOLERANCE or is_biased) and (better := self.best()):
            account.facts[BETTER_STEP] = str(as_argument(better))
            advice = Advice(" Use ", Option("step", as_argument(better)), ".")
        if plan.settings.rule == "worst":
            account.facts[RULE] = "worst"
        if n_lost := account.counts[Count.LOST_FAILURES]:
            account.details[Count.TOO_SHORT] = Message(
                f" The steps, and so the curves, lack {n_lost:,} of the {failures:,.0f} failures; "
                "the observed totals have them all.",
                advice,
            )
        if is_biased:
            account.facts[STEP_BIAS] = round(bias, 3)
            account.warnings["bias"] = Message(
                "The step is long for these histories: rounding their ends to steps makes the "
                f"curves' failure rates about {abs(bias):.0%} too {'high' if bias > 0 else 'low'}.",
                advice,
            )
