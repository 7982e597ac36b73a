"""`Regression`: what a rate depends on."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

from smrel_xr import arguments
from smrel_xr.api.fit import Fit
from smrel_xr.api.fitting import check_settings
from smrel_xr.api.profile_fit import ProfileFit
from smrel_xr.display.plots.forest import plot_forest
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import assuming
from smrel_xr.fits.first_pass import checked_horizon
from smrel_xr.forecasts.per_unit import other_units
from smrel_xr.messages import Advice
from smrel_xr.panel.base import Panel
from smrel_xr.panel.schema import Label
from smrel_xr.regression import effect_tests, own_forecasts, ratios, remarks
from smrel_xr.regression.covariates import Covariates
from smrel_xr.regression.effect_tests import Test
from smrel_xr.regression.proportional_hazards import solve
from smrel_xr.regression.score_passes import Fleet
from smrel_xr.regression.solution import Solution
from smrel_xr.report.regression_summary import RegressionFindings, describe_regression

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def regress(
    panel: Panel,
    names: Any,
    baseline: assuming.Shapes,
    on: Any,
    cluster: str | None,
    reference: Any,
    factors: Any,
    horizon: int | None,
    max_unexposed: float,
) -> "Regression":
    check_settings(panel, max_unexposed)
    covariates, last = (
        Covariates.of(panel, names, factors, cluster),
        checked_horizon(panel, horizon),
    )
    solution, fleet = solve(panel, last, covariates, baseline, on, reference, max_unexposed)
    for warning in remarks.warnings(solution):
        warn(warning)
    return Regression(solution, fleet)


class Regression:
    """How a rate depends on the attributes of units. ``ds.smrel.regress()`` makes one.

    A term is a number's name, or a level such as "vendor=Acme". Its hazard ratio is the factor on
    the rate for one more of the number, or for that level in place of the base level, between
    units of the same age that are otherwise alike.

    Examples
    --------
    >>> import numpy as np
    >>> import smrel_xr as smrel
    >>> rng = np.random.default_rng(0)
    >>> load = rng.uniform(0, 2, 5000)
    >>> lives = rng.exponential(100 / 2**load)
    >>> panel = smrel.as_panel(1 * (np.arange(61) >= lives[:, None]), down=1, absorbing=1)
    >>> regression = panel.assign(load=("trajectory", load)).smrel.regress("load")
    >>> round(float(regression.hazard_ratios.sel(term="load")))
    2
    >>> round(float(regression.at(load=1).reliability().sel(time=50)), 1)
    0.4
    """

    def __init__(
        self, solution: Solution, fleet: Fleet | None, age_tests: list[Test] | None = None
    ) -> None:
        self._solution, self._fleet, self._age_tests = solution, fleet, age_tests
        self._estimates = (
            ratios.coefficients(solution, robust=True),
            ratios.coefficients(solution, robust=False),
            ratios.hazard_ratios(solution),
        )

    @property
    def coefficients(self) -> Estimate:
        """The log hazard ratios on `term`, with the sandwich's errors: by unit, or by cluster.

        The default limits are wider where the sandwich rests on few events or clusters. A level
        with no event is NaN, and has an upper limit.
        """
        return self._estimates[0]

    @property
    def coefficients_model(self) -> Estimate:
        """The same, with the errors of the inverse information: right if the model is true."""
        return self._estimates[1]

    @property
    def hazard_ratios(self) -> Estimate:
        """The exponentials of `coefficients`. A level with no event has 0, and an upper limit."""
        return self._estimates[2]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(self._solution.terms.names)

    @property
    def reference(self) -> dict[str, Label]:
        """The base level of each factor."""
        return {own.name: own.labels[own.base] for own in self._solution.terms.factors}

    @property
    def trajectories(self) -> int:
        """The units that have every value, and so were used."""
        return self._solution.context.sample.n_units

    @property
    def events(self) -> int:
        """Their failures, or whichever transitions the regression is on, at a known age."""
        return self._solution.n_events

    @property
    def missing(self) -> dict[str, int]:
        """How many units lack each attribute that some lack. They were left out."""
        return dict(self._solution.missing)

    @property
    def notes(self) -> list[str]:
        """What was left out, and what to take care of, in words."""
        return [*remarks.left_out(self._solution), *remarks.cautions(self._solution)]

    @property
    def log_likelihood(self) -> float:
        """Of the steps counted in every state, as is that of ``fit.assume(baseline)``."""
        return self._solution.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion: of regressions on the same units, the lower is the better."""
        return self._solution.aic

    @property
    def tests(self) -> xr.Dataset:
        """Two robust tests of each `covariate`. The first use takes a pass over the panel.

        `statistic`, `df` and `pvalue` are Wald's test that it has no effect. `age_statistic`,
        `age_df` and `age_pvalue` are a score test that its effect is the same at all ages. A test
        that the data cannot support has df 0 and no p-value.
        """
        variables: dict[str, Any] = {}
        for prefix, found in (
            ("", effect_tests.wald_tests(self._solution)),
            ("age_", self._by_age()),
        ):
            columns = zip(("statistic", "df", "pvalue"), zip(*found, strict=True), strict=True)
            variables |= {prefix + name: ("covariate", list(own)) for name, own in columns}
        return xr.Dataset(variables, {"covariate": labels("covariate", self.covariates)})

    def _by_age(self) -> list[Test]:
        if self._age_tests is None:
            assert self._fleet is not None  # A file holds the tests.
            self._age_tests = effect_tests.age_tests(self._solution, self._fleet)
        return self._age_tests

    def at(self, /, **values: Any) -> Fit:
        """The fit of a unit with these values. It takes no pass.

        Parameters
        ----------
        **values
            A number or a level for each covariate.

        Returns
        -------
        Fit
            With every indicator of the model, and errors that include those of the coefficients. It
            has no records of its own, and so no `observed` or empirical estimates.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> round(float(regression.at(site="north").reliability().sel(time=50)), 1)
        0.6
        """
        return ProfileFit(self._solution, values)

    def forecast(
        self, within: int, panel: xr.Dataset | None = None, *, last_seen: bool = False
    ) -> xr.Dataset:
        """For each unit, by its own covariates, what the next steps hold.

        Parameters
        ----------
        within : int
            The steps to look ahead.
        panel : xarray.Dataset, optional
            Other units, or the same at a later time, with the same attributes.
        last_seen : bool
            Start each unit from the last step at which it was observed, as life data need.

        Returns
        -------
        xarray.Dataset
            Lazy, and as that of `Fit.forecast`, with each unit's `hazard_ratio` to a typical one. A
            unit that lacks a value, or has a new level, has the status "no_covariates".

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> round(float(regression.forecast(10).failure_probability.max()), 1)
        0.1
        """
        within = arguments.whole("within", within)
        if panel is not None:
            units, scanner = other_units(self._solution.context, panel)
        elif self._fleet:
            units, scanner = self._fleet.panel, self._fleet.reader.scanner
        else:
            raise InputError(
                "A forecast needs trajectories, and a loaded regression has none.",
                Advice(" Pass panel=.", command=" Give the data too."),
            )
        return own_forecasts.forecast(self._solution, within, units, scanner, bool(last_seen))

    def plot(self, ax: "Axes | None" = None, *, confidence_level: float = 0.95) -> "Axes":
        """Draw the hazard ratios with their limits, as a forest plot. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        confidence_level : float
            The probability that the limits hold the true value.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> regression.plot(Figure().add_subplot()).get_xscale()
        'log'
        """
        found = RegressionFindings(self._solution, None, arguments.level(confidence_level))
        return plot_forest(found.trees, found.axis, ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        confidence_level: float = 0.95,
        command: str | None = None,
    ) -> None:
        """Write one self-contained HTML page, with the forest plot. Needs matplotlib.

        Parameters
        ----------
        path : path
            The file. One that exists is replaced.
        title : str, optional
            The page's heading.
        confidence_level : float
            The probability that the limits hold the true value.
        command : str, optional
            What made the page, to show at its foot.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> import os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     regression.report(f"{folder}/sites.html")
        ...     os.listdir(folder)
        ['sites.html']
        """
        from smrel_xr.report.page.regression_page import write_regression_report

        write_regression_report(self._findings(confidence_level), path, title, command)

    def save(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the regression and its `tests` to one file, for `load`.

        Parameters
        ----------
        path : path or URL
            The file. It appears whole or not at all.
        overwrite : bool
            Replace what is there.
        storage_options : dict, optional
            Passed to fsspec, for a URL.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     regression.save(f"{folder}/sites.fit")
        ...     smrel.load(f"{folder}/sites.fit").covariates
        ('site',)
        """
        self._solution.save({"age_tests": self._by_age()}, path, overwrite, storage_options)

    def _findings(self, confidence_level: float) -> RegressionFindings:
        return RegressionFindings(self._solution, self._by_age(), arguments.level(confidence_level))

    def __repr__(self) -> str:
        return describe_regression(RegressionFindings(self._solution, self._age_tests))
