"""Ids and labels come from users' files, and must not steer a terminal."""

import numpy as np
import pytest

import smrel_xr as smrel
from smrel_xr.errors import warn

CODE = "\x1b]0;x\x07\x9b2J"
UP, DOWN = f"up{CODE}", f"down{CODE}"


def test_nothing_that_we_print_passes_escape_codes_on():
    model = smrel.Model([1, 0], [[[0.7, 0.3]], [[0.5, 0.5]]], labels=[UP, DOWN], down=DOWN)
    panel = model.simulate(400, 8, rng=0).compute()
    panel = panel.assign_coords(trajectory=[f"{n}{CODE}" for n in range(400)])
    panel[CODE] = "trajectory", np.resize([f"a{CODE}", f"b{CODE}"], 400)
    fit, groups = panel.smrel.estimate(), panel.smrel.estimate_by(CODE)
    outlook = smrel.fleet_outlook(fit.forecast(2))
    results = [model, panel.smrel, fit, groups, groups.compare(), groups[f"a{CODE}"], outlook]
    results += [fit.occupancy(), fit.occupancy().sel(state=UP)]
    for text in (show(result) for result in results for show in (str, repr)):
        assert text.replace("\n", "").isprintable(), text
    assert r"\x1b]0;x" in str(outlook)
    assert outlook.most_at_risk["trajectory"].isin(panel.trajectory.values).all()


def test_errors_and_warnings_spell_them_out():
    assert str(smrel.InputError(f"In\n{UP}")) == "In\n" + r"up\x1b]0;x\x07\x9b2J"
    with pytest.warns(smrel.SmrelWarning, match=r"up\\x1b"):
        warn(UP)
