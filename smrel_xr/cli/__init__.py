"""The ``smrel`` command. Its modules import the library only once a command runs."""

import click

from smrel_xr import __version__
from smrel_xr.cli import estimate, simulate, tables
from smrel_xr.cli.program import Program


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="smrel")
def main() -> None:
    """Reliability estimates, with standard errors, from the histories of a fleet's units.

    Try `smrel demo`, or `smrel estimate FILE` on a log of your own.
    """


for _command in (simulate.demo, estimate.estimate, tables.convert, tables.info, simulate.simulate):
    main.add_command(_command)
