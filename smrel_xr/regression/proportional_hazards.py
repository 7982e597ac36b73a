"""From a panel to a fitted regression."""

from dataclasses import replace
from typing import Any

import numpy as np

from smrel_xr.arrays import Floats, Mask, ratio
from smrel_xr.counting.counts import Counts
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import Scanner
from smrel_xr.fits import assuming
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.first_pass import warn_of_long_gaps
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.hazards.shapes.assumed import Assumed, goodness
from smrel_xr.hazards.shapes.solver import Likelihood
from smrel_xr.hazards.shapes.state_law import fit_state, steps_from
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.base import Panel
from smrel_xr.regression import request, sandwich
from smrel_xr.regression.baselines import Baseline, Baselines
from smrel_xr.regression.census import Census, take_census
from smrel_xr.regression.collinearity import confusion
from smrel_xr.regression.covariates import Covariates
from smrel_xr.regression.newton import Peak, Problem
from smrel_xr.regression.score_passes import Fleet, RowReader
from smrel_xr.regression.solution import Regressed, Solution
from smrel_xr.regression.terms import NO_EVENT, Terms


def solve(
    panel: Panel,
    horizon: int,
    covariates: Covariates,
    baseline: assuming.Shapes,
    on: Any,
    reference: Any,
    max_unexposed: float,
) -> tuple[Solution, Fleet]:
    affected, event = request.affected_jumps(panel.states, on)
    request.check_baseline(panel.states, baseline, affected)
    bases, scanner = request.references(covariates, reference), Scanner.of(panel, horizon)
    census = take_census(panel, scanner, covariates, affected)
    counts, missing = census.tally.finish(), _missing(covariates, census)
    _require_events(counts, affected, event, missing)
    warn_of_long_gaps(counts, panel)

    labelled, n_units = LabelledCounts.of_panel(panel, counts), int(counts.trajectories)
    context = assuming.with_shapes(
        FitContext.of(labelled, Regressed(n_units), max_unexposed), baseline
    )
    baselines, theta = _pooled(context, affected)
    terms = Terms.of(covariates, census, bases, centred=not baselines.has_lognormal)
    reader = RowReader(
        scanner.expecting(census.digests),
        covariates,
        census.labels,
        baselines.is_regressed,
        context.n_ages,
    )
    problem = Problem(terms, baselines, Fleet(panel, reader, n_units))
    start = problem.without_effects(theta)
    _require_distinct_terms(problem, census, start)
    peak = problem.solve(census.rows[0], census.is_whole, start)
    left_out = [panel.n_units - n_units, 0]
    if missing:
        left_out[1] = int(census.tally.finish(1).all_transitions[affected].sum())
    facts = event, *_goodness(problem, peak, context), missing, left_out, covariates.cluster
    return Solution(context, terms, baselines, *facts, **_errors(problem, peak)), problem.fleet


def _missing(covariates: Covariates, census: Census) -> dict[str, int]:
    pairs = zip(covariates.read, census.missing.tolist(), strict=True)
    return {name: n_units for name, n_units in pairs if n_units}


def _require_events(counts: Counts, affected: Mask, event: str, missing: dict[str, int]) -> None:
    if counts.transitions.sum(axis=1)[affected].any():
        return
    lacking = ", ".join(f"{n_units:,} lack {name!r}" for name, n_units in missing.items())
    if not counts.trajectories:
        raise InputError(f"No unit has a value of every covariate: {lacking}.")
    if counts.all_transitions[affected].any():
        raise InputError(
            f"Every {event} came at an unknown age, so none can be set against a baseline.",
            Advice(" Give the units' ages when you read the table, as with ", Option("age"), "."),
        )
    among = f" among the units that have every value ({lacking})" if missing else ""
    raise InputError(f"No {event} was seen{among}, so there are no rates to compare.")


def _pooled(context: FitContext, affected: Mask) -> tuple[Baselines, Floats]:
    """The states in which an affected jump was seen, and their theta if units were all alike."""
    transitions, each, thetas = context.counts.transitions, [], []
    for state in np.flatnonzero((transitions.any(axis=1) & affected).any(axis=1)).tolist():
        choice, (steps, targets) = (
            context.shapes[state] or "",
            steps_from(state, transitions[state]),
        )
        law = fit_state(choice, steps, targets)
        if law is None and (law := fit_state("exponential", steps, targets)):
            law = replace(law, flattened=np.ones(len(targets), bool))
        if law is None:
            raise InputError(
                f"Every unit left the state {context.states.labels[state]!r} after one step, so "
                "its hazard is infinite and has no multiples. Use a finer step.",
                Advice(" Or name a pair of other states with ", Option("on"), "."),
            )
        each.append(Baseline.of(state, transitions, choice, law.flattened, affected))
        thetas.append(law.maximum.theta)
    return Baselines(each, affected, context.n_ages), np.concatenate(thetas)


def _require_distinct_terms(problem: Problem, census: Census, start: Floats) -> None:
    """A sample may confuse terms that the fleet tells apart, which only a pass can show."""
    error = confusion(problem.terms, problem.moments(census.rows[0], start))
    if error and not census.is_whole:
        error = confusion(problem.terms, problem.moments(None, start))
    if error:
        raise error


def _goodness(problem: Problem, peak: Peak, context: FitContext) -> tuple[float, float]:
    """The log-likelihood and the AIC, with the states that do not depend on the covariates."""
    histogram = context.sojourns.histogram * ~problem.baselines.is_regressed[:, None, None]
    value, size = goodness(
        Assumed(context.shapes, context.sojourns.scheme.absorbing).fit(histogram)
    )
    root = sandwich.model_root(peak.likelihood.information, peak.precision, problem.is_free)
    of_theta = root[:, : problem.baselines.size]
    size += (
        len(of_theta.T) + len(problem.terms.shown) - (of_theta @ peak.precision * of_theta).sum()
    )
    value += peak.likelihood.value
    return value, float(2 * (size - value))


def _errors(problem: Problem, peak: Peak) -> dict[str, Any]:
    model_root = sandwich.model_root(peak.likelihood.information, peak.precision, problem.is_free)
    of_beta, meat = model_root[:, problem.baselines.size :], peak.meat
    covariance = of_beta.T @ of_beta
    is_unbounded = problem.is_unbounded(peak, np.sqrt(np.diag(covariance)))
    if not peak.converged or meat is None:
        raise _no_convergence([problem.terms.labels[k] for k in np.flatnonzero(is_unbounded)])
    n_clusters = None if meat.clusters is None else len(meat.clusters)
    if n_clusters == 1:
        cluster = problem.fleet.reader.covariates.cluster
        raise InputError(f"All units have the same {cluster!r}. Clusters need two or more.")
    root = peak.projection.root(meat, peak.precision, covariance)
    expected, support = _without_events(problem.terms, peak.likelihood, root, model_root)
    return {
        "n_clusters": n_clusters,
        "parameters": peak.parameters,
        "root": root,
        "model_root": model_root,
        "degrees_of_freedom": sandwich.degrees_of_freedom(meat, covariance),
        "is_unbounded": is_unbounded,
        "expected": expected,
        "support": support,
    }


def _without_events(
    terms: Terms, likelihood: Likelihood, root: Floats, model_root: Floats
) -> tuple[Floats, Floats]:
    """Such a level's row of the information is its expected events, and their derivatives."""
    rows = likelihood.information[-len(terms) :] * terms.has_no_event[:, None]
    own = np.diag(rows[:, -len(terms) :])
    slopes = ratio(rows, own[:, None])
    robust, model = (((each @ slopes.T) ** 2).sum(axis=0) for each in (root, model_root))
    dispersion = np.maximum(ratio(robust, model), 1)
    return own * np.exp(-NO_EVENT) / dispersion, ratio(1 / dispersion, model)


def _no_convergence(suspects: list[str]) -> InputError:
    cause = "The baseline may have no best fit."
    if suspects:
        cause = (
            f"The effect of {', '.join(suspects[:8])} keeps growing, as it does when a covariate "
            "parts the units that had an event from the others, or has wild values. Leave it out, "
            "or bound its values."
        )
    return InputError(
        f"The regression does not converge. {cause}",
        "" if suspects else Advice(" Try ", Option("baseline", "exponential"), "."),
    )
