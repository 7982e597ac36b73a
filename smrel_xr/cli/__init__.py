"""The ``smrel`` command. Its modules import the library only once a command runs."""

import click

from smrel_xr import __version__
from smrel_xr.cli import (
    estimate_command,
    forecast_command,
    horizon_command,
    regress_command,
    simulate,
    store_commands,
)
from smrel_xr.cli.program import Program


@click.group(cls=Program, context_settings={"help_option_names": ["--help", "-h"]})
@click.version_option(__version__, prog_name="smrel")
def main() -> None:
    """Reliability estimates, with standard errors, from the histories of a fleet's units.

    Try `smrel demo`, or `smrel estimate FILE` on a log of your own.
    """


main.add_command(simulate.demo)
main.add_command(estimate_command.estimate)
main.add_command(horizon_command.horizon)
main.add_command(forecast_command.forecast)
main.add_command(regress_command.regress)
main.add_command(store_commands.convert)
main.add_command(store_commands.info)
main.add_command(simulate.simulate)
