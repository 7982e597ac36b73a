"""Reading which jumps a regression is on, and against which levels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from smrel_xr.arrays import Mask
from smrel_xr.errors import InputError
from smrel_xr.fits.assuming import Shapes, checked_choice
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import States, as_labels
from smrel_xr.regression.covariates import Covariates


def affected_jumps(states: States, on: Any) -> tuple[Mask, str]:
    """[state, to], and what to call one such jump."""
    down = states.is_down
    if isinstance(on, str) and on in ("failure", "repair"):
        affected, event = np.outer(~down, down) if on == "failure" else np.outer(down, ~down), on
    elif isinstance(on, Iterable) and len(pair := as_labels(on)) == 2 and pair[0] != pair[1]:
        affected, event = np.zeros((len(states), len(states)), bool), "transition"
        affected[states.code(pair[0], "on"), states.code(pair[1], "on")] = True
    else:
        raise InputError(
            Option("on", on), " must be 'failure', 'repair', or a pair of different states."
        )
    if not (affected := affected & ~states.is_absorbing[:, None]).any():
        raise InputError(f"No {event} can happen: each state that it would leave is absorbing.")
    return affected, event


def check_baseline(states: States, baseline: Shapes, affected: Mask) -> None:
    every = baseline if isinstance(baseline, Mapping) else dict.fromkeys(states.labels, baseline)
    choices = {states.code(label, "baseline"): checked_choice(own) for label, own in every.items()}
    for state in np.flatnonzero(affected.any(axis=1)).tolist():
        if choices.get(state) is None:
            raise InputError(
                f"A regression needs a baseline with a shape in state {states.labels[state]!r}.",
                Advice(" ", Option("baseline", "smooth"), " assumes least."),
            )


def references(covariates: Covariates, reference: Any) -> dict[str, Any]:
    """By factor. A bare level will do where there is only one factor."""
    if reference is None:
        return {}
    if not isinstance(reference, Mapping):
        if len(covariates.factors) != 1:
            raise InputError(
                f"The reference {reference!r} must say which factor it is a level of.",
                Advice(" Give a dict from factor to level.", command=" Give COLUMN=LEVEL."),
            )
        return {covariates.factors[0]: reference}
    for name in reference:
        if name not in covariates.factors:
            advice = Advice(" To make it one, use ", Option("factors", name), ".")
            raise InputError(
                f"{name!r} is not a factor of this regression, so it has no reference level.",
                advice if name in covariates.numbers else "",
            )
    return dict(reference)
