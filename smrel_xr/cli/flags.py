"""Flags that several analyses share."""

import click

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace output that exists.")
horizon = click.option(
    "--horizon", type=click.IntRange(1), metavar="M", help="Use steps 0 to M only."
)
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


def given(**options: object) -> dict[str, object]:
    """The options that were set, so that the others keep the library's defaults."""
    return {name: value for name, value in options.items() if value is not None}
