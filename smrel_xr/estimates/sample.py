"""The trajectories behind a fit, and how a later pass finds them again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from smrel_xr.arrays import Array
from smrel_xr.chain.law import Chain
from smrel_xr.counting.histogram import CountingScheme
from smrel_xr.errors import InputError
from smrel_xr.hazards.base import FittedChain, HazardModel
from smrel_xr.hazards.reference import Reference
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import Label, States
from smrel_xr.runs.base import Runs, digests
from smrel_xr.runs.gaps import Bridging

NO_TRAJECTORIES = (
    "This needs the trajectories, and this fit has only counts: it was loaded, merged, or made "
    "from counts or a model. Call ds.smrel.estimate() on the panel."
)
CHANGED = (
    "The panel has changed since it was counted{}. Call estimate() again on the panel as it is now."
)
_LONG_CHAIN = 2**20
_REFERENCES: WeakKeyDictionary["FittedSample", Reference] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scanner:
    """Turns a block into runs, on a worker. With `digests`, it insists on the block as it was."""

    horizon: int
    states: States
    bridging: Bridging = Bridging()
    numbers: Array | None = None  # The places of a subset's units in their fleet.
    digests: Array | None = None

    @classmethod
    def of(cls, panel: Panel, horizon: int) -> Self:
        bridging = panel.bridging
        return cls(horizon, panel.states, bridging, panel.rows if bridging.fill else None)

    def __call__(self, block: Block) -> Runs:
        runs = self._scan(block)
        if not self._is_expected(block, runs):
            last = block.start + block.n_units - 1
            raise InputError(CHANGED.format(f" (in trajectories {block.start} to {last})"))
        return runs

    def recognises(self, block: Block) -> bool:
        return self._is_expected(block, self._scan(block))

    def _scan(self, block: Block) -> Runs:
        numbers = np.arange(block.start, block.start + block.n_units)
        return self.bridging.apply(
            block.runs(self.horizon, self.states),
            self.states.is_absorbing,
            numbers if self.numbers is None else self.numbers[numbers],
        )

    def until(self, horizon: int) -> Self:
        return replace(self, horizon=horizon, digests=None)

    def _is_expected(self, block: Block, runs: Runs) -> bool:
        if self.digests is None:
            return True
        found = digests(runs, block.height)
        return found == list(self.digests[block.index :][: len(found)])

    def expecting(self, digests: Sequence[int]) -> Self:
        return replace(self, digests=np.array(digests, np.uint64))


@dataclass(frozen=True, eq=False)
class Sample:
    """Trajectories that we do not have. Its subclasses have them."""

    n_units: int

    @property
    def panel(self) -> Panel:
        raise InputError(NO_TRAJECTORIES)

    @property
    def scanner(self) -> Scanner:
        raise InputError(NO_TRAJECTORIES)

    @property
    def fleet(self) -> Panel:
        """The panel that this sample is, or is a group of."""
        return self.panel

    @property
    def has_trajectories(self) -> bool:
        return type(self) is not Sample

    def require_trajectories(self) -> None:
        if not self.has_trajectories:
            raise InputError(NO_TRAJECTORIES)

    def is_same(self, other: "Sample") -> bool:
        return self is other

    def is_disjoint(self, other: "Sample") -> bool:
        return False


@dataclass(frozen=True, eq=False)
class WholePanel(Sample):
    """All the trajectories of a panel."""

    _panel: Panel
    _scanner: Scanner

    @property
    def panel(self) -> Panel:
        return self._panel

    @property
    def scanner(self) -> Scanner:
        return self._scanner

    def is_same(self, other: Sample) -> bool:
        return isinstance(other, WholePanel) and self.panel.same_trajectories(other.panel)


@dataclass(frozen=True, eq=False)
class FittedSample:
    """A sample as one scheme counts it, and the chain that a model fits to that histogram."""

    sample: Sample
    scheme: CountingScheme
    histogram: Array
    labels: tuple[Label, ...]
    model: HazardModel
    exposed_units: Array | None = None
    down: tuple[bool, ...] = ()  # Of the chain's states: a failure is possible, seen or not.

    @cached_property
    def fitted(self) -> FittedChain:
        return self.model.fit(self.histogram)

    @property
    def reference(self) -> Reference:
        """The chain on which the default limits are judged. Of long ones, only the last is kept."""
        if (found := _REFERENCES.get(self)) is None:
            if self.chain.rows.size > _LONG_CHAIN:
                _REFERENCES.clear()
            found = _REFERENCES[self] = Reference.of(self.fitted, np.array(self.down))
        return found

    @property
    def chain(self) -> Chain:
        return self.fitted.chain

    def extended(self, n_ages: int) -> Self:
        """The same counts, with a chain that goes on to older ages, at which nobody was seen."""
        ages = [(0, 0), (0, n_ages - self.scheme.n_ages)]
        return replace(
            self,
            scheme=replace(self.scheme, n_ages=n_ages),
            histogram=np.pad(self.histogram, [*ages, (0, 0)]),
            exposed_units=None if self.exposed_units is None else np.pad(self.exposed_units, ages),
        )

    def require_unit_effects(self) -> None:
        """Raise unless a pass can find what each unit adds to the histogram."""
        self.sample.require_trajectories()

    def equals(self, other: "FittedSample") -> bool:
        """Given that both are of the same trajectories."""
        is_alike = self.scheme == other.scheme and self.model == other.model
        return is_alike and np.array_equal(self.histogram, other.histogram)
