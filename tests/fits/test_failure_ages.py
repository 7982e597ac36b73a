"""The words and the plots on how failures depend on age."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import smrel_xr as smrel
from smrel_xr.fits.failure_ages import patterns
from tests.hazards.support import WORN, exponential, lifetimes, lognormal, model_of, weibull

HAZARDS = {
    "early": (weibull(3000, 0.6), 3000),
    "random": (exponential(0.002), 3000),
    "wear-out": (weibull(300, 3), 3000),
    "bathtub": (lambda t: weibull(4e4, 0.5)(t) + weibull(300, 4)(t), 3000),
    "hump": (lognormal(4, 1), 3000),
    "unclear": (exponential(0.002), 15),
}


def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("kind", HAZARDS)
def test_the_pattern_is_named(kind):
    cumulative, n_units = HAZARDS[kind]
    fit = model_of({(0, 1): cumulative}).simulate(n_units, 250, rng=0).smrel.estimate()
    assert [pattern.kind for pattern in patterns(fit._context)] == [kind]


def test_the_bathtub_plot_draws_the_shape_over_the_raw_rates():
    fit = model_of({(0, 1): weibull(1500, 2)}).simulate(3000, 2000, rng=0).smrel.estimate()
    curve, raw = fit.assume("weibull").plot_bathtub(axes()).lines
    ages, rates = curve.get_data()
    assert len(ages) < 400
    hazard = fit.assume("weibull").hazard().value.sel(state=0, to=1)
    np.testing.assert_allclose(rates, hazard[ages])
    ages, rates = raw.get_data()
    assert np.median(abs(rates / (2 * ages / 1500**2) - 1)) < 0.1


def test_weibull_paper_has_the_product_limit_points_and_the_fitted_line():
    fit = lifetimes([2, 3, 5, 8, 9], [1, 0, 1, 1, 0]).smrel.estimate()
    points, line = fit.plot_weibull(axes()).lines
    survival = np.cumprod([1, 4 / 5, 2 / 3, 1 / 2])
    np.testing.assert_array_equal(points.get_xdata(), [2, 5, 8])
    np.testing.assert_allclose(np.exp(-points.get_ydata()), (survival[1:] + survival[:-1]) / 2)
    parameters = fit.assume("weibull").parameters.value.sel(state="up", to="down").to_numpy()
    np.testing.assert_allclose(line.get_ydata(), weibull(*parameters)(line.get_xdata()))


@pytest.mark.parametrize(
    "panel",
    [
        lambda: lifetimes([9] * 5, [0] * 5),
        lambda: lifetimes([4, 9, 9], [1, 0, 0]),
        lambda: lifetimes([5] * 20, [1] * 20),
        lambda: smrel.as_panel([[0, 0, 1]], down=1, initial_age=-1),
        lambda: model_of(WORN).simulate(200, 40, rng=0),
    ],
    ids=["none", "one", "all at one age", "unknown age", "three states"],
)
@pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")
def test_awkward_fleets_are_drawn_too(panel):
    fit = panel().smrel.estimate()
    for ax in (
        fit.plot_bathtub(axes()),
        fit.plot_weibull(axes()),
        fit.assume("smooth").hazard().plot(axes()),
    ):
        assert ax.lines or ax.texts
    assert all(pattern.words for pattern in patterns(fit._context))
