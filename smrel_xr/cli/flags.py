"""Flags that several analyses share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import click

Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace output that exists.")
confidence_level = click.option(
    "--confidence-level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="LEVEL",
    default=0.95,
    show_default=True,
    help="Of the intervals.",
)
max_unexposed = click.option(
    "--max-unexposed",
    type=click.FloatRange(0, 1),
    metavar="P",
    help="Give no figure that depends, with a probability above P, on a state and age at which "
    "no unit was seen. By default 0.01.",
)
bridge = click.option(
    "--bridge",
    type=click.IntRange(0),
    metavar="STEPS",
    help="Carry a unit's age across gaps in its record of at most this many steps. By default, "
    "only gaps that can hide nothing; 0 for none.",
)
fill = click.option(
    "--fill",
    is_flag=True,
    default=None,
    help="Count the steps of bridged gaps too. For failures that are always found afterwards.",
)


def given(**options: object) -> dict[str, Any]:
    """The options that were set, so that the others keep the library's defaults."""
    return {name: value for name, value in options.items() if value is not None}
