"""What the step did to the records: failures that it lost, repairs and rates that it bent."""

from collections.abc import Iterator, Mapping
from typing import Any

from smrel_xr.display.words import counted, percent
from smrel_xr.fits.scope import Scope
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.account import BETTER_STEP, STEP_BIAS, Count, entries

_LOST, _BENT = 0.01, 0.05
_FEW_STEPS = 2  # Outages that last less than this on average are mostly the grid's making.


def grid_cautions(scope: Scope, account: Mapping[str, Any], *, about_totals: bool) -> Iterator[str]:
    """Totals from a log's exact times are safe from the step, and only the estimates are bent."""
    if (exact := scope.observed.exact) == about_totals:
        return
    if faults := ", and ".join((_against_exact if exact else _by_account)(scope, account)):
        grid = f"steps of {scope.clock.text(1)}" if scope.clock.unit else "the grid of steps"
        effect = (
            "That bends these estimates. Quote the totals, which come from the exact times."
            if exact
            else "That bends every figure here."
        )
        yield Message(f"On {grid}, {faults}. {effect}", _better_step(scope, account))


def _better_step(scope: Scope, account: Mapping[str, Any]) -> Message:
    seen, again = scope.observed, " Read the table with "
    if steps := entries(account, BETTER_STEP):
        advice = Advice(again, Option("step", steps[0]), ".")
        return Message(f" A step of {steps[0]} would do.", advice)
    if not seen.exact:
        return Message(Advice(again, Option("step", "auto"), "."))
    # The reader names no step where none would keep more, as when failures come at the same time.
    is_lost = seen.failures - seen.on_steps.failures > _LOST * seen.failures
    return Message() if is_lost else Message(Advice(again, "a finer ", Option("step"), "."))


def _against_exact(scope: Scope, account: Mapping[str, Any]) -> Iterator[str]:
    exact, rounded = scope.observed, scope.observed.on_steps
    if (lost := exact.failures - rounded.failures) > _LOST * exact.failures:
        yield (
            f"{lost:,} of the {counted(exact.failures, 'failure')} "
            f"({percent(lost / exact.failures)}) are lost, being too short or too close"
        )
    elif bias := max(entries(account, STEP_BIAS), key=abs, default=0):
        side = "high" if bias > 0 else "low"
        yield f"rounding makes the failure rates {percent(abs(bias))} too {side}"
    if rounded.repairs and exact.repairs and exact.down_time:
        seeming = rounded.down_time / rounded.repairs
        if seeming > (1 + _BENT) * exact.down_time / exact.repairs:
            yield (
                f"repairs seem to take {scope.clock.text(seeming)}, as short ones are lost or "
                "rounded up to a whole step"
            )


def _by_account(scope: Scope, account: Mapping[str, Any]) -> Iterator[str]:
    seen, lost = scope.observed, sum(entries(account, Count.TOO_SHORT_DOWN.key))
    if lost > _LOST * (seen.failures + lost):
        yield f"the table's {counted(lost, 'outage')} that lie between two steps are lost"
    is_brief = seen.repairs and 0 < seen.down_time < _FEW_STEPS * seen.repairs
    if account and scope.has_repair_times and is_brief:
        yield "most outages last one step, so any shorter than that are lost or rounded up"
