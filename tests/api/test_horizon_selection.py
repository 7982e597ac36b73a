"""Diagnostics of the age boundary, and the choice of a horizon."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx  # noqa: PT013

import smrel_xr as smrel
from tests.models import two_states
from tests.oracle import dense, loops, selection
from tests.support import (
    SAMPLES,
    Reads,
    assert_close,
    blocks_of,
    every_sample,
    fit_of,
    panel_of,
    quietly,
    resamples,
    sample,
    samples,
)

pytestmark = quietly


def units_lost_from_sight(data):
    """Those not followed from time 0 to the horizon, and those at an unknown age at time 0."""
    followed = [data.followed(path, by_age=False) for path in data.paths]
    unknown = [path[0][0] is not None and path[0][1] is None for path in data.paths]
    return sum(data.horizon not in states for states in followed) + sum(unknown)


@every_sample
def test_diagnostics(data):
    found, oracle = fit_of(data).diagnostics(2, 0.9), dense.Fitted(data)
    for state in range(data.n_states):
        own, hits = found.sel(state=state), loops.strip_hits(data, state, 2)
        assert (own.oldest_age, own.strip_hits) == (loops.oldest_age(data, state), hits)
        possible = min(hits + units_lost_from_sight(data), data.n_units)
        assert own.strip_bound == approx(selection.upper_bound(possible, data.n_units, 0.1))
        last = [own.boundary_exposure, own.boundary_exits, own.exit_bound]
        assert_close(last, selection.boundary(oracle, state, 0.1))
    # An eigenvalue of 0 in a Jordan block comes out of LAPACK far from 0.
    radius = dense.spectral_radius(oracle.chain)
    assert found.spectral_radius == approx(radius, abs=1e-9 if radius > 0.01 else 0.01)
    assert_close(found.tail_bound, selection.tail_bound(oracle, 0.1))
    required = selection.mttf_rows(oracle)
    assert found.exposure.values.tolist() == oracle.exposure[required].tolist()
    assert found.exposed_units.values.tolist() == oracle.exposed_units[required].tolist()


def test_the_strip_bound_holds_under_censoring():
    codes = two_states(0.01).simulate(5000, 50, rng=0).state.values.copy()
    codes[500:, 25:] = -1
    found = smrel.as_panel(codes, down=1).smrel.estimate().diagnostics(5)
    hits = int(found.strip_hits.sel(state=0))
    assert hits == approx(500 * 0.99**45, rel=0.1)
    assert found.strip_bound.sel(state=0) == approx(selection.upper_bound(hits + 4500, 5000, 0.05))
    assert 0.99**45 < found.strip_bound.sel(state=0) < 0.98


def test_the_papers_bounds():
    lifetimes = np.repeat([3, 17, 20, 30], [2075, 2925 - 2124, 2124 - 1981, 1981])
    fit = smrel.as_panel(1 * (np.arange(21) >= lifetimes[:, None]), down=1).smrel.estimate()
    found = fit.diagnostics().sel(state=0)
    counts = found.oldest_age, found.strip_hits, found.boundary_exposure, found.boundary_exits
    assert counts == (19, 2925, 2124, 1981)
    assert [found.strip_bound, found.exit_bound] == approx([0.5965, 0.9414], abs=5e-5)
    assert found.tail_bound == approx(2124 / 5000 * 0.9414, abs=5e-5)


@samples("two states", "two up", "running fleet")
def test_the_nested_horizon_identity(data):
    found, oracle = fit_of(data).horizon_decomposition(2), dense.Fitted(data)
    terms = {
        "mttf_at_cap": lambda chain: dense.mttf(chain, 2),
        "continuation": lambda chain: dense.continuation(chain, 2),
        "mttf": dense.mttf,
    }
    for name, formula in terms.items():
        assert_close(found[name], oracle.value(formula))
        assert_close(found[f"{name}_se"] ** 2, oracle.cov(formula))


def test_the_papers_indistinguishable_kernels():
    fits = []
    for late in 12, 40:
        kernel = np.zeros((2, 40, 2))
        kernel[0, [0, late - 1], 1], kernel[1, 0, 0] = [0.3, 0.7], 1
        model = smrel.Model.from_kernel([1, 0], kernel, down=1)
        assert float(model.expected(1, 50).mttf()) == approx(0.3 + 0.7 * late)
        fits.append(model.simulate(2000, 10, rng=0).smrel.estimate())
    xr.testing.assert_identical(fits[0].counts, fits[1].counts)
    assert fits[0].diagnostics().tail_bound == approx(0.7, abs=0.03)
    chosen = model.simulate(2000, 10, rng=0).smrel.select_horizon(
        [5, 10], tolerance=100, tail_tolerance=0.05
    )
    assert (chosen.horizon, chosen.largest_admissible) == (None, 10)


GRID = [2, 3, 5, 6, 8]
LONG = sample(3, n_units=150, horizon=8, seed=3)
RULES = [
    {"tolerance": 0.5, "tail_tolerance": 0.3},
    {"tolerance": 0.1, "tail_tolerance": 1},
    {"tolerance": 5, "tail_tolerance": 0.1, "min_exposure": 12},
    {"tolerance": 0.3, "tail_tolerance": 0.5, "min_trajectories": 25, "confidence_level": 0.8},
    {"tolerance": 1, "tail_tolerance": 1, "spectral_margin": 0.3},
    {"tolerance": 1, "tail_tolerance": 1e-6},
    {"tolerance": 1, "tail_tolerance": 1, "min_exposure": 10**6},
]


def assert_same_choice(found, data, **rule):
    simulated = selection.select(data, GRID, **rule)
    exact = selection.select(data, GRID, critical_value=found.table.critical_value, **rule)
    kept = found.table.sel(horizon=exact.admissible)
    assert found.table.horizon[found.table.admissible].values.tolist() == exact.admissible
    assert found.largest_admissible == max(exact.admissible, default=None)
    assert found.horizon == exact.horizon
    if simulated.critical_value:
        assert found.table.critical_value == approx(simulated.critical_value, abs=0.03)
    columns = {"value": exact.values, "tail_bound": exact.tails, "change_bound": exact.bounds}
    for name, column in columns.items():
        assert_close(kept[name], [column[horizon] for horizon in exact.admissible], 1e-7)


@pytest.mark.parametrize("rule", RULES, ids=range(len(RULES)))
def test_selection_equals_a_refit_at_every_horizon(rule):
    with blocks_of(40, LONG):
        found = panel_of(LONG).smrel.select_horizon(GRID[::-1], **rule)
    assert_same_choice(found, LONG, **rule)
    reported = found.horizon or found.largest_admissible
    assert (found.fit and found.fit.horizon) == reported
    verdicts = found.table.verdict.to_series()
    assert [k for k, words in verdicts.items() if "selected" in words] == [found.horizon] * bool(
        found.horizon
    )
    assert (
        verdicts.str.startswith("not admissible").tolist()
        == (~found.table.admissible).values.tolist()
    )


@pytest.mark.parametrize("options", [{}, {"censored": True, "gaps": True, "aged": True}])
def test_a_target_that_is_not_monotone(options):
    data, rule = sample(3, horizon=8, **options), {"tolerance": 0.8, "tail_tolerance": 1}
    found = panel_of(data).smrel.select_horizon(
        GRID, target=lambda fit: fit.moment_summary().sel(characteristic="skewness"), **rule
    )

    def skewness(chain):
        return dense.characteristics(dense.factorial_moments(chain, 4))[2]

    assert_same_choice(found, data, target=skewness, monotone=False, **rule)


def test_a_split_chooses_on_some_units_and_fits_the_others():
    panel = panel_of(LONG).assign_coords(trajectory=np.arange(LONG.n_units))
    found = panel.smrel.select_horizon(GRID, split=0.6, rng=0, **RULES[0])
    held_out = np.isin(panel.trajectory, found.estimate.influence().trajectory)
    assert (found.held_out, held_out.sum()) == (True, 60)
    assert_same_choice(found, LONG.take(~held_out), **RULES[0])
    expected = fit_of(LONG.take(held_out).until(found.fit.horizon))
    xr.testing.assert_equal(found.fit.counts, expected.counts)


@pytest.mark.parametrize("aged", [False, True])
def test_the_bootstrap_repeats_the_whole_choice(aged):
    data = sample(3, n_units=80, horizon=5, aged=aged)
    grid, rule = [2, 3, 4, 5], {"tolerance": 0.6, "tail_tolerance": 0.5, "min_trajectories": 5}
    found = panel_of(data).smrel.select_horizon(grid, n_resamples=12, rng=2, **rule).resamples
    chosen = [selection.select(copy, grid, **rule) for copy in resamples(data, 2, 12, skip=0)]
    horizons = [each.horizon or each.admissible[-1] for each in chosen]
    values = [each.values[horizon] for each, horizon in zip(chosen, horizons, strict=True)]
    assert len(set(horizons)) > 1
    assert found.horizon.values.tolist() == horizons
    assert found.adequate.values.tolist() == [each.horizon is not None for each in chosen]
    assert_close(found.value, values)
    assert_close(found.se, np.std(values, ddof=1))


@pytest.mark.parametrize("options", [{}, {"n_resamples": 3}, {"split": 0.5}])
@pytest.mark.parametrize(
    "target",
    ["mttf", lambda fit: fit.availability(estimator="empirical").sel(time=2)],
    ids=["mttf", "empirical"],
)
def test_the_passes_do_not_grow_with_the_grid(options, target):
    reads, passes = Reads(SAMPLES["two up"]), []
    for grid in [2, 5], [2, 3, 4, 5]:
        reads.panel.smrel.select_horizon(
            grid, target=target, tolerance=1, tail_tolerance=1, rng=0, **options
        )
        passes.append(reads.passes())
    assert passes[0] == passes[1]
