"""The paper's rule for choosing an analysis horizon from a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask, ratio
from smrel_xr.chain.law import Chain
from smrel_xr.chain.passage import spectral_radius
from smrel_xr.inference.age_boundary import tail_bound
from smrel_xr.inference.covariance import square_root


@dataclass(frozen=True)
class Rule:
    """The thresholds, fixed before the estimates are seen."""

    tolerance: float
    tail_tolerance: float
    min_exposure: int
    min_trajectories: int
    spectral_margin: float
    monotone: bool
    confidence_level: float


class Candidate(NamedTuple):
    """What the rule needs to know of one horizon."""

    value: float
    least_exposure: float
    least_exposed_units: float
    spectral_radius: float
    tail_bound: float

    def faults(self, rule: Rule) -> list[str]:
        """Why the horizon is not admissible."""
        exposure, units, radius = (
            self.least_exposure,
            self.least_exposed_units,
            self.spectral_radius,
        )
        tests = {
            "no unit was seen at an age that it needs": exposure == 0,
            f"an age that it needs has {exposure:g} steps at risk, under {rule.min_exposure}": (
                0 < exposure < rule.min_exposure
            ),
            f"an age that it needs was seen in {units:g} units, under {rule.min_trajectories}": (
                0 < units < rule.min_trajectories
            ),
            f"units can stay up almost for ever (spectral radius {radius:.6g})": (
                radius >= 1 or radius > 1 - rule.spectral_margin
            ),
            "the target has no value": np.isnan(self.value),
        }
        return [fault for fault, found in tests.items() if found]


class Choice(NamedTuple):
    """The outcome. Arrays run over the grid, and are NaN where a horizon is not admissible."""

    admissible: Mask
    adequate: Mask
    change: Floats
    change_se: Floats
    change_bound: Floats
    critical_value: float

    @property
    def selected(self) -> int | None:
        return int(self.adequate.argmax()) if self.adequate.any() else None

    @property
    def reported(self) -> int | None:
        """The selected horizon, or else the largest admissible one."""
        if self.adequate.any() or not self.admissible.any():
            return self.selected
        return int(np.flatnonzero(self.admissible)[-1])


def assess(
    value: float,
    exposure: Array,
    exposed_units: Array,
    chain: Chain,
    transitions: Array,
    up: Mask,
    horizon: int,
    rule: Rule,
) -> Candidate:
    """`exposure` and `exposed_units` are those of the target's required rows."""
    return Candidate(
        value,
        float(exposure.astype(float).min(initial=np.inf)),
        float(exposed_units.astype(float).min(initial=np.inf)),
        spectral_radius(chain, up, horizon),
        tail_bound(chain, transitions, up, horizon, 1 - rule.confidence_level),
    )


def choose(
    candidates: Sequence[Candidate], covariance: Floats, rule: Rule, normals: Floats
) -> Choice:
    """Apply the rule, given the targets' joint covariance and standard normals [draw, horizon]."""
    admissible = np.array([not candidate.faults(rule) for candidate in candidates])
    kept = np.flatnonzero(admissible)
    values = np.array([candidate.value for candidate in candidates])
    change, change_se, bound = np.where(admissible, 0.0, np.nan) * np.ones((3, 1))
    pairs = [(j, k) for j in kept for k in (kept[-1:] if rule.monotone else kept) if k > j]
    critical_value = 0.0
    if pairs:
        shorter, longer = np.transpose(pairs)
        root = np.zeros((len(kept), len(values)))
        own_root = square_root(covariance[np.ix_(kept, kept)])
        root[: len(own_root), kept] = own_root
        contrasts = root[:, longer] - root[:, shorter]
        gaps, se = values[longer] - values[shorter], np.linalg.norm(contrasts, axis=0)
        se[se < 1e-7 * np.linalg.norm(root[:, longer], axis=0)] = 0
        standardized = normals[:, : len(kept)] @ ratio(contrasts, se)
        largest = (standardized if rule.monotone else np.abs(standardized)).max(axis=1)
        critical_value = float(np.quantile(largest, rule.confidence_level))
        bounds = (gaps if rule.monotone else np.abs(gaps)) + critical_value * se
        for pair in np.argsort(bounds):  # Each horizon keeps its worst comparison.
            j = shorter[pair]
            change[j], change_se[j], bound[j] = gaps[pair], se[pair], bounds[pair]
    tails = np.array([candidate.tail_bound for candidate in candidates])
    adequate = admissible & (bound <= rule.tolerance) & (tails <= rule.tail_tolerance)
    return Choice(admissible, adequate, change, change_se, bound, critical_value)


def verdicts(candidates: Sequence[Candidate], choice: Choice, rule: Rule) -> list[str]:
    """Why each horizon passed or failed."""
    lines = []
    for k, candidate in enumerate(candidates):
        if faults := candidate.faults(rule):
            lines.append("not admissible: " + "; ".join(faults))
            continue
        if (bound := choice.change_bound[k]) > rule.tolerance:
            faults.append(f"the target may still change by {bound:.3g} > {rule.tolerance:g}")
        if candidate.tail_bound > rule.tail_tolerance:
            faults.append(f"tail bound {candidate.tail_bound:.3g} > {rule.tail_tolerance:g}")
        passed = "selected: the shortest that is adequate" if k == choice.selected else "adequate"
        lines.append("not adequate: " + "; ".join(faults) if faults else passed)
    return lines
