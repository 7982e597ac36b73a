"""The fitted hazards of the ways out of one state, and what stands in where none fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, tail_sums
from smrel_xr.hazards.shapes.base import Shape
from smrel_xr.hazards.shapes.lifetime_laws import Lognormal, StraightLine, Weibull
from smrel_xr.hazards.shapes.likelihood import Increments, Steps, places
from smrel_xr.hazards.shapes.log_linear import AgeBins, Spline, rate_names
from smrel_xr.hazards.shapes.solver import Likelihood, Maximum, maximise

# A shape as users ask for it: one of NAMES, or the edges of bins.
Choice: TypeAlias = str | tuple[int, ...]
NAMES = ("exponential", "weibull", "lognormal", "smooth")
UNBOUNDED = 100.0  # A standard error of theta above this means that the maximum is at infinity.
_FEW_JUMPS, _HUGE, _STRAY_SHARE = 5, 1e12, 1e-3


@dataclass(frozen=True, eq=False)
class StateLaw:
    """`targets` are the states to which jumps were seen, and `shapes` has one for each."""

    steps: Steps
    targets: Ints
    shapes: Sequence[Shape]
    maximum: Maximum
    flattened: Mask  # By target: the shape had no best fit, and a constant rate stands in.

    @cached_property
    def root(self) -> Floats:
        return self.maximum.root

    @cached_property
    def places(self) -> list[slice]:
        return _places(self.shapes)

    @cached_property
    def is_unbounded(self) -> Mask:
        return np.asarray(np.linalg.norm(self.root, axis=0) > UNBOUNDED)

    def increments(self, ages: Array, widths: Array | None = None) -> Increments:
        return increments(self.shapes, self.maximum.theta, designs(self.shapes, ages, widths))


def steps_from(state: int, transitions: Array) -> tuple[Steps, Ints]:
    """Of one state's N[age, to]; and the states to which it has jumps."""
    counts = np.maximum(transitions, 0.0)  # A model's expected counts carry rounding errors.
    ages = np.flatnonzero(counts.any(axis=1))
    targets = np.flatnonzero(counts.any(axis=0) & (np.arange(counts.shape[1]) != state))
    return Steps(ages, counts[ages][:, targets].T, counts[ages, state]), targets


def range_seen(steps: Steps) -> tuple[int, int]:
    """The first and the last age, without strays.

    A stray lies past a gap that is longer than the range before it, and has a tiny share of the
    time at risk. One drive whose clock claims 29 years does not make those years known.
    """
    ages, later = steps.ages, tail_sums(steps.exposure, 0)
    is_far = np.diff(ages) > ages[:-1] - ages[0] + 1
    ends = np.flatnonzero(is_far & (later[1:] < _STRAY_SHARE * later[0]))
    return int(ages[0]), int(ages[ends[0] if len(ends) else -1])


def parameter_names(choice: Choice) -> tuple[str, ...]:
    if isinstance(choice, tuple):
        return rate_names(choice)
    families = {"weibull": Weibull.names, "lognormal": Lognormal.names, "smooth": Spline.names}
    return families.get(choice, rate_names((0,)))


def has_rates(choice: Choice) -> bool:
    return choice == "exponential" or isinstance(choice, tuple)


def shape_for(choice: Choice, steps: Steps, jumps: Floats) -> Shape:
    """The shape of one transition, with its knots or its pivot where the data are."""
    if has_rates(choice):
        return AgeBins(choice if isinstance(choice, tuple) else (0,), steps.ages, jumps)
    if choice == "smooth":
        return Spline(*range_seen(steps))
    pivot = float(np.exp(np.average(np.log1p(steps.ages), weights=jumps)))
    return Weibull(pivot) if choice == "weibull" else Lognormal(pivot)


def fit_state(choice: Choice, steps: Steps, targets: Ints) -> StateLaw | None:
    """None if the state is better left by age: no stay was seen, or the shape has no best fit.

    A transition that has too few jumps for its shape gets a constant rate.
    """
    if not steps.stays.any():
        return None
    n_jumps, (first, last) = steps.jumps.sum(axis=1), range_seen(steps)
    flattened = ((n_jumps < 2) | (first == last)) & (not has_rates(choice))
    while True:
        shapes = [
            shape_for("exponential" if flat else choice, steps, jumps)
            for flat, jumps in zip(flattened, steps.jumps, strict=True)
        ]
        law = StateLaw(steps, targets, shapes, _search(shapes, steps), flattened)
        failed = _without_best_fit(law, n_jumps < _FEW_JUMPS)
        if law.maximum.converged and not failed.any():
            return law
        suspects = (failed if failed.any() else ~flattened) & (n_jumps < _FEW_JUMPS)
        if not suspects.any() or has_rates(choice):
            return None
        flattened = flattened | suspects


def _without_best_fit(law: StateLaw, is_rare: Mask) -> Mask:
    def is_lost(shape: Shape, place: slice, rare: bool) -> bool:
        if not isinstance(shape, StraightLine):
            return False
        log_scale, _ = shape.crossing(law.maximum.theta[place])
        is_absurd = abs(log_scale) > np.log(_HUGE) * (1 if rare else 8)
        return bool(is_absurd or law.is_unbounded[place].any())

    return np.array(list(map(is_lost, law.shapes, law.places, is_rare)), bool)


def designs(shapes: Sequence[Shape], ages: Array, widths: Array | None = None) -> list[Floats]:
    widths = np.ones(len(ages)) if widths is None else widths
    return [shape.design(ages * 1.0, widths) for shape in shapes] or [np.zeros(len(ages))]


def increments(shapes: Sequence[Shape], theta: Floats, at: Sequence[Floats]) -> Increments:
    parts = [
        shape.log_increments(theta[place], design)
        for shape, place, design in zip(shapes, _places(shapes), at, strict=False)
    ]
    logs = np.reshape([own for own, _ in parts], (len(parts), len(at[0])))
    return Increments(logs, [slopes for _, slopes in parts])


def likelihood(
    shapes: Sequence[Shape], theta: Floats, at: Sequence[Floats], steps: Steps
) -> Likelihood:
    found = increments(shapes, theta, at)
    score, information = np.zeros(len(theta)), found.information(steps)
    for k, (place, residuals) in enumerate(zip(found.places, found.residuals(steps), strict=True)):
        score[place] = residuals @ found.slopes[k]
        information[place, place] -= shapes[k].curvature(theta[place], at[k], residuals)
    return Likelihood(found.log_likelihood(steps), score, information)


def _search(shapes: Sequence[Shape], steps: Steps) -> Maximum:
    at, rates = designs(shapes, steps.ages), steps.jumps.sum(axis=1) / steps.exposure.sum()
    guesses = (shape.first_guess(rate) for shape, rate in zip(shapes, rates, strict=True))
    penalties = [
        (place, shape.penalty)
        for shape, place in zip(shapes, _places(shapes), strict=True)
        if shape.penalty
    ]
    with np.errstate(all="ignore"):  # A trial step may overflow, and is then halved.
        return maximise(
            lambda theta: likelihood(shapes, theta, at, steps),
            np.concatenate([[], *guesses]),
            penalties,
        )


def _places(shapes: Sequence[Shape]) -> list[slice]:
    return places([len(shape.first_guess(1.0)) for shape in shapes])
