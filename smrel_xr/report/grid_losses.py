"""What the step did to the records: failures that it lost, repairs and rates that it bent."""

from collections.abc import Iterator, Mapping
from typing import Any

from smrel_xr.display.words import counted, percent
from smrel_xr.fits.scope import Scope
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.account import Count, entries

_LOST, _BENT = 0.01, 0.05
_FEW_STEPS = 2  # Outages that last less than this on average are mostly the grid's making.
_FINER = Advice(" Use a finer ", Option("step"), ".")


def grid_cautions(scope: Scope, account: Mapping[str, Any], *, about_totals: bool) -> Iterator[str]:
    """Totals from a log's exact times are safe from the step, and only the estimates are bent."""
    if scope.observed.exact == about_totals:
        return
    faults = list(_against_exact(scope) if scope.observed.exact else _by_account(scope, account))
    if faults:
        effect = (
            "That bends the estimates, but not the totals, which come from the exact times."
            if scope.observed.exact
            else "That bends every figure here."
        )
        step = scope.clock.text(1)
        yield Message(f"On steps of {step}, {', and '.join(faults)}. {effect}", _FINER)


def _on_grid(scope: Scope) -> tuple[float, float, float, float]:
    """Failures, repairs, up time and down time."""
    states = scope.fit._context.states
    steps = scope.counts.all_transitions * ~states.is_absorbing[:, None]
    up, down = steps[~states.is_down], steps[states.is_down]
    return up[:, states.is_down].sum(), down[:, ~states.is_down].sum(), up.sum(), down.sum()


def _against_exact(scope: Scope) -> Iterator[str]:
    seen, (failures, repairs, up_time, down_time) = scope.observed, _on_grid(scope)
    if (lost := seen.failures - failures) > _LOST * seen.failures:
        yield (
            f"{lost:,.0f} of the {counted(seen.failures, 'failure')} "
            f"({percent(lost / seen.failures)}) are lost between steps"
        )
    elif failures and up_time and abs(bias := seen.up_time / up_time - 1) > _BENT:
        side = "short" if bias > 0 else "long"
        yield f"rounding makes the time at risk {percent(abs(bias))} too {side}"
    if repairs and seen.repairs and seen.down_time:
        rounded, exact = down_time / repairs, seen.down_time / seen.repairs
        if rounded > (1 + _BENT) * exact:
            yield (
                f"repairs seem to take {scope.clock.text(rounded)}, as short ones are lost or "
                "rounded up to a whole step"
            )


def _by_account(scope: Scope, account: Mapping[str, Any]) -> Iterator[str]:
    seen = scope.observed
    lost = sum(entries(account, Count.TOO_SHORT_DOWN.key))
    if lost > _LOST * (seen.failures + lost):
        yield f"the table's {counted(lost, 'outage')} that lie between two steps are lost"
    if account and seen.repairs and 0 < seen.down_time < _FEW_STEPS * seen.repairs:
        yield "most outages last one step, so any shorter than that are lost or rounded up"
