"""The fleet at 1, 10 and 100 million units, from Zarr. It needs 3 GB of disk.

python -m benchmarks.scale [FOLDER], where a folder keeps the stores for the next run.
"""

import sys
from pathlib import Path

from benchmarks import panels
from benchmarks.timing import in_fresh_process, markdown_table


def measure(folder, n_units):
    store = Path(folder) / f"fleet-{n_units}.zarr"
    if not store.exists():
        panels.simulated("fleet", n_units).smrel.to_zarr(store)
    warm = f"panel = smrel.open_panel({str(store)!r}); panel.head(trajectory=99).smrel.estimate()"
    seconds, peak = in_fresh_process(warm, "panel.smrel.estimate().mttf().se")
    size = sum(file.stat().st_size for file in store.rglob("*")) / 1e6
    return f"{n_units:,}", f"{size:,.0f} MB", f"{seconds:.2f} s", f"{peak:.0f} MB"


def main(folder=None):
    rows = (measure(folder or panels.scratch(""), 10**power) for power in (6, 7, 8))
    markdown_table(["Units", "Store", "Time", "Peak"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
