"""Convert a Parquet change log to Zarr, beside pandas reading and sorting the same file.

python -m benchmarks.convert [--rows 10000000] [--text-names] [--snapshots]
"""

import argparse
import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

import smrel_xr as smrel

DAYS = 365
ROWS_A_UNIT = 10
STATES = ["ok", "worn", "degraded", "failed"]
FIRST_DAY = np.datetime64("2024-01-01", "us")


def write_change_log(path: Path, n_rows: int, *, text_names: bool) -> None:
    """Ten changes a unit over a year, in no order."""
    rng = np.random.default_rng(0)
    n_units = n_rows // ROWS_A_UNIT
    days = rng.integers(1, DAYS // ROWS_A_UNIT + 1, (n_units, ROWS_A_UNIT)).cumsum(axis=1)
    codes = rng.integers(1, len(STATES), days.shape).cumsum(axis=1) % len(STATES)
    order = rng.permutation(days.size)
    units = pd.Series(order // ROWS_A_UNIT)
    log = {
        "unit": "SN" + units.astype(str) if text_names else units,
        "time": FIRST_DAY + (days - days[:, :1]).ravel()[order].astype("m8[D]"),
        "state": pd.Series(STATES).take(codes.ravel()[order]).array,
    }
    pd.DataFrame(log).to_parquet(path)


def write_snapshots(folder: Path, n_units: int, n_days: int) -> None:
    """A file a day, with every unit in it, in no order."""
    rng = np.random.default_rng(0)
    codes = np.zeros(n_units, dtype=np.int8)
    for day in range(n_days):
        codes = (codes + (rng.random(n_units) < ROWS_A_UNIT / DAYS)) % len(STATES)
        order = rng.permutation(n_units)
        states = pd.Categorical.from_codes(codes[order], STATES)
        snapshot = {"unit": order, "time": FIRST_DAY + np.timedelta64(day, "D"), "state": states}
        pd.DataFrame(snapshot).to_parquet(folder / f"{day:04}.parquet")


def convert(source: Path, store: Path, end: str | None = "2024-12-31") -> None:
    panel = smrel.from_long(source, unit="unit", time="time", state="state", step="1D", end=end)
    panel.smrel.to_zarr(store, overwrite=True)


def best_of(repeats: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(repeats):
        start = perf_counter()
        work()
        seconds.append(perf_counter() - start)
    return min(seconds)


def time_change_log(folder: Path, n_rows: int, *, text_names: bool) -> tuple[float, float]:
    path = folder / "log.parquet"
    write_change_log(path, n_rows, text_names=text_names)
    ours = best_of(2, lambda: convert(path, folder / "log.zarr"))
    return ours, best_of(2, lambda: pd.read_parquet(path).sort_values(["unit", "time"]))


def time_and_peak_memory(source: Path, store: Path) -> tuple[float, float]:
    """Seconds, and this process's peak in megabytes."""
    seconds = best_of(1, lambda: convert(source, store, end=None))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def change_logs(folder: Path, n_rows: int, *, text_names: bool) -> None:
    print("| Rows | Conversion (s) | pandas read and sort (s) | Ratio | Conversion, ns a row |")
    print("|---:|---:|---:|---:|---:|")
    for size in (n_rows // 10, n_rows):
        ours, theirs = time_change_log(folder, size, text_names=text_names)
        print(
            f"| {size:,} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} "
            f"| {ours / size * 1e9:.0f} |"
        )


def snapshots(folder: Path, n_rows: int) -> None:
    print("| Snapshot rows | Files | Conversion (s) | ns a row | Peak memory (MB) |")
    print("|---:|---:|---:|---:|---:|")
    n_units = n_rows // 20
    for n_days in (40, 400):
        source = folder / f"{n_days} days"
        source.mkdir()
        write_snapshots(source, n_units, n_days)
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            seconds, peak = fresh.submit(time_and_peak_memory, source, folder / "s.zarr").result()
        size = n_units * n_days
        print(f"| {size:,} | {n_days} | {seconds:.2f} | {seconds / size * 1e9:.0f} | {peak:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="rows of the change log")
    parser.add_argument("--text-names", action="store_true", help="name units by text, not numbers")
    parser.add_argument("--snapshots", action="store_true", help="measure daily files out of core")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        if arguments.snapshots:
            snapshots(Path(folder), arguments.rows)
        else:
            change_logs(Path(folder), arguments.rows, text_names=arguments.text_names)


if __name__ == "__main__":
    main()
