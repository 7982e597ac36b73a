"""The counts of every group of a fleet, from one pass."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smrel_xr.arrays import Array
from smrel_xr.counting.counts import Counts
from smrel_xr.counting.tally import Roles, Scanned, Tally, add_tallies, check_size, tally_groups
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import CHANGED, Sample, Scanner
from smrel_xr.fits.first_pass import count
from smrel_xr.panel.base import Panel
from smrel_xr.panel.columns import factorize
from smrel_xr.panel.exact_totals import totals_of
from smrel_xr.panel.histories import Block


@dataclass(frozen=True, eq=False, repr=False)
class Group(Sample):
    """The trajectories with one value of an attribute. They are picked out on first need."""

    _fleet: Panel
    attribute: str
    label: Any
    counts: Counts

    @property
    def fleet(self) -> Panel:
        return self._fleet

    @cached_property
    def rows(self) -> Array:
        values = pd.Series(np.asarray(self.fleet.attribute(self.attribute)))
        return np.flatnonzero(values == self.label)

    @cached_property
    def panel(self) -> Panel:
        return self.fleet.subset(self.rows)

    @cached_property
    def scanner(self) -> Scanner:
        ((counts, whole),) = count(self.panel, [self.counts.horizon])
        if not counts.matches(self.counts):
            raise InputError(CHANGED.format(""))
        return whole.scanner

    def _shared_units(self, other: Sample) -> int | None:
        """How many units are in both, if that is known."""
        if not isinstance(other, Group) or not self.fleet.same_trajectories(other.fleet):
            return None
        if self.fleet.token == other.fleet.token:  # They come from one pass, so the labels tell.
            return self.n_units if self.label == other.label else 0
        return len(np.intersect1d(self.rows, other.rows, assume_unique=True))

    def is_same(self, other: Sample) -> bool:
        return self._shared_units(other) == self.n_units == other.n_units

    def is_disjoint(self, other: Sample) -> bool:
        return self._shared_units(other) == 0


class _Part(NamedTuple):
    """Group k + 1 is labels[k], and group 0 holds the units without a label.

    A tally of many groups is larger than a block's runs. So runs wait, with their group
    numbers, until there are enough of them to be worth a tally.
    """

    labels: pd.Index
    tallies: list[Tally]
    waiting: list[Scanned]


def count_groups(panel: Panel, attribute: str, horizon: int) -> tuple[dict[Any, Counts], int]:
    """Each group's counts, and the number of units that have no group."""
    scanner = Scanner.of(panel, horizon)
    roles = Roles.of(panel.states.is_down, panel.states.is_absorbing)
    exact = panel.exact_totals if horizon == panel.n_times - 1 else ()
    combine = partial(_combine, roles=roles)
    part = panel.reduce(
        _scan, combine, scanner, roles, attribute=attribute, columns=exact, exact=True
    )
    if (declared := _categories(panel, attribute)) is not None and len(part.labels):
        part = _relabel(part, declared.union(part.labels, sort=False))
    (total,) = _settle(part, roles, force=True).tallies
    groups = {label: total.finish(k + 1) for k, label in enumerate(part.labels.tolist())}
    return groups, int(total.finish(0).trajectories)


def _categories(panel: Panel, attribute: str) -> pd.Index | None:
    """The groups that the attribute declares, of which some may be empty."""
    if (variable := panel.others.get(attribute)) is None:
        return None
    declared = getattr(variable.dtype, "categories", variable.attrs.get("categories"))
    return None if declared is None else pd.Index(declared)


def _scan(block: Block, scanner: Scanner, roles: Roles, *exact: Array) -> _Part:
    codes, labels = factorize(np.asarray(block.attribute))
    runs = scanner(block)
    scanned = runs, codes + 1, totals_of(runs, scanner.states, exact, block.height)
    return _settle(_Part(pd.Index(labels, dtype=labels.dtype), [], [scanned]), roles)


def _combine(parts: list[_Part], roles: Roles) -> _Part:
    labels = parts[0].labels
    if not all(part.labels.equals(labels) for part in parts):
        every = np.concatenate([part.labels.to_numpy(object) for part in parts])
        labels = pd.Index(pd.factorize(every, sort=True)[1]).infer_objects()
        parts = [_relabel(part, labels) for part in parts]
    tallies = [tally for part in parts for tally in part.tallies]
    return _settle(_Part(labels, tallies, [each for part in parts for each in part.waiting]), roles)


def _settle(part: _Part, roles: Roles, *, force: bool = False) -> _Part:
    labels, tallies, waiting = part
    if waiting:
        n_groups, horizon = len(labels) + 1, waiting[0][0].horizon
        check_size(n_groups, len(roles.time), horizon, 0)
        n_runs = sum(len(runs.starts) for runs, *_ in waiting)
        if force or n_runs >= 2 * n_groups * horizon * len(roles.time) ** 2:
            tallies, waiting = [*tallies, tally_groups(waiting, roles, n_groups)], []
    return _Part(labels, [add_tallies(tallies)] if len(tallies) > 1 else tallies, waiting)


def _relabel(part: _Part, labels: pd.Index) -> _Part:
    places = np.concatenate([[0], labels.get_indexer(part.labels) + 1])

    def widened(table: Array) -> Array:
        result = np.zeros((len(labels) + 1, *table.shape[1:]), table.dtype)
        result[places] = table
        return result

    tallies = [Tally._make(map(widened, tally)) for tally in part.tallies]
    return _Part(labels, tallies, [(runs, places[own], exact) for runs, own, exact in part.waiting])
