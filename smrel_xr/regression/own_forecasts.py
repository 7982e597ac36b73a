"""Each unit's forecast by its own covariates.

They act through one number, the log of the unit's factor on the hazards. The log of each figure
is smooth in it, so tables at evenly spaced nodes give every unit's figures to about six digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Floats, Ints, Mask
from smrel_xr.estimates.sample import Scanner
from smrel_xr.forecasts import per_unit
from smrel_xr.forecasts.by_age import Prospects
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import States
from smrel_xr.regression.covariates import Covariates, Values
from smrel_xr.regression.profiles import ProfileContext
from smrel_xr.regression.solution import Solution
from smrel_xr.regression.terms import Terms

_SPACING, _NEIGHBOURS = 0.25, 6
_FARTHEST, _TINY = 25.0, 1e-300  # Past this log factor, failure is certain or all but impossible.
_STATUSES = States((*per_unit.STATUSES, per_unit.NO_COVARIATES))


@dataclass(frozen=True)
class _Predictor:
    covariates: Covariates
    terms: Terms
    beta: Floats

    def __call__(self, columns: Sequence[Array]) -> tuple[Values, Floats]:
        """The values with their numbers as columns, and the log factors: NaN where one lacks."""
        effects = self.terms.effects(self.beta)
        values = self.covariates.values(columns).recoded([own.labels for own in self.terms.factors])
        numbers = (values.numbers - effects.centres[:, None]) * effects.inverse_scales[:, None]
        levels = values.levels + effects.first_columns[:, None]
        with np.errstate(all="ignore"):
            logs = self.beta[: len(numbers)] @ numbers + self.beta[levels].sum(axis=0)
        logs = np.where(values.is_complete & np.isfinite(logs), logs, np.nan)
        return values._replace(numbers=numbers, levels=levels), logs.clip(-_FARTHEST, _FARTHEST)


class _Mix(NamedTuple):
    """The range of the log factors, and the sums of 1 and of x over those last seen up, by risk."""

    ends: Floats
    sums: Floats


def _mix(
    block: Block, predictor: _Predictor, scanner: Scanner, down: Mask, *columns: Array
) -> _Mix:
    (values, logs), runs = predictor(columns), scanner(block)
    last, known = runs.offsets[1:] - 2, ~np.isnan(logs)
    states = runs.states[last - ((runs.states[last] < 0) & (last > runs.offsets[:-1]))]
    risks = np.exp(logs[known]) * ((states >= 0) & ~down[np.maximum(states, 0)])[known]
    sums = np.zeros(len(predictor.beta))
    sums[: len(values.numbers)] = values.numbers[:, known] @ risks
    for levels in values.levels:
        sums += np.bincount(levels[known], risks, len(sums))
    ends = [logs[known].min(initial=np.inf), logs[known].max(initial=-np.inf)]
    return _Mix(np.array(ends), np.append(risks.sum(), sums))


def _add_mixes(parts: list[_Mix]) -> _Mix:
    ends = np.array([part.ends for part in parts])
    sums = np.sum([part.sums for part in parts], axis=0)
    return _Mix(np.array([ends[:, 0].min(), ends[:, 1].max()]), sums)


def forecast(
    solution: Solution, within: int, panel: Panel, scanner: Scanner, last_seen: bool
) -> xr.Dataset:
    """A pass finds the typical unit, whose errors stand for those of the fleet's total."""
    terms, factors = solution.terms, tuple(factor.name for factor in solution.terms.factors)
    covariates = Covariates(tuple(terms.names), factors, None, {}).on(panel)
    arrays = covariates.arrays(panel)
    # No event does not prove a rate of 0. Half an event, and half of one expected, are added.
    beta = np.where(terms.has_no_event, -np.log1p(2 * solution.expected), solution.beta)
    predictor = _Predictor(covariates, terms, beta)
    down = np.array([label in solution.context.states.down for label in panel.states.labels])
    ends, sums = panel.reduce(_mix, _add_mixes, predictor, scanner, down, columns=arrays)
    x = sums[1:] / (sums[0] or 1) * ~terms.has_no_event
    context, typical = ProfileContext.at(solution, x), float(x @ beta)
    oldest = max(per_unit.oldest_age(panel, scanner), context.n_ages)
    prospects = Prospects(context, within, scanner.horizon, oldest, solution.baselines.affected)
    plain, error = per_unit.Forecaster.of_prospects(prospects, panel, scanner, False, True)
    low, high = ends if np.isfinite(ends).all() else (typical, typical)
    first = low - _SPACING * (_NEIGHBOURS // 2 - 1)
    nodes = first + _SPACING * np.arange(int((high - low) / _SPACING) + _NEIGHBOURS)
    tables = [prospects.figures(factor) for factor in np.exp(nodes - typical)]
    logs = {
        name: np.log(np.clip([own[name].ravel() for own in tables], _TINY, 1 / _TINY))
        for name in tables[0]
    }
    forecaster = _OwnForecaster(
        replace(plain, from_last_seen=last_seen), predictor, typical, first, logs
    )
    rows = panel.map(forecaster.of_block, shape=(), dtype=forecaster.dtype, columns=arrays.values())
    found = per_unit.labelled(rows, context, within, panel, plain, error)
    found["status"].attrs = _STATUSES.to_attrs()
    return found


@dataclass(frozen=True)
class _OwnForecaster:
    plain: per_unit.Forecaster
    predictor: _Predictor
    typical: float
    first_node: float
    log_tables: dict[str, Floats]  # [node, place]

    @property
    def dtype(self) -> np.dtype[np.void]:
        plain = self.plain.table.dtype
        return np.dtype([("hazard_ratio", float), *((n, plain[n]) for n in plain.names or ())])

    def of_block(self, block: Block, rows: slice, *columns: Array) -> Array:
        plain, at = self.plain.look_up(block, rows)
        logs, result = self.predictor(columns)[1][rows], np.empty(len(plain), self.dtype)
        for name in plain.dtype.names or ():
            result[name] = plain[name]
        result["hazard_ratio"], lacks = np.exp(logs - self.typical), np.isnan(logs)
        for name, table in self.log_tables.items():
            places = (np.where(lacks, self.first_node, logs) - self.first_node) / _SPACING
            own = _interpolated(table, places, at)
            figures = np.select(
                [lacks, own < -600, own > 600], [np.nan, 0, np.inf], np.exp(own.clip(max=600))
            )
            is_share = name in ("failure_probability", "extrapolated_mass")
            result[name] = np.minimum(figures, 1) if is_share else figures
        had_one = ~np.isnan(plain["failure_probability"])
        result["status"][lacks & had_one] = _STATUSES.labels.index(per_unit.NO_COVARIATES)
        return result


def _interpolated(table: Floats, places: Floats, at: Ints) -> Floats:
    """table[place, at] between its rows, by the polynomial through the nearest ones."""
    first = np.clip(places.astype(int) - (_NEIGHBOURS // 2 - 1), 0, len(table) - _NEIGHBOURS)
    offsets, total, steps = places - first, np.zeros(len(at)), range(_NEIGHBOURS)
    for k in steps:
        weights = prod((offsets - other) / (k - other) for other in steps if other != k)
        total += weights * table[first + k, at]
    return total
