"""``python -m smrel_xr`` is the ``smrel`` command."""

from smrel_xr.cli import main

if __name__ == "__main__":
    main(prog_name="smrel")
