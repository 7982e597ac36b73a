"""The multiplier bootstrap and the trajectory bootstrap. Each takes one pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smrel_xr.arrays import Array, Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.counting.bootstrap_weights import Weights
from smrel_xr.errors import warn
from smrel_xr.estimates import unit_passes
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.estimates.statistic import Cohort, Fitted, Statistic, model_root
from smrel_xr.inference.covariance import check_table_size, standard_errors
from smrel_xr.runs.splitmix import draw_key


def rademacher_errors(
    statistic: Statistic, cohorts: Sequence[Cohort], n_draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """[point, draw]: the units' effects summed with random signs; and their summed squares."""
    n_points = statistic.differentiable.value.size
    errors, squares = np.zeros((n_points, n_draws)), np.zeros(n_points)
    for cohort in cohorts:
        tables = statistic.tables(cohort)
        _check_size(cohort.sources, n_draws)
        coins = Weights("coins", draw_key(rng), cohort.sample.n_units, n_draws)
        heads, own_squares = unit_passes.replicates_and_squares(cohort.sources, tables, coins)
        squares += own_squares
        for source, table, count in zip(cohort.sources, tables, heads, strict=True):
            errors += table.T @ (2.0 * count - source.histogram[source.histogram != 0][:, None])
    return errors, squares


def resampled_counts(
    statistic: Statistic, n_resamples: int, rng: np.random.Generator
) -> dict[FittedSample, Array]:
    """Each source's counts [bin, resample]. Cohorts are resampled apart, and clusters whole."""
    counts: dict[FittedSample, Array] = {}
    shared_key = draw_key(rng)
    for number, cohort in enumerate(statistic.cohorts):
        if statistic.cluster:
            weights = Weights("multinomial", shared_key, statistic.n_clusters, n_resamples)
            counts |= resample_cohort(cohort.sources, weights, statistic.clusters[number])
        else:
            weights = Weights("multinomial", draw_key(rng), cohort.sample.n_units, n_resamples)
            counts |= resample_cohort(cohort.sources, weights)
    return counts


def resample_cohort(
    sources: Sequence[FittedSample], weights: Weights, clusters: Array | None = None
) -> dict[FittedSample, Array]:
    for source in sources:
        source.require_unit_effects()
    _check_size(sources, weights.n_replicates)
    return dict(zip(sources, unit_passes.replicates(sources, weights, clusters), strict=True))


def _check_size(sources: Sequence[FittedSample], n_replicates: int) -> None:
    n_bins = sum(np.count_nonzero(source.histogram) for source in sources)
    check_table_size(int(n_bins), n_replicates, "kinds of sojourn")


def refits(counts: dict[FittedSample, Array]) -> Iterator[Fitted]:
    """The chains that each resample estimates."""
    occupied = {source: np.nonzero(source.histogram) for source in counts}
    for columns in zip(*(count.T for count in counts.values()), strict=True):
        fitted = {}
        for source, column in zip(counts, columns, strict=True):
            histogram = np.zeros_like(source.histogram)
            histogram[occupied[source]] = column
            fitted[source] = source.model.fit(histogram)
        yield fitted


@dataclass(frozen=True)
class Resamples:
    """Re-estimates [resample, point], and what went wrong among them."""

    values: Floats
    se: Floats
    lost_rows: int
    undefined: int

    @property
    def attrs(self) -> dict[str, int]:
        return {"resamples_lost_row": self.lost_rows, "resamples_undefined": self.undefined}


def bootstrap(
    statistic: Statistic, n_resamples: int, rng: np.random.Generator, *, with_se: bool
) -> Resamples:
    """Re-estimate in each resample. One that loses a row is kept, under 0/0 = 0."""
    check_table_size(n_resamples, statistic.differentiable.value.size, "resamples")
    values, errors, lost_rows = [], [], 0
    for fitted in refits(resampled_counts(statistic, n_resamples, rng)):
        differentiable = statistic.evaluate(fitted)
        values.append(differentiable.value.ravel())
        lost_rows += _has_lost_row(differentiable, fitted)
        if with_se:
            errors.append(model_se(differentiable, fitted))
    undefined = int(np.isnan(values)[:, statistic.available].any(axis=1).sum())
    if undefined:
        warn(
            f"{undefined} of {n_resamples} resamples have no value (a spectral radius of 1, or a "
            "ratio of 0 to 0) and are left out, which may make the limits too narrow."
        )
    return Resamples(np.array(values), np.array(errors), lost_rows, undefined)


def model_se(differentiable: Differentiable, fitted: Fitted) -> Floats:
    return standard_errors(model_root(differentiable, fitted.values()).variance(), differentiable)


def _has_lost_row(differentiable: Differentiable, fitted: Fitted) -> bool:
    lost = ((own.chain, own.chain.unexposed & ~s.chain.unexposed) for s, own in fitted.items())
    return any(rows.any() and (rows & differentiable.required(chain)).any() for chain, rows in lost)
