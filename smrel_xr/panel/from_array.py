"""Panels from arrays, nested lists and data frames."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from smrel_xr.dask_graphs import is_lazy
from smrel_xr.errors import InputError
from smrel_xr.panel.from_dataset import guess_time_dim, read_panel
from smrel_xr.panel.schema import AGES, Labels, Step
from smrel_xr.time_units import unit_noun

DIMS = ("trajectory", "time")


def as_panel(
    states: Any,
    *,
    labels: Labels | None = None,
    down: Labels | None = None,
    absorbing: Labels | None = None,
    initial_age: Any = None,
    entry_age: Any = None,
    step: float | None = None,
    time_unit: str | None = None,
) -> xr.Dataset:
    """Make a panel from a table of states with a row for each trajectory.

    Parameters
    ----------
    states : 2-D NumPy or Dask array, nested list, DataFrame or DataArray
        The state of each trajectory at times 0, 1, ..., M. Cells that are -1, NaN, None, empty
        text or masked are unobserved. A DataFrame's index gives the trajectories' ids.
    labels : sequence, optional
        The states, in order. Whole-number cells are positions in `labels`, unless the labels
        are numbers themselves. By default the values seen are the labels, sorted; for a Dask
        array, finding them takes a pass.
    down, absorbing : label or sequence of labels, optional
        The states that are failures, and those that are never left.
    initial_age : int or 1-D array, optional
        The steps that each trajectory had spent in its first state by time 0; -1 or NaN if
        that is unknown. The default is 0.
    entry_age : int or 1-D array, optional
        In place of `initial_age`: the steps that each unit had spent in its state when it was
        first observed, at time 0 or later. Empirical curves then run on the units' ages too.
    step : float, optional
        The time between two observations, in `time_unit`. The default is 1, or what the time
        coordinate of a DataArray or the columns of a DataFrame say.
    time_unit : str, optional
        Such as "day". Results carry the step as their units.

    Returns
    -------
    xarray.Dataset
        A panel, which is lazy if `states` is.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([["ok", "ok", "failed"], ["ok", None, "ok"]], down="failed")
    >>> panel.state.attrs["labels"]
    ['failed', 'ok']
    >>> panel.state.values.tolist()
    [[1, 1, 0], [1, -1, 1]]
    """
    dataset, time_dim = _labelled(states)
    if initial_age is not None and entry_age is not None:
        raise InputError("entry_age= takes the place of initial_age=. Give only one of them.")
    for name, ages in zip(AGES, (initial_age, entry_age), strict=True):
        if ages is not None:
            (unit_dim,) = set(dataset.variables["state"].dims) - {time_dim}
            dataset[name] = (unit_dim, _ages(name, ages, dataset.sizes[unit_dim]))
    panel = read_panel(
        dataset, labels=labels, down=down, absorbing=absorbing, var="state", time_dim=time_dim
    )
    result = panel.to_dataset(checked=not is_lazy(panel.cells))
    if step is not None or time_unit is not None:
        size = panel.step.size if step is None else _step_size(step)
        result["time"].attrs.update(Step(size, unit_noun(time_unit) or panel.step.unit).to_attrs())
    return result


def _labelled(states: Any) -> tuple[xr.Dataset, Any]:
    """The states as a Dataset, and its time dimension."""
    if isinstance(states, xr.DataArray):
        _check_table(states.shape)
        dataset = states.to_dataset(name="state")
        return dataset, guess_time_dim(states.dims, dataset.variables) or states.dims[1]
    if isinstance(states, xr.Dataset | str) or hasattr(states, "__fspath__"):
        raise InputError(
            f"as_panel takes a table of states, not a {type(states).__name__}. Pass a Dataset's "
            "variable, or read a file with smrel.open_panel or smrel.from_wide."
        )
    coords = {}
    if isinstance(states, pd.DataFrame):
        for dim, index in zip(DIMS, states.axes, strict=True):
            if not index.equals(pd.RangeIndex(len(index))):
                coords[dim] = index.to_flat_index().rename(dim)
        states = states.to_numpy()
    return xr.Dataset({"state": xr.Variable(DIMS, _cells(states), fastpath=True)}, coords), "time"


def _cells(states: Any) -> Any:
    if is_lazy(states):
        if np.isnan(states.shape).any():
            states = states.copy().compute_chunk_sizes()
        if isinstance(states._meta, np.ma.MaskedArray):
            states = states.map_blocks(_unmasked)
    elif isinstance(states, np.ndarray):
        states = _unmasked(states)
    else:
        states = _from_rows(states)
    _check_table(states.shape)
    return states


def _unmasked(array: Any) -> Any:
    if not isinstance(array, np.ma.MaskedArray):
        return np.asarray(array)
    return np.where(np.ma.getmaskarray(array), np.nan, array.data.astype(_nullable(array.dtype)))


def _nullable(dtype: np.dtype[Any]) -> type:
    return float if dtype.kind in "iuf" else object


def _from_rows(rows: Any) -> Any:
    try:
        cells = np.asarray(rows)
    except ValueError:
        raise InputError(
            "The trajectories differ in length. Pad the shorter ones with -1 or None, "
            "which stand for unobserved."
        ) from None
    if cells.shape == (0,):
        return cells.reshape(0, 0)
    # NumPy would turn the -1 and NaN among text into "-1" and "nan".
    return np.array(rows, dtype=object) if cells.dtype.kind in "SU" else cells


def _check_table(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(
            f"The states must have two dimensions, trajectory and time, but their shape is "
            f"{shape}. A single trajectory is a table of one row: [states]."
        )


def _ages(name: str, given: Any, n_units: int) -> Any:
    ages = given.data if isinstance(given, xr.DataArray) else given
    if not isinstance(ages, da.Array):
        ages = _unmasked(ages)
    if ages.shape not in ((), (n_units,)):
        raise InputError(
            f"{name} has shape {ages.shape}, but there are {n_units} trajectories. "
            "Give one age for each, or one for all."
        )
    return np.broadcast_to(ages, (n_units,))


def _step_size(step: Any) -> float:
    if not isinstance(step, int | float | np.number) or not 0 < step < np.inf:
        raise InputError(
            f"step={step!r} must be a positive number, as in step=6, time_unit='hour'."
        )
    return float(step)
