"""`Fit` and `Model`. They share a file because each can make the other."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.arguments import Rng
from smrel_xr.chain.expected_counts import expected_counts
from smrel_xr.chain.law import Chain
from smrel_xr.counting.tally import check_size
from smrel_xr.display.plots.weibull_paper import plot_weibull_paper
from smrel_xr.display.words import for_report
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import state_coords, steps
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.comparison import Comparison
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.failure_ages import failure_hazard, weibull_paper
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.fits.scope import Question, Scope
from smrel_xr.fits.simulation import simulated_cells
from smrel_xr.forecasts import per_unit
from smrel_xr.hazards import known
from smrel_xr.panel.schema import (
    MAX_STATES,
    Label,
    Labels,
    States,
    Step,
    as_labels,
    make_panel,
    rows_per_block,
)
from smrel_xr.report.findings import Findings
from smrel_xr.report.ranking import Ranking, compared
from smrel_xr.report.summary import describe_findings
from smrel_xr.time_units import unit_noun

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(FitBase):
    """The counts of a panel, from which indicators are computed when they are asked for.

    ``ds.smrel.estimate()`` makes one. So does ``Fit(counts)``, but without the trajectories:
    influence vectors, bootstraps and checks then raise an `InputError`.

    Parameters
    ----------
    counts
        From ``ds.smrel.counts()``, ``fit.counts`` or `merge`.
    down
        The down states, if not those with which the counts were made.
    max_unexposed
        A value is NaN if the probability of reaching an age at which no unit was seen is
        above this. Up to it, such rows count as zero.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
    >>> smrel.Fit(panel.smrel.counts()).reliability().value.values
    array([1. , 0.5, 0. ])
    """

    @property
    def model(self) -> "Model":
        """The fitted chain as a `Model`. Its unexposed rows are unknown."""
        return Model._of(self._context)

    def forecast(
        self,
        within: int,
        panel: xr.Dataset | None = None,
        *,
        history: bool = False,
        last_seen: bool = False,
    ) -> xr.Dataset:
        """For each unit, lazily, what the next `within` steps hold.

        Parameters
        ----------
        within : int
            The steps to look ahead, from each unit's state and age at the horizon.
        panel : xarray.Dataset, optional
            Forecast these units instead, from their last time.
        history : bool
            Scale each unit's rate of failure by its own record, for fleets in which some units
            fail far more often than others. It takes a pass over the panel.
        last_seen : bool
            Start each unit from its own last observation, and so take it to be still in service.
            A panel from `from_lifetimes` does so unasked.

        Returns
        -------
        xarray.Dataset
            `state`, `age`, `failure_probability`, `expected_up_time`, `expected_failures`, and a
            `status` that says why figures are NaN. After `assume`, every unit that is up has
            figures, with `remaining_life` and `extrapolated_mass`; those of a unit whose status is
            "age_unknown" are averages. `history` adds `past_failures` and `rate_factor`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> fit = model.simulate(5000, 50, rng=0).smrel.estimate().assume("exponential")
        >>> round(float(fit.forecast(10)["failure_probability"].max()), 1)
        0.1
        """
        return per_unit.forecast(
            self._context, arguments.whole("within", within), panel, bool(history), bool(last_seen)
        )

    def plot_bathtub(self, ax: "Axes | None" = None, *, confidence_level: float = 0.95) -> "Axes":
        """Draw the hazard of failure by age, with its band, over the raw rates. Needs matplotlib.

        The curve is the fit's own shape, or the smooth one if it has none.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        confidence_level : float

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1], [0.99, 0.01]], [[0, 1], [0, 1]]], down=1)
        >>> fit = model.simulate(1000, 50, rng=0).smrel.estimate()
        >>> bathtub, paper = Figure().subplots(2)
        >>> fit.plot_bathtub(bathtub).get_xlabel(), fit.plot_weibull(paper).get_ylabel()
        ('Age (steps)', 'Share failed')
        """
        ax = failure_hazard(self).plot(ax, confidence_level=confidence_level)
        ax.set_ylabel("Probability of failing in one step")
        return ax

    def plot_weibull(self, ax: "Axes | None" = None, *, confidence_level: float = 0.95) -> "Axes":
        """Draw the Weibull probability plot of each way to fail. Needs matplotlib.

        The points allow for censoring and late entry, and follow the fitted line if the law is a
        Weibull.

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
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.plot_weibull(Figure().add_subplot()).get_ylabel()
        'Share failed'
        """
        modes = weibull_paper(self._context, arguments.level(confidence_level))
        return plot_weibull_paper(list(modes), self.units, ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        confidence_level: float = 0.95,
        command: str | None = None,
        comparison: Comparison | None = None,
        groups: Mapping[Any, "Fit"] | None = None,
        until: int | None = None,
        start_age: int | None = None,
        quantiles: Sequence[float] = (),
    ) -> None:
        """Write one self-contained HTML page of the findings. Needs matplotlib.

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
        comparison : Comparison, optional
            From ``groups.compare``: adds that indicator's table and differences.
        groups : Groups, optional
            From ``estimate_by``: adds their table, worst first, and draws them together.
        until : int, optional
            How far the survival figures go, in steps.
        start_age : int, optional
            The age from which they start, in steps.
        quantiles : sequence of float
            The shares failed whose times to give, in place of the B10 life and the median.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> import os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(f"{folder}/fleet.html")
        ...     os.listdir(folder)
        ['fleet.html']
        """
        from smrel_xr.report.page import write_report

        level, ranking = arguments.level(confidence_level), None
        question = Question(
            None if until is None else arguments.whole("until", until),
            None if start_age is None else arguments.whole("start_age", start_age, 0),
            tuple(arguments.fraction("quantiles", q, 0.1) for q in np.ravel(quantiles).tolist()),
        )
        if groups is not None:
            ranking = Ranking.of(groups, question, level, for_report)
        write_report(
            self,
            path,
            question=question,
            title=title,
            confidence_level=level,
            command=command,
            ranking=ranking,
            comparison=compared(comparison, Scope(self), for_report) if comparison else None,
        )

    def __repr__(self) -> str:
        return describe_findings(Findings(Scope(self)))

    def _repr_html_(self) -> str:
        from smrel_xr.report.page import fit_html

        return fit_html(self)


class Model:
    """A semi-Markov system whose laws are known.

    Parameters
    ----------
    initial
        The probability of each state at time 0.
    hazard
        p[state, age, to], where ``to == state`` means that the sojourn goes on. The last age
        repeats for ever. A row of NaN is unknown.
    down
        One label or several.
    labels
        The states' names; by default 0, 1, ...
    absorbing
        The states that are known never to be left; by default those whose every row stays.
    time_unit
        What one step is, such as "day".

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> hazard = [[[0.9, 0.1]], [[0.5, 0.5]]]
    >>> model = smrel.Model([1, 0], hazard, down="failed", labels=["ok", "failed"])
    >>> round(float(model.expected(1000, 200).mttf()), 3)
    10.0
    >>> model.simulate(1000, 200, rng=0).state.shape
    (1000, 201)
    """

    _shaped: FittedSample | None = None  # A fit whose shapes go on where the last age would repeat.

    def __init__(
        self,
        initial: ArrayLike,
        hazard: ArrayLike,
        *,
        down: Labels,
        labels: Sequence[Label] | None = None,
        absorbing: Labels | None = None,
        time_unit: str | None = None,
    ) -> None:
        rows = known.checked_table("hazard", hazard)
        states = _states(labels, len(rows))
        self._initial = known.checked_initial_law(initial, len(rows))
        self._rows = known.checked_rows(rows, self._initial, states.labels)
        stays = (np.einsum("iai->ia", self._rows) == 1).all(axis=1)
        never_left = [label for label, stay in zip(states.labels, stays, strict=True) if stay]
        self._states = states.with_roles(down, never_left if absorbing is None else absorbing)
        self._states.require_up_and_down()
        if leaving := set(self._states.absorbing) - set(never_left):
            raise InputError(
                f"absorbing={leaving.pop()!r} is a state that `hazard` leaves. Mend one of them."
            )
        self._step = Step(1.0, unit_noun(time_unit))

    @classmethod
    def from_kernel(
        cls,
        initial: ArrayLike,
        kernel: ArrayLike,
        *,
        down: Labels,
        labels: Sequence[Label] | None = None,
        absorbing: Labels | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """The model with a given semi-Markov kernel.

        Parameters
        ----------
        initial : sequence of float
            The probability of each state at time 0.
        kernel : array_like
            ``kernel[state, k - 1, to]`` is the probability that a sojourn lasts k steps and leads
            to `to`. Each state's entries add up to 1, or are all 0 if it is never left.
        down : label or sequence of labels
            The states that are failures.
        labels : sequence, optional
            The states' names; by default 0, 1 and so on.
        absorbing : label or sequence of labels, optional
            The states that are never left; by default those whose entries are all 0.
        time_unit : str, optional
            What one step is, such as "day".

        Returns
        -------
        Model

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> kernel = [[[0, 0.5], [0, 0.5]], [[1, 0], [0, 0]]]
        >>> float(smrel.Model.from_kernel([1, 0], kernel, down=1).expected(100, 10).mttf())
        1.5
        """
        table = known.checked_table("kernel", kernel)
        rows = known.rows_of_kernel(table, _states(labels, len(table)).labels)
        return cls(
            initial, rows, down=down, labels=labels, absorbing=absorbing, time_unit=time_unit
        )

    @classmethod
    def _of(cls, context: FitContext) -> Self:
        if not context.chain.initial.any():
            raise InputError("No unit was observed at time 0, so the starting states are unknown.")
        model = cls.__new__(cls)
        model._initial, model._rows = context.chain.initial, context.chain.rows
        model._states, model._step = context.states, context.labelled.step
        model._shaped = context.sojourns if context.shapes else None
        return model

    @property
    def states(self) -> tuple[Label, ...]:
        return self._states.labels

    @property
    def down(self) -> tuple[Label, ...]:
        return self._states.down

    @property
    def absorbing(self) -> tuple[Label, ...]:
        return self._states.absorbing

    @property
    def initial(self) -> xr.DataArray:
        return xr.DataArray(self._initial.copy(), {"state": state_coords(self._states)["state"]})

    @property
    def hazard(self) -> xr.DataArray:
        """p[state, age, to], with NaN for the rows that are unknown."""
        coords = state_coords(self._states) | {
            "age": steps("age", 0, self._rows.shape[1], self._step)
        }
        rows = np.where(self._rows.any(axis=-1, keepdims=True), self._rows, np.nan)
        return xr.DataArray(rows, coords, ("state", "age", "to"))

    def _chain(self, horizon: int) -> Chain:
        check_size(1, len(self._states), horizon, 0)
        rows = self._rows[:, np.minimum(np.arange(horizon), self._rows.shape[1] - 1)]
        if self._shaped and horizon > self._rows.shape[1]:
            longer = self._shaped.extended(horizon).chain
            has_shape = longer.known[:, -1]
            rows[has_shape] = longer.rows[has_shape]
        return Chain.given(self._initial, rows, self._states.is_absorbing)

    def simulate(
        self, n: int, horizon: int, *, rng: Rng = None, chunks: int | None = None
    ) -> xr.Dataset:
        """Simulate a fleet.

        The same `rng` gives the same panel for any `chunks`, and the same first units and times for
        any `n` and `horizon`. A unit that reaches an age that the model does not know is unobserved
        from then on, with a warning.

        Parameters
        ----------
        n : int
            The number of units.
        horizon : int
            The last time, in steps.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the random draws repeatable.
        chunks : int, optional
            The units in each Dask chunk.

        Returns
        -------
        xarray.Dataset
            A lazy panel.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> model.simulate(1000, 30, rng=0).state.shape
        (1000, 31)
        """
        n, horizon = arguments.whole("n", n), arguments.whole("horizon", horizon)
        rows = rows_per_block(horizon + 1) if chunks is None else arguments.whole("chunks", chunks)
        codes = simulated_cells(self._chain(horizon), self._states, n, rows, rng)
        return make_panel(codes, self._states, step=self._step)

    def expected(self, n: int, horizon: int, *, max_unexposed: float = 0.01) -> Fit:
        """The model's exact values, with the errors that a study of this size would have.

        Parameters
        ----------
        n : int
            The number of units.
        horizon : int
            The steps for which they are watched.
        max_unexposed : float
            A figure is NaN if it depends, with a probability above this, on an age at which no unit
            was seen.

        Returns
        -------
        Fit
            It has counts but no trajectories.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> round(float(model.expected(100, 200).mttf().se), 2)
        0.23
        """
        n, horizon = arguments.whole("n", n), arguments.whole("horizon", horizon)
        chain = self._chain(horizon)
        counts = expected_counts(chain, self._states.is_down, n, horizon)
        labelled = LabelledCounts(counts, self._states, self._step, known_rows=chain.rows)
        return Fit._of(FitContext.of(labelled, None, max_unexposed))

    def __repr__(self) -> str:
        return f"<Model of states {self.states}, down {self.down}, with {self._rows.shape[1]} ages>"


def _states(labels: Sequence[Label] | None, n_states: int) -> States:
    if not 2 <= n_states <= MAX_STATES:
        raise InputError(f"A model has from 2 to {MAX_STATES} states, and this has {n_states}.")
    names = tuple(range(n_states)) if labels is None else as_labels(labels)
    if not len(names) == len(set(names)) == n_states:
        raise InputError(f"labels={names!r} must name each of the {n_states} states once.")
    if len({isinstance(name, str) for name in names}) > 1:
        raise InputError(f"labels={names!r} must be all text, or all numbers.")
    return States(names)
