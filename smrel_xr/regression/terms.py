"""The columns of a regression: each number, and each level of each factor."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.errors import InputError
from smrel_xr.hazards.shapes.likelihood import places
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label
from smrel_xr.regression.census import EVENTS, UNITS, Census
from smrel_xr.regression.covariates import Covariates, too_many_levels
from smrel_xr.regression.step_sums import Effects

# A level with no event has an effect of minus infinity. This is as good, and leaves in the
# information, at a tiny scale, how many events the level would have had at the base level's rate.
NO_EVENT = -80.0
_FEW_LEVELS, _LISTED = 10, 12


@dataclass(frozen=True)
class Number:
    """Its column is the value less `centre`, over `scale`, so that no unit of measure matters."""

    name: str
    centre: float
    scale: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Factor:
    name: str
    labels: list[Label]
    units: list[int]
    events: list[int]
    base: int

    def code(self, label: Any) -> int:
        return _code(self.name, self.labels, label)


@dataclass(frozen=True)
class Terms:
    """`names` are the covariates in the user's order. The numbers' columns come first."""

    names: list[str]
    numbers: list[Number]
    factors: list[Factor]

    @classmethod
    def of(
        cls, covariates: Covariates, census: Census, reference: Mapping[str, Any], centred: bool
    ) -> Self:
        ends = census.lowest.tolist(), census.highest.tolist()
        of_numbers = zip(covariates.numbers, census.rows[0].numbers, *ends, strict=True)
        of_factors = zip(covariates.factors, census.labels, census.by_level, strict=True)
        return cls(
            list(covariates.names),
            [_number(*own, centred) for own in of_numbers],
            [_factor(name, list(own), totals, reference) for name, own, totals in of_factors],
        )

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Of each covariate."""
        sizes = {number.name: 1 for number in self.numbers}
        sizes |= {factor.name: len(factor.labels) for factor in self.factors}
        return dict(zip(sizes, places(list(sizes.values())), strict=True))

    @cached_property
    def labels(self) -> list[str]:
        levels = (term_name(own.name, label) for own in self.factors for label in own.labels)
        return [*(number.name for number in self.numbers), *levels]

    def __len__(self) -> int:
        return len(self.labels)

    def levels(self) -> Iterator[tuple[Factor, int, int]]:
        """Each factor with each of its codes, and that level's column."""
        for factor in self.factors:
            for code in range(len(factor.labels)):
                yield factor, code, self.columns[factor.name].start + code

    def _by_column(self, of_numbers: Any, of_levels: list[Any]) -> Any:
        return np.array([of_numbers] * len(self.numbers) + of_levels)

    @cached_property
    def is_base(self) -> Mask:
        return np.asarray(self._by_column(False, [k == own.base for own, k, _ in self.levels()]))

    @cached_property
    def has_no_event(self) -> Mask:
        return np.asarray(
            self._by_column(False, [not own.events[k] for own, k, _ in self.levels()])
        )

    @property
    def is_free(self) -> Mask:
        return ~self.is_base & ~self.has_no_event

    @cached_property
    def shown(self) -> Ints:
        """The columns that users see as terms, in their order."""
        every = np.concatenate([np.arange(len(self))[self.columns[name]] for name in self.names])
        return np.asarray(every[~self.is_base[every]])

    @cached_property
    def scales(self) -> Floats:
        return np.array([own.scale for own in self.numbers] + [1.0 for _ in self.levels()])

    @property
    def widths(self) -> Floats:
        """How far each column's values lie apart."""
        ranges = [own.highest - own.lowest for own in self.numbers]
        return np.asarray((ranges + [1.0 for _ in self.levels()]) / self.scales)

    def effects(self, beta: Floats) -> Effects:
        return Effects(
            np.ascontiguousarray(beta),
            np.array([number.centre for number in self.numbers], float),
            1 / self.scales[: len(self.numbers)],
            np.array([self.columns[factor.name].start for factor in self.factors], np.int64),
        )


def term_name(factor: str, label: Label) -> str:
    return "=".join([factor, str(label)])


def _number(name: str, sample: Floats, lowest: float, highest: float, centred: bool) -> Number:
    if not np.isfinite([lowest, highest]).all():
        raise InputError(
            f"{name!r} has infinite values, as the logarithm of 0 is. Correct them, or make them "
            "NaN to leave those units out."
        )
    if lowest == highest:
        raise constant(name, f"{lowest:g}")
    some = sample[:: len(sample) // 4096 + 1] if len(sample) else np.array([lowest])
    low, centre, high = np.quantile(some, [0.1, 0.5, 0.9], method="nearest").tolist()
    scale = (high - low) / 2 or float(np.abs(some - centre).max()) or highest - lowest
    return Number(name, centre * centred, scale, lowest, highest)


def _factor(name: str, labels: list[Label], totals: Floats, reference: Mapping[str, Any]) -> Factor:
    units, events = totals[UNITS].astype(int), totals[EVENTS].astype(int)
    if len(labels) == 1:
        raise constant(name, repr(labels[0]))
    if len(labels) > max(units.sum() / 2, _FEW_LEVELS) or len(labels) == units.sum() > 2:
        raise too_many_levels(name, f"{len(labels):,} levels among {units.sum():,} units")
    usual = int(np.argmax(units * (events > 0)))
    base = _code(name, labels, reference[name]) if name in reference else usual
    if not events[base]:
        raise InputError(
            f"{term_name(name, labels[base])} had no event, so every ratio to it is infinite and "
            "it cannot be the reference. Against any other level it gets an upper limit.",
            Advice(" Use ", Option("reference", {name: labels[usual]}), "."),
        )
    return Factor(name, labels, units.tolist(), events.tolist(), base)


def _code(name: str, labels: list[Label], label: Any) -> int:
    """On a command line, the level 2 is the text "2"."""
    for spellings, wanted in ((labels, label), (list(map(str, labels)), str(label))):
        if np.ndim(wanted) == 0 and wanted in spellings:
            return spellings.index(wanted)
    listed = ", ".join(map(repr, labels[:_LISTED])) + ", and more" * (len(labels) > _LISTED)
    raise InputError(f"{label!r} is not a level of {name!r}. Its levels are {listed}.")


def constant(name: str, value: str = "the same") -> InputError:
    return InputError(
        f"{name!r} is constant: it is {value} for every unit that counts, so it has no effect to "
        "estimate. Leave it out."
    )
