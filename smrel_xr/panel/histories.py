"""The seam between the way that histories are kept and the analyses, which see only runs."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

from smrel_xr.arrays import Array
from smrel_xr.panel.schema import States
from smrel_xr.runs.base import Runs


class Block(Protocol):
    """Consecutive whole histories, in memory."""

    @property
    def index(self) -> int: ...

    @property
    def start(self) -> int:
        """The number of its first unit."""

    @property
    def n_units(self) -> int: ...

    @property
    def attribute(self) -> Array | None:
        """Each unit's value of the attribute that the pass asked for."""

    def runs(self, horizon: int, states: States) -> Runs:
        """The histories up to `horizon`. A history that `states` rule out raises an error."""

    def part(self, rows: slice) -> Self: ...


class Histories(Protocol):
    """All the histories of a panel, which a pass takes block by block."""

    @property
    def n_units(self) -> int: ...

    @property
    def n_times(self) -> int: ...

    @property
    def units_per_block(self) -> int: ...

    @property
    def arrays(self) -> Mapping[str, Any]:
        """What holds them, by name: NumPy or Dask arrays with the units along the first axis.

        The first has two dimensions, and any other may be None.
        """

    @property
    def open_block(self) -> Callable[..., Block]:
        """A small function of a block's index, its rows of each array, and its attribute."""

    def subset(self, rows: Array) -> Self: ...

    def same_as(self, other: "Histories") -> bool:
        """Whether both are known to be the same, without reading them."""
