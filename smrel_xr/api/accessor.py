"""``ds.smrel``: the library's entry points as methods of a panel. It only delegates."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from smrel_xr import arguments
from smrel_xr.api import fitting, groups, horizon_selection, regressing
from smrel_xr.api.fit import Fit
from smrel_xr.arguments import Rng
from smrel_xr.fits import assuming, first_pass
from smrel_xr.forecasts import backtest as backtesting
from smrel_xr.inference.horizon_rule import Rule
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.schema import Label, Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PanelAccessor:
    """What a Dataset can do as a panel. `smrel_xr.estimate` describes the shared arguments."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _panel(
        self, down: Any, absorbing: Any, bridge: int | None, fill: bool, var: Any, time_dim: Any
    ) -> Panel:
        panel = read_panel(
            self._dataset, down=down, absorbing=absorbing, var=var, time_dim=time_dim
        )
        return first_pass.with_bridging(panel, bridge, fill)

    def estimate(
        self,
        down: Labels | None = None,
        *,
        horizon: int | None = None,
        absorbing: Labels | None = None,
        max_unexposed: float = 0.01,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> Fit:
        """Count the panel in one pass.

        Parameters
        ----------
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        horizon : int, optional
            Use times 0 to `horizon` only.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        Fit
            Print it for a summary. Its methods give the indicators.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
        >>> float(panel.smrel.estimate().mttf())
        1.5
        """
        return fitting.estimate(
            self._dataset,
            down,
            horizon=horizon,
            absorbing=absorbing,
            max_unexposed=max_unexposed,
            bridge=bridge,
            fill=fill,
            var=var,
            time_dim=time_dim,
        )

    def estimate_by(
        self,
        attribute: str,
        down: Labels | None = None,
        *,
        horizon: int | None = None,
        absorbing: Labels | None = None,
        max_unexposed: float = 0.01,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> groups.Groups:
        """Fit each group of units by itself, all in one pass.

        Parameters
        ----------
        attribute : str
            The unit attribute whose values make the groups.
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        horizon : int, optional
            Use times 0 to `horizon` only.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        Groups
            A mapping from each value to its `Fit`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 30, rng=0)
        >>> panel["vendor"] = ("trajectory", ["Acme", "Bolt"] * 500)
        >>> panel.smrel.estimate_by("vendor")["Acme"].trajectories
        500
        """
        panel = self._panel(down, absorbing, bridge, fill, var, time_dim)
        return groups.estimate_by(panel, attribute, horizon, max_unexposed)

    def regress(
        self,
        covariates: str | Iterable[str],
        *,
        baseline: assuming.Shapes = "smooth",
        on: str | tuple[Label, Label] = "failure",
        cluster: str | None = None,
        reference: Label | Mapping[str, Label] | None = None,
        factors: str | Iterable[str] | None = None,
        down: Labels | None = None,
        horizon: int | None = None,
        absorbing: Labels | None = None,
        max_unexposed: float = 0.01,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> regressing.Regression:
        """Find what a rate depends on, with age and the other covariates allowed for.

        Each unit's hazard is a common baseline, by age, times exp(beta . x).

        Parameters
        ----------
        covariates : str or list of str
            Unit attributes. Text, booleans and categoricals are factors, and numbers are linear.
            Units that lack a value are counted, and left out.
        baseline : str, list of int, or dict
            A shape, as for `Fit.assume`.
        on : "failure", "repair" or a pair of states
            The transitions whose hazards depend on the covariates.
        cluster : str, optional
            An attribute, such as the rack, whose units may fail together. Errors allow for that.
        reference : dict, optional
            The base level of some factors, by name; or a level, if there is one factor. By default
            it is the level with the most units.
        factors : str or list of str, optional
            Covariates whose numbers are codes, and are to be taken as factors.
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        horizon : int, optional
            Use times 0 to `horizon` only.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        Regression

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> panel = model.simulate(2000, 50, rng=0)
        >>> panel["site"] = "trajectory", ["north", "south"] * 1000
        >>> regression = panel.smrel.regress("site")
        >>> found = regression.hazard_ratios.interval().sel(term="site=south")
        >>> bool(found.lower < 1 < found.upper)
        True
        """
        panel = self._panel(down, absorbing, bridge, fill, var, time_dim)
        return regressing.regress(
            panel, covariates, baseline, on, cluster, reference, factors, horizon, max_unexposed
        )

    def backtest(
        self,
        within: int,
        *,
        shape: assuming.Shapes = "smooth",
        history: bool = False,
        windows: int = 1,
        confidence_level: float = 0.95,
        down: Labels | None = None,
        absorbing: Labels | None = None,
        max_unexposed: float = 0.01,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> xr.Dataset:
        """Forecast each of the last windows from all that came before it, and see what happened.

        Parameters
        ----------
        within : int
            The steps in a window.
        shape : str, list of int, or dict
            As for `Fit.assume`, "per-age" included.
        history : bool
            As for `Fit.forecast`.
        windows : int
            How many windows. The last ends at the panel's last time.
        confidence_level : float
            The probability that the limits hold the true value.
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        xarray.Dataset
            By `window`, the earliest first: the failures `observed` and `expected` of the `units`
            that had a forecast, the `lower` and `upper` limit, and `concordance`, the chance that a
            unit that failed was ranked above one that did not.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0.5, 0.5]]], down=1)
        >>> found = model.simulate(1000, 100, rng=0).smrel.backtest(10, windows=2)
        >>> ((found.lower <= found.observed) & (found.observed <= found.upper)).values
        array([ True,  True])
        """
        panel = self._panel(down, absorbing, bridge, fill, var, time_dim)
        level = arguments.level(confidence_level)
        horizons = backtesting.last_steps_before(panel.n_times, within, windows)
        fits = fitting.fit_horizons(panel, horizons, max_unexposed)
        contexts = [fit.assume(shape)._context for fit in fits]
        return backtesting.backtest(contexts, int(within), bool(history), level)

    def counts(
        self,
        down: Labels | None = None,
        *,
        horizon: int | None = None,
        absorbing: Labels | None = None,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> xr.Dataset:
        """Count the panel in one pass, and keep only the counts.

        Parameters
        ----------
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        horizon : int, optional
            Use times 0 to `horizon` only.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        xarray.Dataset
            For `merge` and `Fit`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
        >>> int(panel.smrel.counts().exposure.sum())
        4
        """

        def count(panel: Panel) -> xr.Dataset:
            return fitting.counts_of(first_pass.with_bridging(panel, bridge, fill), horizon)

        names = {"down": down, "absorbing": absorbing, "var": var, "time_dim": time_dim}
        return fitting.in_one_pass(self._dataset, count, lambda counts: counts, horizon, **names)

    def trajectory_counts(
        self,
        *,
        horizon: int | None = None,
        absorbing: Labels | None = None,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> xr.Dataset:
        """Count each unit's transitions and its steps at risk, by state and age.

        Parameters
        ----------
        horizon : int, optional
            Use times 0 to `horizon` only.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        xarray.Dataset
            `transitions` and `exposure`, backed by Dask.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
        >>> panel.smrel.trajectory_counts().exposure.sel(state="ok").values.tolist()
        [[1, 1], [1, 0]]
        """
        panel = self._panel(None, absorbing, bridge, fill, var, time_dim)
        return first_pass.trajectory_counts(panel, first_pass.checked_horizon(panel, horizon))

    def select_horizon(
        self,
        grid: Iterable[int],
        *,
        tolerance: float,
        tail_tolerance: float,
        target: groups.Indicator = "mttf",
        monotone: bool | None = None,
        min_exposure: int = 1,
        min_trajectories: int = 1,
        spectral_margin: float = 1e-6,
        confidence_level: float = 0.95,
        split: float | None = None,
        n_resamples: int | None = None,
        rng: Rng = None,
        down: Labels | None = None,
        absorbing: Labels | None = None,
        max_unexposed: float = 0.01,
        bridge: int | None = None,
        fill: bool = False,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> horizon_selection.HorizonSelection:
        """Find the shortest horizon past which a figure no longer changes.

        Parameters
        ----------
        grid : sequence of int
            The horizons to try, in steps.
        tolerance : float
            How far the target may still move up to the longest horizon with enough data, in its
            units.
        tail_tolerance : float
            The largest `tail_bound` (see `Fit.diagnostics`) that an adequate horizon may have.
        target : str or callable
            A method's name, or a function from a `Fit` to an `Estimate` of one number.
        monotone : bool, optional
            Whether the target can only grow with the horizon. By default, only "mttf" does.
        min_exposure : int
            The steps at risk needed in each state and age that the target depends on.
        min_trajectories : int
            The units needed in each of them.
        spectral_margin : float
            How far below 1 the spectral radius must be.
        confidence_level : float
            The probability that the limits hold the true value.
        split : float, optional
            Choose on this random share of the units, and fit the others. The intervals then hold
            although the horizon was chosen.
        n_resamples : int, optional
            Repeat the whole choice on this many resamples of the units.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the random draws repeatable.
        down : label or sequence of labels, optional
            The states that are failures, if not those stored with the panel.
        absorbing : label or sequence of labels, optional
            The states that are never left, if not those stored with the panel.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.
        bridge : int, optional
            Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
            nothing are bridged at any length; 0 bridges none.
        fill : bool
            Count the steps of bridged gaps too. For failures that are always found afterwards.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        HorizonSelection

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 60, rng=0)
        >>> panel.smrel.select_horizon([20, 40, 60], tolerance=1, tail_tolerance=0.05).horizon
        40
        """
        rule = Rule(
            tolerance=arguments.between("tolerance", tolerance, 0, float("inf")),
            tail_tolerance=arguments.between("tail_tolerance", tail_tolerance, 0, float("inf")),
            min_exposure=arguments.whole("min_exposure", min_exposure, 0),
            min_trajectories=arguments.whole("min_trajectories", min_trajectories, 0),
            spectral_margin=arguments.between("spectral_margin", spectral_margin, 0, 1),
            monotone=target in ("mttf", Fit.mttf) if monotone is None else monotone,
            confidence_level=arguments.level(confidence_level),
        )
        return horizon_selection.select_horizon(
            self._panel(down, absorbing, bridge, fill, var, time_dim),
            grid,
            groups.as_function(target, "target"),
            rule,
            split=None if split is None else arguments.fraction("split", split, 0.5),
            n_resamples=None
            if n_resamples is None
            else arguments.whole("n_resamples", n_resamples, 2),
            max_unexposed=max_unexposed,
            rng=arguments.generator(rng),
        )

    def to_zarr(
        self,
        store: Any,
        *,
        overwrite: bool = False,
        layout: Literal["cells", "runs"] = "cells",
        storage_options: Mapping[str, Any] | None = None,
        down: Labels | None = None,
        absorbing: Labels | None = None,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> None:
        """Validate the panel and write it as a Zarr store. If that fails, `store` is as it was.

        Parameters
        ----------
        store : path, URL or Zarr store
            A local folder, an fsspec URL such as ``s3://bucket/fleet.zarr``, or a store object
            such as that of an Icechunk session. The panel may be lazy, and read from this store.
        overwrite : bool
            Whether to replace the arrays of a Zarr store. Its subgroups and other files stay,
            and nothing but a Zarr store is ever replaced.
        layout : {"cells", "runs"}
            Any Zarr reader sees ``state(trajectory, time)`` in a store of cells. A store of runs
            keeps only the changes of state, so it is smaller and faster where those are rare.
            `open_panel` gives the same panel from either.
        storage_options : mapping, optional
            Passed to fsspec.
        down, absorbing : optional
            As in `as_panel`. They replace what the panel says.
        var, time_dim : str, optional
            The variable of the states and its time dimension, if they have other names.

        Examples
        --------
        >>> import tempfile
        >>> import smrel_xr as smrel
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     smrel.as_panel([[0, 0, 1]], down=1).smrel.to_zarr(f"{folder}/fleet.zarr")
        ...     smrel.open_panel(f"{folder}/fleet.zarr").state.values.tolist()
        [[0, 0, 1]]
        """
        from smrel_xr.io.location import place_of
        from smrel_xr.store.replacing import write_panel

        target = place_of(store, storage_options)
        panel = read_panel(
            self._dataset, down=down, absorbing=absorbing, var=var, time_dim=time_dim
        )
        write_panel(panel, target, overwrite=overwrite, layout=layout)

    def append_to(
        self,
        store: Any,
        *,
        dim: Literal["trajectory", "time"] = "trajectory",
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Add this panel to a store, as new units or times. If that fails, the store is unchanged.

        States are matched by label and units by id; new units come last. Where a unit has no
        record it is unobserved, or still in its absorbing state. The whole panel is written again,
        in the store's layout. Subgroups and files that others added stay. If another writer
        finishes first, this raises `StoreError`, and can be repeated.

        Parameters
        ----------
        store : path, URL or Zarr store
            A store that ``ds.smrel.to_zarr`` wrote.
        dim : {"trajectory", "time"}
            Whether the panel holds new units or new times, with the store's step. New times start
            right after the store's last, or overlap it, and then the states must agree.
        storage_options : mapping, optional
            Passed to fsspec.

        Examples
        --------
        >>> import tempfile
        >>> import smrel_xr as smrel
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     smrel.as_panel([["up", "up"]]).smrel.to_zarr(f"{folder}/fleet.zarr")
        ...     smrel.as_panel([["down", "up"]]).smrel.append_to(f"{folder}/fleet.zarr", dim="time")
        ...     smrel.open_panel(f"{folder}/fleet.zarr").state.values.tolist()
        [[1, 1, 0, 1]]
        """
        from smrel_xr.store.append import append

        append(self._dataset, store, dim=dim, storage_options=storage_options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        n_units: int = 100,
        var: str | None = None,
        time_dim: str | None = None,
    ) -> "Axes":
        """Draw a sample of the histories, with a row for each unit and a colour for each state.

        Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        n_units : int
            How many units to draw.
        var : str, optional
            The variable that holds the states, in a Dataset from another tool.
        time_dim : str, optional
            Its time dimension, where that is not plain.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
        >>> panel.smrel.plot(Figure().add_subplot()).get_xlabel()
        'Time (steps)'
        """
        from smrel_xr.display.plots import plot_carpet

        return plot_carpet(self._dataset, ax, n_units=n_units, var=var, time_dim=time_dim)

    def __repr__(self) -> str:
        from smrel_xr.display.terminal import describe_panel

        return describe_panel(self._dataset)
