"""Whole commands in fresh processes: imports, the first run that compiles, and later runs."""

import os
import subprocess
import sys
from functools import partial

from benchmarks import panels
from benchmarks.timing import markdown_table, side_by_side, timed

IMPORTS = "import xarray, dask.array, zarr, numba, scipy.special"


def main():
    environment = os.environ | {"NUMBA_CACHE_DIR": panels.scratch("compiled")}

    def run(*arguments):
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )

    estimate = partial(run, "-m", "smrel_xr", "estimate", panels.store("fleet", 1000))
    first, _ = timed(estimate)
    seconds = side_by_side(
        {
            f"`{IMPORTS}`": partial(run, "-c", IMPORTS),
            "`smrel --help`": partial(run, "-m", "smrel_xr", "--help"),
            "`smrel estimate`, 1,000 units": estimate,
        },
        repeats=7,
    ) | {"The same on its first run, which compiles": first}
    rows = (
        (job, f"{each:.2f} s", f"{each / seconds[f'`{IMPORTS}`']:.2f}")
        for job, each in seconds.items()
    )
    markdown_table(["Command", "Time", "Over the imports"], rows)
