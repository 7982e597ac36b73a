"""Choosing an analysis horizon from a grid, in a number of passes that the grid does not affect."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smrel_xr.api.fit import Fit
from smrel_xr.api.fitting import fit_horizons
from smrel_xr.api.groups import require_scalar
from smrel_xr.arrays import Array, Floats
from smrel_xr.chain.differentiable import Differentiable, stack
from smrel_xr.counting.bootstrap_weights import Weights
from smrel_xr.display.terminal import describe_choice, describe_horizons
from smrel_xr.display.words import Wording
from smrel_xr.errors import InputError, silenced
from smrel_xr.estimates import derived, resampling, unit_passes
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.default_limits import limits_of
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.estimates.statistic import Fitted, Statistic, joint
from smrel_xr.fits.first_pass import checked_horizon
from smrel_xr.inference import horizon_rule as rule_of
from smrel_xr.inference.covariance import check_table_size
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.horizon_rule import Candidate, Choice, Rule
from smrel_xr.messages import Option
from smrel_xr.panel.base import Panel
from smrel_xr.runs.splitmix import draw_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _DRAWS_IN_RESAMPLE = 50_000, 4_000


@dataclass(frozen=True, repr=False)
class HorizonSelection:
    """The outcome of ``ds.smrel.select_horizon``.

    Attributes
    ----------
    horizon
        The shortest adequate horizon, or None if the data support none.
    largest_admissible
        The longest horizon with enough data, or None.
    table
        By `horizon`: the target with its interval, the evidence on it, and a `verdict` in words.
    fit, estimate
        The fit and the target at `horizon`, or else, with no claim, at `largest_admissible`.
    held_out
        Whether those are of units that had no part in the choice, as with `split`.
    resamples
        With `n_resamples`: each resample's `horizon` and `value`, and whether it was `adequate`.
        The `attrs` hold the bootstrap's `se`, `lower` and `upper`.
    """

    horizon: int | None
    largest_admissible: int | None
    table: xr.Dataset
    fit: Fit | None
    estimate: Estimate | None
    held_out: bool
    resamples: xr.Dataset | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the target against the horizon. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 60, rng=0)
        >>> choice = panel.smrel.select_horizon([20, 40, 60], tolerance=1, tail_tolerance=0.05)
        >>> choice.plot(Figure().add_subplot()).get_xlabel()
        'Horizon (steps)'
        """
        from smrel_xr.display.plots import plot_horizons

        return plot_horizons(self.table, self.horizon, ax)

    def __repr__(self) -> str:
        return self._describe(str)

    def _describe(self, word: Wording) -> str:
        text = describe_horizons(self.table, self.horizon, self.largest_admissible)
        if self.fit is None or self.estimate is None:
            return text
        found = self.estimate.interval(self.table.attrs["confidence_level"])
        held_out = self.fit.trajectories if self.held_out else 0
        return (
            f"{text}\n\n{describe_choice(found, self.fit.horizon, held_out, self.resamples, word)}"
        )


@dataclass(frozen=True)
class _Option:
    """One horizon of the grid."""

    fit: Fit
    estimate: Estimate

    @property
    def statistic(self) -> Statistic:
        return self.estimate._statistic

    @property
    def sojourns(self) -> FittedSample:
        return self.fit._context.sojourns

    def assess_sample(self, rule: Rule) -> Candidate:
        fitted = self.statistic.fitted | {self.sojourns: self.sojourns.fitted}
        return self.assess(
            self.statistic.differentiable, fitted, self.fit._context.counts.exposed_units, rule
        )

    def assess(
        self, target: Differentiable, fitted: Fitted, exposed_units: Array, rule: Rule
    ) -> Candidate:
        """The rows are the target's own, or those of its empirical chain if it has no other."""
        own = (
            self.sojourns if self.sojourns in self.statistic.sources else self.statistic.sources[0]
        )
        units = exposed_units if own is self.sojourns else fitted[own].exposure
        required, up = target.required(fitted[own].chain), ~self.fit._context.states.is_down
        least = fitted[own].exposure[required], units[required]
        sojourns = fitted[self.sojourns]
        return rule_of.assess(
            float(target.value),
            *least,
            sojourns.chain,
            sojourns.transitions,
            up,
            self.fit.horizon,
            rule,
        )


def select_horizon(
    panel: Panel,
    grid: Iterable[int],
    target: Callable[[Fit], Estimate],
    rule: Rule,
    *,
    split: float | None,
    n_resamples: int | None,
    max_unexposed: float,
    rng: np.random.Generator,
) -> HorizonSelection:
    listed = list(grid) if isinstance(grid, Iterable) else []
    horizons = sorted({checked_horizon(panel, each) for each in listed})
    if not horizons:
        raise InputError(
            Option("grid", grid), " must list some horizons, such as [30, 90, 180, 365]."
        )
    held_out = None
    if split is not None:
        panel, held_out = _split(panel, split, rng)
    fits = fit_horizons(panel, horizons, max_unexposed)
    with silenced():
        # The longest shows whether the target needs a pass, which then serves all the others.
        longest = _Option(fits[-1], require_scalar(target(fits[-1]), "target"))
        fits[-1]._context.share_calendar_counts([fit._context for fit in fits[:-1]])
        options = [*(_Option(f, require_scalar(target(f), "target")) for f in fits[:-1]), longest]
    candidates = [option.assess_sample(rule) for option in options]
    together = joint([option.statistic for option in options], stack)
    covariance = together.robust(together.cluster).covariance
    normals = np.random.default_rng(0).standard_normal((_DRAWS, len(options)))
    choice = rule_of.choose(candidates, covariance, rule, normals)

    fit = None if choice.reported is None else fits[choice.reported]
    if fit is not None and held_out is not None:
        (fit,) = fit_horizons(held_out, [fit.horizon], max_unexposed)
    admissible = [each for each, kept in zip(horizons, choice.admissible, strict=True) if kept]
    return HorizonSelection(
        horizon=None if choice.selected is None else horizons[choice.selected],
        largest_admissible=max(admissible, default=None),
        table=_table(options, candidates, choice, covariance, rule),
        fit=fit,
        estimate=None if fit is None else target(fit),
        held_out=held_out is not None,
        resamples=_bootstrap(options, rule, n_resamples, normals, rng) if n_resamples else None,
    )


def _split(panel: Panel, share: float, rng: np.random.Generator) -> tuple[Panel, Panel]:
    n_choosing = round(share * panel.n_units)
    if not 0 < n_choosing < panel.n_units:
        raise InputError(
            Option("split", share), f" of {panel.n_units} units leaves one of the parts empty."
        )
    chooses = rng.permutation(np.arange(panel.n_units) < n_choosing)
    return panel.subset(np.flatnonzero(chooses)), panel.subset(np.flatnonzero(~chooses))


def _table(
    options: Sequence[_Option],
    candidates: list[Candidate],
    choice: Choice,
    covariance: Floats,
    rule: Rule,
) -> xr.Dataset:
    available = np.array([option.statistic.available[0] for option in options])
    first = options[0]
    columns = dict(zip(Candidate._fields, np.transpose(candidates), strict=True))
    columns["value"] = np.where(available, columns["value"], np.nan)
    columns["se"] = np.where(available, np.sqrt(np.diag(covariance)), np.nan)
    limits = [
        limits_of(derived.robust(option.estimate._quantity, option.statistic.cluster), se)
        for option, se in zip(options, columns["se"][:, None], strict=True)
    ]
    found = np.array([own(two_sided(rule.confidence_level)) for own in limits])[..., 0]
    columns["lower"], columns["upper"] = found.T[-2:]
    columns |= {name: getattr(choice, name) for name in Choice._fields if name != "critical_value"}
    columns["verdict"] = rule_of.verdicts(candidates, choice, rule)
    horizon = ("horizon", [option.fit.horizon for option in options], {"units": first.fit.units})
    attrs: dict[str, Any] = {**vars(rule), "critical_value": choice.critical_value}
    attrs |= {"target": first.estimate.name, "trajectories": first.fit.trajectories}
    table = xr.Dataset(
        {n: labels("horizon", c) for n, c in columns.items()}, {"horizon": horizon}, attrs
    )
    table["value"].attrs = first.estimate.value.attrs
    return table


def _bootstrap(
    options: Sequence[_Option],
    rule: Rule,
    n_resamples: int,
    normals: Floats,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Repeat the whole rule. One pass counts the resamples, and one finds their covariances."""
    if any(option.statistic.cluster for option in options):
        raise InputError(
            Option("n_resamples"),
            " resamples units, not clusters. Use ",
            Option("split"),
            " instead.",
        )
    coverage = _coverage(options)
    targets = [option.statistic.sources for option in options]
    sojourns = [option.sojourns for option in options]
    sources = list(dict.fromkeys([*sojourns, *coverage, *(s for own in targets for s in own)]))
    weights = Weights("multinomial", draw_key(rng), options[0].fit.trajectories, n_resamples)
    n_bins = [[np.count_nonzero(source.histogram) for source in own] for own in targets]
    check_table_size(int(sum(map(sum, n_bins))), n_resamples, "kinds of sojourn")
    tables = [[np.zeros((n, n_resamples)) for n in own] for own in n_bins]

    candidates: list[list[Candidate]] = []
    for number, fitted in enumerate(
        resampling.refits(resampling.resample_cohort(sources, weights))
    ):
        candidates.append([])
        for option, covered, own_tables in zip(options, coverage, tables, strict=True):
            target = option.statistic.evaluate(fitted)
            candidates[-1].append(option.assess(target, fitted, fitted[covered].exposure, rule))
            for source, table in zip(option.statistic.sources, own_tables, strict=True):
                table[:, number] = fitted[source].influence_table(target, source.histogram)[:, 0]
    covariances = unit_passes.replicate_grams(targets, tables, weights)
    choices = [
        rule_of.choose(own, covariance, rule, normals[:_DRAWS_IN_RESAMPLE])
        for own, covariance in zip(candidates, covariances, strict=True)
    ]
    return _resamples([option.fit.horizon for option in options], candidates, choices, rule)


def _coverage(options: Sequence[_Option]) -> list[FittedSample]:
    """Sources whose exposure is D_x."""
    schemes = [replace(option.sojourns.scheme, kind="coverage") for option in options]
    histograms = unit_passes.histograms(options[-1].sojourns.sample, schemes)
    return [
        replace(option.sojourns, scheme=scheme, histogram=histogram)
        for option, scheme, histogram in zip(options, schemes, histograms, strict=True)
    ]


def _resamples(
    horizons: list[int], candidates: list[list[Candidate]], choices: list[Choice], rule: Rule
) -> xr.Dataset:
    horizon, value = np.transpose(
        [
            (np.nan, np.nan) if (k := choice.reported) is None else (horizons[k], own[k].value)
            for own, choice in zip(candidates, choices, strict=True)
        ]
    )
    found, tail = value[~np.isnan(value)], (1 - rule.confidence_level) / 2
    se, lower, upper = np.nan, np.nan, np.nan
    if len(found) > 1:
        se, (lower, upper) = found.std(ddof=1), np.quantile(found, [tail, 1 - tail])
    columns = {"horizon": horizon, "value": value, "adequate": [c.adequate.any() for c in choices]}
    attrs = {"se": se, "lower": lower, "upper": upper, "none_admissible": len(value) - len(found)}
    return xr.Dataset({name: ("resample", column) for name, column in columns.items()}, attrs=attrs)
