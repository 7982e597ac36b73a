"""What a shape is: the log increments of one transition's cumulative hazard H."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats

_NUDGE = 1e-4


class Penalty(NamedTuple):
    """Half of weight |roughness theta|^2 + |fixed theta|^2 is taken off the log-likelihood."""

    roughness: Floats
    fixed: Floats


class Shape(ABC):
    """A family of hazards, scaled to one transition's counts.

    The search moves `theta`, which has no bounds. Users see `parameters(theta)`.
    """

    names: tuple[str, ...]
    penalty: Penalty | None = None

    @abstractmethod
    def first_guess(self, rate: float) -> Floats:
        """A theta whose hazard is near this constant one."""

    @abstractmethod
    def design(self, ages: Floats, widths: Floats) -> Floats:
        """[span, ...]: all about the spans from `ages` to `ages + widths` that theta leaves alone.

        Spans are one step wide, but for those past the oldest age seen.
        """

    @abstractmethod
    def log_increments(self, theta: Floats, design: Floats) -> tuple[Floats, Floats]:
        """The log of what H gains in each span, and its derivatives [span, theta]."""

    @abstractmethod
    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        """The values of `names`, and their derivatives [name, theta]."""

    def with_trend(self) -> "Shape":
        """If this holds its level past the ages seen, a twin that keeps its slope there instead."""
        return self

    def curvature(self, theta: Floats, design: Floats, weights: Floats) -> Floats:
        """[theta, theta]: the second derivatives of the weighted sum of the log increments."""

        def gradient(at: Floats) -> Floats:
            return np.asarray(weights @ self.log_increments(at, design)[1])

        nudges = np.eye(len(theta)) * _NUDGE
        changes = np.array([gradient(theta + each) - gradient(theta - each) for each in nudges])
        return np.asarray((changes + changes.T) / (4 * _NUDGE))
