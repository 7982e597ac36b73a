"""A fit whose hazards have shapes: reading the request, and saying what came of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from smrel_xr.arrays import Floats
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import Axes, labels, state_coords
from smrel_xr.estimates.direct import OwnLimits, numbers_of
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import Range
from smrel_xr.estimates.statistic import Cohort, Statistic
from smrel_xr.fits.context import FitContext
from smrel_xr.hazards.shapes.assumed import Assumed, AssumedChain
from smrel_xr.hazards.shapes.log_linear import Spline
from smrel_xr.hazards.shapes.parameter_table import ParameterTable
from smrel_xr.hazards.shapes.state_law import NAMES, Choice, has_rates, parameter_names
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label

OneShape: TypeAlias = str | Sequence[int]
Shapes: TypeAlias = OneShape | Mapping[Label, OneShape]
PER_AGE = "per-age"


def assume(context: FitContext, shape: Shapes) -> FitContext:
    assumed = with_shapes(context, shape)
    for note in notes(assumed):
        warn(note)
    return assumed


def with_shapes(context: FitContext, shape: Shapes) -> FitContext:
    states = context.states
    choices = list(context.shapes or [None] * len(states))
    if isinstance(shape, Mapping):
        for label, own in shape.items():
            choices[states.code(label, "shape")] = checked_choice(own)
    else:
        choices = [checked_choice(shape)] * len(states)
    kept = [None if ends else own for own, ends in zip(choices, states.is_absorbing, strict=True)]
    return replace(context, shapes=tuple(kept) if any(kept) else ())


def checked_choice(shape: Any) -> Choice | None:
    if isinstance(shape, str) and shape in (PER_AGE, *NAMES):
        return None if shape == PER_AGE else shape
    edges = [] if isinstance(shape, str) or not np.iterable(shape) else list(shape)
    if not edges or not all(isinstance(edge, Real) for edge in edges):
        raise InputError(
            f"{shape!r} is no shape of hazard. Give one of "
            f"{', '.join(map(repr, (*NAMES, PER_AGE)))}, or a list of ages from 0."
        )
    if edges[0] != 0 or any(b % 1 != 0 or not a < b < 2**53 for a, b in pairwise(edges)):
        raise InputError(
            f"The ages {', '.join(map(str, edges))} must be whole numbers of steps that rise "
            "from 0, such as 0, 30, 365."
        )
    return tuple(map(int, edges))


def shapes(context: FitContext) -> dict[Label, str | list[int]]:
    pairs = zip(context.states.labels, context.shapes, strict=False)
    return {label: own if isinstance(own, str) else list(own) for label, own in pairs if own}


def notes(context: FitContext) -> Iterator[str]:
    """Where the fit is not what was asked for. A state that always lasts one step needs none."""
    fitted, names = context.sojourns.fitted, context.states.labels
    if not isinstance(fitted, AssumedChain):
        return
    for state, choice in enumerate(context.shapes):
        law, what = fitted.laws.get(state), f"The {choice_in_words(choice)} hazard"
        if law is None and choice and fitted.transitions[state, :, state].any():
            yield (
                f"{what} does not converge in state {names[state]!r}: it has no best fit to the "
                "ages at which units left, as when all leave at one age. That state keeps one "
                "probability for each age."
            )
        for to in law.targets[law.flattened] if law else ():
            n_jumps = fitted.transitions[state, :, to].sum()
            yield (
                f"{what} from {names[state]!r} to {names[to]!r} cannot be fitted to "
                f"{n_jumps:,.0f} transition{'s' * (round(n_jumps) != 1)} at these ages. "
                "A constant rate stands in for it."
            )


def choice_in_words(choice: Choice | None) -> str:
    if isinstance(choice, tuple):
        return "piecewise constant"
    return {"weibull": "Weibull", None: PER_AGE}.get(choice, str(choice))


def shapes_in_words(context: FitContext) -> str:
    """Such as "Weibull", or "smooth in 'up', per-age in 'down'"."""
    states = context.states
    triples = zip(states.labels, context.shapes, states.is_absorbing, strict=False)
    words = {label: choice_in_words(own) for label, own, ends in triples if not ends}
    if len(set(words.values())) < 2:
        return next(iter(words.values()), PER_AGE)
    return ", ".join(f"{own} in {label!r}" for label, own in words.items())


def require_shapes(context: FitContext, what: str) -> tuple[Assumed, AssumedChain]:
    model, fitted = context.sojourns.model, context.sojourns.fitted
    if not isinstance(model, Assumed) or not isinstance(fitted, AssumedChain):
        raise InputError(
            f"{what} needs a hazard with a shape, and this fit has one probability for each age.",
            Advice(
                " Use fit.assume('smooth'), or another shape.",
                command=Message(" Add ", Option("hazard", "smooth"), "."),
            ),
        )
    return model, fitted


def parameters(context: FitContext) -> Estimate:
    model, fitted = require_shapes(context, "`parameters`")
    names = [name for own in context.shapes if own for name in parameter_names(own)]
    names += ["rate"] * any(law.flattened.any() for law in fitted.laws.values())
    table = ParameterTable(model, tuple(dict.fromkeys(names)))
    coords = state_coords(context.states) | {"parameter": labels("parameter", table.names)}
    axes = Axes("parameters", "parameters of the hazards, in steps", None, coords)
    source, shape = replace(context.sojourns, model=table, exposed_units=None), axes.shape
    statistic = Statistic(
        lambda chains: numbers_of(chains[0]).reshape(shape), (Cohort((source,)),), 1.0
    )

    def limits(critical_value: float) -> tuple[Floats, Floats]:
        values, se = statistic.value.reshape(shape), statistic.se.reshape(shape)
        lower, upper = table.limits(fitted, values, se, critical_value).reshape(2, -1)
        return lower, upper

    is_signed = np.isin(table.names, ["mu", *Spline.names])
    within = Range(np.where(is_signed, -np.inf, 0), np.inf)
    quantity = Quantity(statistic, axes, own_limits=OwnLimits(limits), range=within)
    said = [*notes(context), *_missing_values(context, fitted)]
    return Estimate(quantity, " ".join(said) or None)


def _missing_values(context: FitContext, fitted: AssumedChain) -> Iterator[str]:
    for state, choice in enumerate(context.shapes):
        law, name = fitted.laws.get(state), repr(context.states.labels[state])
        if law is None:
            if choice and not fitted.transitions[state, :, state].any():
                yield f"No unit was seen to stay in {name} for a step, so no shape was fitted."
        elif isinstance(choice, tuple):
            unseen = np.delete(choice, np.searchsorted(choice, law.steps.ages, "right") - 1)
            if len(unseen):
                yield (
                    f"No unit was seen in {name} in the bin from age {unseen[0]}, which has no "
                    "rate of its own and takes its neighbour's."
                )
            if law.is_unbounded.any():
                yield f"In one bin every unit left {name} at once, so its rate is infinite."
        elif choice and not has_rates(choice) and not len(law.targets):
            yield f"No unit left {name}, so its hazard is 0 and has no parameters."
