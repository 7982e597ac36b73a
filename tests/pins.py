"""What users' programs can rely on, as the lines of public_api.txt.

`python -m tests.pins` prints the lines that the file lacks, and `--add` appends them. A new call
that returns a Dataset goes into `datasets`, and a new way to print JSON into `JSON_COMMANDS`.
"""

import inspect
import json
import re
import sys
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import smrel_xr as smrel
from smrel_xr.cli import main
from smrel_xr.tables.account import Count, Problem
from smrel_xr.tables.keywords import Options
from tests.cli.support import run

PINS = Path(__file__).with_name("public_api.txt")
JSON_COMMANDS = {
    "estimate": "estimate fleet.zarr",
    "estimate --by": "estimate fleet.zarr --by vendor",
    "horizon": "horizon fleet.zarr --grid 4,8 --resamples 2",
    "regress": "regress fleet.zarr --covariate vendor",
    "forecast": "forecast fleet.zarr --within 2",
}


def parameters(name, function):
    """A line for each parameter, with its place if it can be given by position, and its default."""
    yield name
    own = (p for p in inspect.signature(function).parameters.values() if p.name != "self")
    for place, each in enumerate(own):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        default = "" if each.default is each.empty else f" = {each.default!r}"
        if each.kind is not each.VAR_KEYWORD:
            yield f"{name}: {each.name}{position}{default}"


def members(name, cls):
    fields = (field for field in inspect.get_annotations(cls) if not field.startswith("_"))
    yield from (f"{name}.{field}" for field in fields)
    for owner in (base for base in cls.__mro__ if base.__module__.startswith("smrel_xr")):
        for member, value in vars(owner).items():
            if isinstance(value, property) and not member.startswith("_"):
                yield f"{name}.{member}"
            elif inspect.isroutine(getattr(cls, member, None)) and not member.startswith("_"):
                yield from parameters(f"{name}.{member}", getattr(cls, member))


def signatures():
    for name in smrel.__all__:
        value = getattr(smrel, name)
        if not inspect.isclass(value) or name in ("Fit", "Model"):
            yield from parameters(name, value)
        if inspect.isclass(value):
            yield from (name, *members(name, value))
    yield from members("ds.smrel", type(xr.Dataset().smrel))
    yield from (f"readers: {option}" for option in Options.__annotations__)


def flags():
    for name, command in main.commands.items():
        for each in command.params:
            yield from (f"smrel {name} {flag}" for flag in (*each.opts, *each.secondary_opts))
            flag, info = f"smrel {name} {each.opts[0]}", each.to_info_dict()
            if info["default"] is not None and info["default"] is not False:
                yield f"{flag} = {info['default']!r}"
            if each.multiple:
                yield f"{flag} repeats"
            yield from (f"{flag}: {choice}" for choice in info["type"].get("choices", ()))


def keys(data, path):
    if isinstance(data, list):
        for item in data:
            yield from keys(item, f"{path}[]")
    elif isinstance(data, dict):
        for key, value in data.items():
            name = re.sub(r"\[.*\]", "[*]", key)  # The case, such as a time, depends on the data.
            own = f"{path}.{'*' if path.endswith('.groups') else name}"
            yield from (own, *keys(value, own))


def json_keys(panel):
    with TemporaryDirectory() as folder, chdir(folder):
        panel.smrel.to_zarr("fleet.zarr")
        for name, line in JSON_COMMANDS.items():
            yield from keys(json.loads(run(f"{line} --json").stdout), f"smrel {name} --json ")
    # Stores and saved fits hold these keys too.
    yield from (f"account: {line.key}" for line in Count)
    yield from (f"account: dropped because {problem.value[0]}" for problem in Problem)


def datasets(panel):
    fit = panel.smrel.estimate()
    curve, comparison = fit.reliability(), panel.smrel.estimate_by("vendor").compare()
    selection = panel.smrel.select_horizon(
        [4, 8], tolerance=1, tail_tolerance=0.5, n_resamples=2, rng=0
    )
    return {
        "ds.smrel.counts": panel.smrel.counts(),
        "ds.smrel.trajectory_counts": panel.smrel.trajectory_counts(),
        "Fit.check": fit.check(),
        "Fit.counts": fit.counts,
        "Fit.diagnostics": fit.diagnostics(),
        "Fit.forecast": fit.forecast(2),
        "Fit.forecast with a shape": fit.assume("weibull").forecast(2, history=True),
        "ds.smrel.backtest": panel.smrel.backtest(2),
        "Fit.horizon_decomposition": fit.horizon_decomposition(4),
        "Regression.forecast": panel.smrel.regress("vendor").forecast(2),
        "Regression.tests": panel.smrel.regress("vendor").tests,
        "Estimate.band": curve.band(),
        "Estimate.interval": curve.interval(),
        "Estimate.required_rows": curve.required_rows,
        "Estimate.to_dataset": curve.to_dataset(),
        "Comparison.contrasts": comparison.contrasts,
        "Comparison.table": comparison.table,
        "HorizonSelection.resamples": selection.resamples,
        "HorizonSelection.table": selection.table,
        "FleetOutlook.most_at_risk": smrel.fleet_outlook(fit.forecast(2)).most_at_risk.to_xarray(),
        "Model.simulate": fit.model.simulate(2, 2, rng=0),
    }


def variables(panel):
    for name, dataset in datasets(panel).items():
        for variable, array in dataset.variables.items():
            yield f"{name} -> {variable}({', '.join(array.dims)})"
        yield from (f"{name} -> attrs {key}" for key in dataset.attrs)


def public_api():
    model = smrel.Model([1, 0], [[[0.7, 0.3]], [[0.5, 0.5]]], down=1)
    panel = model.simulate(400, 8, rng=0).compute()
    panel["vendor"] = "trajectory", np.resize(["a", "b"], 400)
    with warnings.catch_warnings(action="ignore", category=smrel.SmrelWarning):
        return list(dict.fromkeys([*signatures(), *flags(), *json_keys(panel), *variables(panel)]))


def pinned():
    return set(PINS.read_text("utf-8").splitlines())


if __name__ == "__main__":
    known = pinned()
    missing = "".join(f"{line}\n" for line in public_api() if line not in known)
    print(missing, end="")
    if "--add" in sys.argv:
        with PINS.open("a", encoding="utf-8") as file:
            file.write(missing)
