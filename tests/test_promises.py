"""What users stored, and what they call, must keep working. Never regenerate the fixtures."""

import inspect
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.api.accessor import PanelAccessor
from smrel_xr.cli import main
from smrel_xr.tables.options import Options

HERE = Path(__file__).parent
CODES = [[0, 0, 1, 2, 0], [0, 1, 1, -1, -1], [1, 2, 2, 0, 0], [0, 0, 0, 0, 3]]
STATES = ("ok", "usé", "failed", "scrapped")


@pytest.mark.parametrize("opener", [smrel.open_panel, xr.open_zarr])
def test_a_store_of_format_1_opens_whole(opener):
    panel = opener(HERE / "fixtures" / "panel-1.zarr")
    assert panel.state.values.tolist() == CODES
    assert panel.trajectory.values.tolist() == ["007", "008", "A", "B"]
    assert panel.initial_age.values.tolist() == [0, 2, -1, 0]
    assert panel.vendor.values.tolist() == ["x", "y", "x", "y"]
    assert_is_the_stored_fit(panel.smrel.estimate(max_unexposed=0.5))


def test_a_fit_of_format_1_opens_whole():
    fit = smrel.load(HERE / "fixtures" / "fit-1.fit")
    assert_is_the_stored_fit(fit)
    panel = smrel.open_panel(HERE / "fixtures" / "panel-1.zarr")
    xr.testing.assert_equal(fit.counts, panel.smrel.counts())


def assert_is_the_stored_fit(fit):
    assert (fit.states, fit.down, fit.absorbing) == (STATES, STATES[2:], STATES[3:])
    assert (fit.trajectories, fit.horizon, fit.units, fit.max_unexposed) == (4, 4, "6 hour", 0.5)
    assert fit.counts.exposure.sel(state="ok").values.tolist() == [3, 2, 2, 1]
    assert fit.counts.unknown_age_steps == 1
    survival = fit.reliability(estimator="empirical").value
    np.testing.assert_allclose(survival, [1, 3 / 4, 3 / 4, 3 / 8, 0])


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


def public_api():
    for name in smrel.__all__:
        value = getattr(smrel, name)
        if not inspect.isclass(value) or name in ("Fit", "Model"):
            yield from parameters(name, value)
        if inspect.isclass(value):
            yield from (name, *members(name, value))
    yield from members("ds.smrel", PanelAccessor)
    yield from (f"readers: {option}" for option in Options.__annotations__)
    context = click.Context(main)
    for name in main.list_commands(context):
        for each in main.get_command(context, name).params:
            yield from (f"smrel {name} {flag}" for flag in (*each.opts, *each.secondary_opts))


def test_the_public_api_is_as_pinned():
    pinned, present = set((HERE / "public_api.txt").read_text().splitlines()), set(public_api())
    assert sorted(pinned - present) == [], "Users' programs rely on these."
    assert sorted(present - pinned) == [], "Add these to public_api.txt: they are for good."
