"""From raw files to the answer, beside the queries that one would write for DuckDB and Polars.

python -m benchmarks.raw_files [SIZE] runs it on a share of the full size, such as 0.2.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

import smrel_xr as smrel
from benchmarks.convert import write_change_log
from benchmarks.panels import scratch
from benchmarks.timing import markdown_table, side_by_side

DRIVES, DAYS, LOG_ROWS = 200_000, 40, 5_000_000
MODELS = ["ST4000DM000", "ST12000NM0008", "HGST HUH721212ALN604", "TOSHIBA MG07ACA14TA", "WDC WUH7"]
END = "2024-12-31"
AGES = {"age": "smart_9_raw", "age_unit": "hour"}


def write_daily_files(folder: Path, n_drives: int, n_days: int, *, shuffled=False) -> None:
    """As Backblaze's. Drives arrive, fail and leave, and one in a thousand misses each day."""
    rng = np.random.default_rng(0)
    first = np.where(rng.random(n_drives) < 0.03, rng.integers(n_days, size=n_drives), 0)
    fails, leaves = (first + rng.geometric(rate, n_drives) for rate in (1e-4, 3e-4))
    model, hours = rng.integers(len(MODELS), size=n_drives), rng.integers(40_000, size=n_drives)
    serials = rng.choice(16**7, n_drives, replace=False)
    drives = pl.DataFrame(
        {
            "serial_number": [
                f"Z{serial:0{7 + 2 * m}X}" for serial, m in zip(serials, model, strict=True)
            ],
            "model": np.array(MODELS)[model],
            "capacity_bytes": (model + 1) * 4_000_787_030_016,
        }
    )
    folder.mkdir()
    for day in range(n_days):
        date = str(np.datetime64("2024-01-01") + day)
        reports = (rng.random(n_drives) > 0.001) | (day == fails) | (day == first)
        rows = np.flatnonzero((first <= day) & (day <= np.minimum(fails, leaves)) & reports)
        rows = rng.permutation(rows) if shuffled else rows
        values = {
            "failure": (fails[rows] == day).astype(int),
            "smart_1_raw": rng.integers(250_000_000, size=len(rows)),
            "smart_5_raw": rng.poisson(0.1, len(rows)),
            "smart_9_raw": hours[rows] + 24 * day,
            "smart_187_raw": rng.poisson(0.01, len(rows)),
            "smart_194_raw": rng.integers(20, 45, len(rows)),
            "smart_197_raw": rng.poisson(0.01, len(rows)),
        }
        table = drives[rows].select(pl.lit(date).alias("date"), pl.all()).with_columns(**values)
        table.write_csv(folder / f"{date}.csv")


def our_fits(folder, **options):
    columns = {"unit": "serial_number", "time": "date", "state": "failure", "keep": "model"}
    panel = smrel.from_long(folder, **columns, down=1, absorbing=1, **options)
    return panel.smrel.estimate_by("model")


def duckdb_drives(folder, *, ages):
    query = f"""
        SELECT any_value(model) AS model, min(date) AS first, max(date) AS last,
            max(failure) AS failed {", arg_min(smart_9_raw, date) AS age" * ages}
        FROM read_csv('{folder}/*.csv') GROUP BY serial_number"""
    return duckdb.sql(query).to_arrow_table()


def polars_drives(folder, *, ages):
    date = pl.col("date")
    age = [pl.col("smart_9_raw").first()] * ages  # The files are read in order.
    rows = pl.scan_csv(f"{folder}/*.csv", schema_overrides={"date": pl.Date, "failure": pl.Int8})
    drives = rows.group_by("serial_number").agg(
        pl.col("model").first(), *age, first=date.min(), last=date.max(), failed=pl.max("failure")
    )
    return drives.collect(engine="streaming")


def check_drives(fits, drives, *, has_gaps):
    """Each model's drives, failures and days at risk. With gaps, some of each went unseen."""
    for (model,), own in pl.DataFrame(drives).group_by("model"):
        observed = fits[model].observed
        days = (own["last"] - own["first"]).dt.total_days().sum()
        ours = np.array([observed.failures, observed.up_time])
        theirs = np.array([own["failed"].sum(), days])
        assert fits[model].trajectories == len(own), model
        assert np.allclose(ours, theirs, rtol=0.01 * has_gaps, atol=2 * has_gaps), (ours, theirs)


def daily_files(name, folder, **options):
    ages = "age" in options
    contenders = {
        "ours": partial(our_fits, folder, **options),
        "DuckDB": partial(duckdb_drives, folder, ages=ages),
        "Polars": partial(polars_drives, folder, ages=ages),
    }
    return compared(name, contenders, partial(check_drives, has_gaps="max_gap" in options))


def our_counts(path):
    panel = smrel.from_long(path, unit="unit", time="time", state="state", step="1D", end=END)
    return panel.smrel.counts()


def duckdb_sojourns(path):
    query = f"""
        SELECT state, next, days, count(*) AS n FROM (
            SELECT state, lead(state) OVER own AS next,
                date_diff('day', time, lead(time) OVER own) AS days
            FROM '{path}' WINDOW own AS (PARTITION BY unit ORDER BY time))
        GROUP BY ALL"""
    return duckdb.sql(query).to_arrow_table()


def polars_sojourns(path):
    rows = pl.scan_parquet(path).cast({"unit": pl.Categorical, "state": pl.Categorical})
    unit, time = pl.col("unit").to_physical(), pl.col("time")
    goes_on = pl.when(unit == unit.shift(-1))
    sojourns = rows.sort(unit, time).select(
        "state",
        next=goes_on.then(pl.col("state").shift(-1)),
        days=goes_on.then((time.shift(-1) - time).dt.total_days()),
    )
    return sojourns.group_by(pl.all()).len("n").collect()


def check_sojourns(counts, sojourns):
    """The transitions, by the two states and the length of the sojourn."""
    rows = pl.DataFrame(sojourns).drop_nulls().rows()
    theirs = {(state, to, days - 1): n for state, to, days, n in rows}
    jumps = counts["transitions"].where(counts["state"] != counts["to"], 0)
    ours = jumps.transpose("state", "to", "age").to_series()
    assert ours[ours > 0].to_dict() == theirs


def change_log(path):
    queries = {"ours": our_counts, "DuckDB": duckdb_sojourns, "Polars": polars_sojourns}
    contenders = {name: partial(query, path) for name, query in queries.items()}
    return compared("Shuffled change log, to counts", contenders, check_sojourns)


def compared(name, contenders, check):
    answers = {}

    def run(who):
        answers[who] = contenders[who]()

    ours, *rivals = side_by_side({who: partial(run, who) for who in contenders}, repeats=2).values()
    for rival in ("DuckDB", "Polars"):
        check(answers["ours"], answers[rival])
    return name, *(f"{s:.2f} s" for s in (ours, *rivals)), *(f"{ours / s:.2f}" for s in rivals)


def jobs(size):
    write_daily_files(folder := Path(scratch("daily")), int(DRIVES * size), DAYS)
    yield daily_files("Daily files, to fits by model", folder)
    yield daily_files("With ages", folder, **AGES)
    yield daily_files("With ages and gaps", folder, **AGES, max_gap="1D")
    write_daily_files(folder := Path(scratch("mixed")), int(DRIVES * size), DAYS, shuffled=True)
    yield daily_files("Each file in another order", folder)
    write_change_log(path := scratch("changes.parquet"), int(LOG_ROWS * size), text_names=True)
    yield change_log(path)


def main(size=1.0):
    header = ["Job", "smrel_xr", "DuckDB", "Polars", "Ratio to DuckDB", "Ratio to Polars"]
    markdown_table(header, jobs(size))


if __name__ == "__main__":
    warnings.simplefilter("ignore", smrel.SmrelWarning)
    main(*map(float, sys.argv[1:]))
