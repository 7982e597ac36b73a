"""What an Estimate holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from smrel_xr.arrays import Floats, Ints
from smrel_xr.estimates.axes import Axes
from smrel_xr.estimates.direct import OwnLimits
from smrel_xr.estimates.ranges import Range
from smrel_xr.estimates.statistic import Statistic
from smrel_xr.inference.contrasts import Limits


class Quantity(NamedTuple):
    """Only probabilities have `trials`: the units behind each entry, infinite where it is known."""

    statistic: Statistic
    axes: Axes
    trials: Floats | None = None
    own_limits: OwnLimits | None = None
    range: Range = Range()
    origin: "Origin | None" = None


@dataclass(frozen=True)
class Origin:
    """The estimates from whose limits another's follow, as those of a logarithm do."""

    parents: tuple[Quantity, ...]
    combine: Callable[..., Limits]

    def select(self, index: Ints) -> "Origin":
        combine = self.combine
        return Origin(self.parents, lambda *own: Limits(*(each[index] for each in combine(*own))))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.parents, cloudpickle.dumps(self.combine))


def _unpickled(parents: tuple[Quantity, ...], combine: bytes) -> Origin:
    return Origin(parents, cloudpickle.loads(combine))
