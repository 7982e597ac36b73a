"""``--hazard``, which `estimate` and `forecast` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from smrel_xr.errors import InputError

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit
    from smrel_xr.api.groups import Groups
    from smrel_xr.panel.schema import Label

Fitted = TypeVar("Fitted", "Fit", "Groups")


def checked(context: click.Context, parameter: click.Parameter, texts: Any) -> Any:
    """Refuse a wrong shape before any data are read."""
    for text in texts:
        from smrel_xr.fits.assuming import checked_choice

        try:
            checked_choice(_shape(text.rpartition("=")[2]))
        except InputError as error:
            raise click.BadParameter(str(error)) from error
    return texts


option = click.option(
    "--hazard",
    metavar="SHAPE",
    multiple=True,
    callback=checked,
    help="How rates depend on age: per-age (the default), smooth, weibull, lognormal, exponential, "
    "or ages in steps such as 0,30,365. Repeat it as STATE=SHAPE for single states.",
)


def _shape(text: str) -> str | list[int]:
    words = [word.strip() for word in text.split(",")]
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else text.lower()


def shapes(texts: Sequence[str], labels: Sequence["Label"]) -> dict["Label", str | list[int]]:
    """By state. A shape without a state is for all those that have none of their own."""
    from smrel_xr.tables.parse.spellings import match_labels

    found: dict[Label, str | list[int]] = {}
    for state, _, shape in sorted((text.rpartition("=") for text in texts), key=lambda p: p[1]):
        found |= dict.fromkeys(match_labels([state], labels) if state else labels, _shape(shape))
    return found


def assumed(fitted: Fitted, texts: Sequence[str]) -> Fitted:
    if not texts:
        return fitted
    any_fit: Any = next(iter(fitted.values())) if hasattr(fitted, "values") else fitted
    return fitted.assume(shapes(texts, any_fit.states))
