"""All that one pass keeps of a panel. Each count is declared once, with its meaning."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Array, sum_padded

TOTALS = ("failures", "repairs", "up_time", "down_time")


class Declaration(NamedTuple):
    """A count that format 1 did not have says what it is `if_absent`, given those that it had."""

    dims: tuple[str, ...]
    meaning: str
    if_absent: Callable[[Mapping[str, Array]], float] | None


def _count(dims: str, meaning: str, if_absent: Any = None) -> Any:
    return field(metadata={"declaration": Declaration(tuple(dims.split()), meaning, if_absent)})


def _none(_: Mapping[str, Array]) -> float:
    return 0


def _unknown(_: Mapping[str, Array]) -> float:
    return np.nan


def _none_if_all_ages_known(counts: Mapping[str, Array]) -> float:
    return np.nan if counts["unknown_age_steps"] else 0


@dataclass(frozen=True)
class Counts:
    """The `first_` counts are Kaplan-Meier's, by the state in which a unit was first seen."""

    initial: Array = _count("state", "units that start in this state")
    transitions: Array = _count("state age to", "steps from this state and age to that state")
    late_entries: Array = _count("state age", "sojourns first seen at this age, above 0")
    exposed_units: Array = _count("state age", "units that took a step from this state and age")
    oldest_ages: Array = _count(
        "state oldest_age", "units whose oldest age in this state, below the horizon, is this"
    )
    first_failures: Array = _count("state time", "units from this state that first fail now")
    first_censored: Array = _count("state time", "units from this state lost now, unfailed")
    first_safe: Array = _count("state time", "units from this state absorbed now, unfailed")
    followed: Array = _count("state time", "units from this state followed from time 0 until now")
    observed: Array = _count("time", "units observed now")
    trajectories: Array = _count("", "units")
    unknown_age_steps: Array = _count("", "observed steps left out because their age is unknown")
    aged_starts: Array = _count("", "units with a known age above 0 at time 0")
    unknown_starts: Array = _count("", "units observed at time 0 with an unknown age")

    first_entries: Array = _count(
        "state time", "units from this state that come, or come back, into sight now", _none
    )
    units_by_age: Array = _count("", "units that are followed on the clock of their age", _none)
    unknown_age_transitions: Array = _count(
        "state to", "steps at an unknown age from this state to that", _none_if_all_ages_known
    )
    after_gap_transitions: Array = _count(
        "state to", "those of them whose age was lost in a gap", _none_if_all_ages_known
    )
    across_gaps: Array = _count("state to", "gaps with this state before, and that after", _unknown)
    bridged_gaps: Array = _count("time", "gaps of this length that were bridged", _none)
    open_gaps: Array = _count("time", "gaps of this length that were not bridged", _unknown)
    unit_products: Array = _count(
        "total total_2", "sum over the units of the product of these two totals", _unknown
    )
    exact_units: Array = _count("", "units that have totals from a log's exact times", _none)
    exact_totals: Array = _count("total", "sum of this exact total over those units", _none)
    exact_products: Array = _count(
        "total total_2", "sum over those units of the product of these two exact totals", _none
    )

    @property
    def horizon(self) -> int:
        return len(self.observed) - 1

    @property
    def exposure(self) -> Array:
        return np.asarray(self.transitions.sum(-1))

    @property
    def all_transitions(self) -> Array:
        """[state, to]: the steps with both ends observed, whether or not their age is known."""
        return np.asarray(self.transitions.sum(1) + np.nan_to_num(self.unknown_age_transitions))

    def matches(self, other: Self) -> bool:
        """Whether both count the same. Sums of floats may differ by their order."""
        pairs = ((getattr(self, name), getattr(other, name)) for name in DECLARATIONS)
        return all(
            np.allclose(a, b, rtol=1e-9, atol=0) if a.dtype.kind == "f" else np.array_equal(a, b)
            for a, b in pairs
        )

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> Self:
        """From arrays by name, which may lack the counts that were added after format 1."""
        n_states, n_times = len(arrays["initial"]), len(arrays["observed"])
        sizes = {"state": n_states, "to": n_states, "time": n_times}
        sizes |= {"total": len(TOTALS), "total_2": len(TOTALS)}

        def given_or_implied(name: str, declared: Declaration) -> Array:
            if name in arrays or declared.if_absent is None:
                return arrays[name]
            return np.full([sizes[dim] for dim in declared.dims], declared.if_absent(arrays))

        return cls(*(given_or_implied(*item) for item in DECLARATIONS.items()))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        return cls(*(sum_padded([getattr(part, name) for part in parts]) for name in DECLARATIONS))


DECLARATIONS: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(Counts)
}
