"""Regression on a fleet of drives: against the plain count, and against Cox fits in memory.

`python -m benchmarks.regression [DRIVES [SECONDS]]` takes a fleet of another size, and another
time limit for each rival.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import smrel_xr as smrel
from benchmarks.timing import in_fresh_process, markdown_table, side_by_side

DAYS, N_MODELS, OLDEST = 365, 20, 1500
NUMBERS = [f"x{k}" for k in range(5)]
TERMS = [*NUMBERS, *(f"model=M{k:02}" for k in range(1, N_MODELS))]
BETA = np.concatenate([[0.4, -0.3, 0.2, 0.1, 0], np.linspace(-0.8, 0.8, N_MODELS - 1)])

LIFELINES = """
import json, sys, time, warnings
import pandas as pd
from lifelines import CoxPHFitter
warnings.simplefilter("ignore")
table = pd.get_dummies(pd.read_csv(sys.argv[1]), columns=["model"], drop_first=True, dtype=float)
started = time.perf_counter()
fit = CoxPHFitter().fit(table, "exit", "failed", entry_col="entry", robust=sys.argv[2] == "robust")
seconds = time.perf_counter() - started
print(json.dumps([seconds, *fit.params_, *fit.standard_errors_]))
"""
R = """
library(survival)
given <- commandArgs(TRUE)
table <- read.csv(given[1], stringsAsFactors = TRUE)
table$id <- seq_len(nrow(table))
seconds <- system.time(fit <- coxph(Surv(entry, exit, failed) ~ x0 + x1 + x2 + x3 + x4 + model,
    table, id = id, robust = given[2] == "robust"))[["elapsed"]]
cat("[", paste(c(seconds, coef(fit), sqrt(diag(vcov(fit)))), collapse = ","), "]\\n")
"""


def lives(n, seed=0):
    """Drives of Weibull lives and of any age, watched for a year. About 2% fail in it."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(2, N_MODELS + 2)
    models = rng.choice(N_MODELS, n, p=shares / shares.sum())
    numbers = rng.normal(size=(5, n)) + 0.03 * models
    numbers[3] = rng.gamma(2, size=n)
    factors = np.exp(BETA[:5] @ numbers + np.append(0, BETA[5:])[models])
    entry = rng.integers(OLDEST, size=n)
    life = np.ceil(
        12_000 * ((entry / 12_000) ** 1.3 + rng.exponential(size=n) / factors) ** (1 / 1.3)
    )
    table = pd.DataFrame(dict(zip(NUMBERS, numbers, strict=True)))
    names = np.array([f"M{k:02}" for k in range(N_MODELS)], object)
    table["model"], table["entry"] = pd.Series(names[models], dtype=object), entry
    table["exit"] = np.minimum(life, entry + DAYS).astype(int)
    table["failed"] = (life <= entry + DAYS).astype(int)
    return table


def as_panel(table):
    first_down = np.where(table.failed, table.exit - table.entry, DAYS + 1).astype(np.int16)
    cells = (np.arange(DAYS + 1, dtype=np.int16) >= first_down[:, None]).view(np.int8)
    panel = smrel.as_panel(cells, down=1, absorbing=1, initial_age=table.entry.to_numpy())
    return panel.assign({n: ("trajectory", table[n].to_numpy()) for n in [*NUMBERS, "model"]})


def jobs(panel):
    return {
        "estimate()": panel.smrel.estimate,
        "regress, the factor": lambda: panel.smrel.regress("model").coefficients.se,
        "regress, the factor and 5 numbers": lambda: ours(panel),
    }


def ours(panel):
    found = panel.smrel.regress([*NUMBERS, "model"], reference="M00")
    return found.coefficients.value.values, found.coefficients.se.values


def against_the_count(panel, store):
    for where, own in {"in memory": panel, "in Zarr": smrel.open_panel(store)}.items():
        seconds = side_by_side(jobs(own), repeats=3)
        for job, taken in seconds.items():
            yield where, job, f"{taken:.2f}", f"{taken / seconds['estimate()']:.1f}"


def rivals(folder):
    if find_spec("lifelines"):
        yield "lifelines", [sys.executable, "-c", LIFELINES]
    else:
        print("lifelines is not installed, and is skipped. It is in the 'bench' extra.")
    if shutil.which("Rscript"):
        (folder / "cox.R").write_text(R)
        yield "R survival", ["Rscript", str(folder / "cox.R")]
    else:
        print("R is not installed, and is skipped. Debian has r-base-core and r-cran-survival.")


def largest_fit(command, errors, table, folder, limit):
    """The largest fleet, of some that grow fourfold, that a rival fits within the time limit."""
    found = None
    for n in [len(table) // 4**k for k in range(4, -1, -1) if len(table) // 4**k >= 7000]:
        if not (path := folder / f"{n}.csv").exists():
            table[:n].to_csv(path, index=False, float_format="%.9g")
        try:
            output = subprocess.run(
                [*command, path, errors], capture_output=True, timeout=limit, check=True
            )
        except subprocess.TimeoutExpired:
            break
        seconds, *numbers = json.loads(output.stdout.splitlines()[-1])
        found = n, seconds, *np.split(np.array(numbers), 2)
        if 4 * seconds > limit:
            break
    return found


def against_rivals(installed, table, folder, limit):
    for name, command in installed:
        for errors in ("model", "robust"):
            if not (found := largest_fit(command, errors, table, folder, limit)):
                yield name, errors, f"none in {limit:g} s", "", "", "", ""
                continue
            n, seconds, beta, se = found
            panel = as_panel(table[:n])
            regression = panel.smrel.regress([*NUMBERS, "model"], reference="M00")
            own = regression.coefficients if errors == "robust" else regression.coefficients_model
            known = own.value.notnull().values
            gap = np.abs((own.value.values - beta) / own.se.values)[known].max()
            assert gap < 0.25, f"{name} finds other coefficients: {gap:.2f} standard errors apart"
            ratios = (se / own.se.values)[known]
            taken = side_by_side({"ours": lambda panel=panel: ours(panel)}, repeats=1)["ours"]
            spread = f"{ratios.min():.3f} to {ratios.max():.3f}"
            yield name, errors, f"{n:,}", f"{seconds:.1f}", f"{taken:.2f}", f"{gap:.3f}", spread


def main(n=2_000_000, limit=90):
    table = lives(n)
    panel = as_panel(table)
    beta, se = ours(panel)
    assert (np.abs(beta - BETA) < 4 * se).all(), "The fit misses the true coefficients."
    print(f"\n{n:,} drives over {DAYS} days, with {table.failed.sum():,} failures")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel.smrel.to_zarr(store := folder / "drives.zarr")
        header = ["Panel", "Job", "Seconds", "Times estimate()"]
        markdown_table(header, against_the_count(panel, store))
        opening = f"panel = smrel.open_panel({str(store)!r})"
        statement = "panel.isel(trajectory=slice({})).smrel.regress({})".format
        peaks = (
            (
                f"{size:,}",
                f"{in_fresh_process(opening, statement(size, [*NUMBERS, 'model']))[1]:.0f}",
            )
            for size in (n // 4, n)
        )
        markdown_table(["Drives in Zarr", "Peak MB"], peaks)
        installed = list(rivals(folder)) if limit else []
        header = ["Cox fit", "Errors", "Drives", "Seconds", "Ours, robust"]
        header += ["Largest gap, in our se", "Their se over ours"]
        markdown_table(header, against_rivals(installed, table, folder, limit))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
