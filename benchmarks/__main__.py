"""python -m benchmarks [NAME ...] runs the speed and memory benchmarks, or those named."""

import sys
import warnings
from importlib import import_module

from smrel_xr import SmrelWarning

NAMES = (
    "main_job",
    "stores",
    "fleet_jobs",
    "shapes",
    "bands",
    "fine_grids",
    "convert",
    "raw_files",
    "memory",
    "workers",
    "start_up",
    "regression",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
    warnings.simplefilter("ignore", SmrelWarning)
    for name in sys.argv[1:] or NAMES:
        import_module(f"benchmarks.{name}").main()
