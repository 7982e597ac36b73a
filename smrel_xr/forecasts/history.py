"""Forecasts that heed each unit's own failures: its rate is the fleet's, times a factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.estimates.sample import Scanner
from smrel_xr.forecasts.by_age import Prospects, places
from smrel_xr.hazards import frailty
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.runs.base import Runs

_TINY = 1e-300


@dataclass(frozen=True)
class Past:
    """Reads from a unit's runs how often it failed, and how often the fleet's rates expected."""

    expected_so_far: Floats
    down: Mask
    codes: Ints

    def of_units(self, runs: Runs) -> tuple[Ints, Floats]:
        is_seen = runs.states >= 0
        is_down = is_seen & self.down[self.codes[np.maximum(runs.states, 0)]]
        up = np.flatnonzero(is_seen & ~is_down)
        steps = runs.starts[up + 1] - runs.starts[up] - 1 + is_seen[up + 1]
        table = self.expected_so_far
        first, last = (places(runs, up, self.codes, table.shape, lag) for lag in (0 * steps, steps))
        expected = table.take(last) - table.take(first)
        counts, units = ~np.isnan(expected), np.searchsorted(runs.offsets, up, "right") - 1
        return (
            np.bincount(units[counts & is_down[up + 1]], minlength=runs.n_units),
            np.bincount(units[counts], expected[counts], runs.n_units) * 1.0,
        )


@dataclass(frozen=True)
class History:
    """The log of each figure is smooth in the log of the factor, so a few tables give them all.

    They are at Chebyshev's points, between the least and the largest factor of the fleet.
    """

    past: Past
    k: float
    nodes: Floats
    log_tables: dict[str, Floats]  # [node, place]

    @classmethod
    def of(cls, prospects: Prospects, panel: Panel, scanner: Scanner, codes: Ints) -> Self:
        """It takes a pass, unless failures are final: one failure cannot tell a lemon."""
        past = Past(prospects.expected_so_far(), prospects.down, codes)
        if prospects.context.has_repairs:
            records = panel.reduce(_records, frailty.Records.total, scanner, past)
            if np.isfinite(k := frailty.best_k(records)):
                nodes = _nodes(np.log(frailty.factors(k, records.failures, records.expected)))
                tables = [prospects.figures(factor) for factor in np.exp(nodes)]
                logs = {
                    name: np.log(np.maximum([own[name].ravel() for own in tables], _TINY))
                    for name in tables[0]
                }
                return cls(past, k, nodes, logs)
        return cls(past, np.inf, np.zeros(0), {})

    def columns(self, runs: Runs, rows: slice, at: Ints) -> dict[str, Floats | Ints]:
        """Of some units of the runs, which are `at` these places of the tables."""
        failures, expected = (column[rows] for column in self.past.of_units(runs))
        factors = frailty.factors(self.k, failures, expected)
        gaps, logs = np.log(factors) - self.nodes[:, None], dict.fromkeys(self.log_tables, 0.0)
        for k, node in enumerate(self.nodes):
            others = np.arange(len(self.nodes)) != k
            weights = gaps[others].prod(axis=0) / (node - self.nodes[others]).prod()
            for name, table in self.log_tables.items():
                logs[name] += weights * table[k].take(at)
        figures = {name: np.where(own < -600, 0, np.exp(own)) for name, own in logs.items()}
        for name in {"failure_probability", "extrapolated_mass"} & set(figures):
            figures[name] = np.minimum(figures[name], 1)
        return {**figures, "past_failures": failures, "rate_factor": factors}


def _records(block: Block, scanner: Scanner, past: Past) -> frailty.Records:
    return frailty.Records.of(*past.of_units(scanner(block)))


def _nodes(log_factors: Floats) -> Floats:
    low, high = log_factors.min() - 0.01, log_factors.max() + 0.01
    n = int(min(4 + 2 * (high - low), 20))
    return np.asarray(low + (high - low) * (1 + np.cos(np.pi * (np.arange(n) + 0.5) / n)) / 2)
