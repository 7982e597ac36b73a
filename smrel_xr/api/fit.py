"""A fit: the counts of one pass, and everything that follows from them."""

from bisect import bisect_left
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from smrel_xr import arguments
from smrel_xr.chain.passage import unexposed_mass
from smrel_xr.counting.tally import Counts
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import Sample
from smrel_xr.fits import checks, diagnostics, saving
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.counts import LabelledCounts
from smrel_xr.fits.indicators import Indicators
from smrel_xr.forecasts import per_unit
from smrel_xr.inference.age_boundary import cap_probability
from smrel_xr.panel.histories import Panel
from smrel_xr.panel.schema import Label, Labels

if TYPE_CHECKING:
    from smrel_xr.api.groups import Comparison
    from smrel_xr.api.model import Model


class Fit(Indicators):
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
        A value is NaN if the probability of reaching a required row that no unit exposed is
        above this. Up to it, such rows count as zero.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
    >>> smrel.Fit(panel.smrel.counts()).reliability().value.values
    array([1. , 0.5, 0. ])
    """

    def __init__(
        self, counts: xr.Dataset, *, down: Labels | None = None, max_unexposed: float = 0.01
    ) -> None:
        record = LabelledCounts.from_dataset(counts)
        self._evidence = _gather(record, None, max_unexposed, down)

    @classmethod
    def _of(
        cls,
        record: LabelledCounts,
        sample: Sample | None,
        max_unexposed: float,
        down: Labels | None = None,
    ) -> Self:
        fit = cls.__new__(cls)
        fit._evidence = _gather(record, sample, max_unexposed, down)
        return fit

    @property
    def counts(self) -> xr.Dataset:
        """`initial`, `exposure`, `transitions`, `exposed_units`, and all else that was counted."""
        return self._evidence.record.to_dataset()

    @property
    def trajectories(self) -> int:
        return self._evidence.sample.n_units

    @property
    def horizon(self) -> int:
        return self._evidence.horizon

    @property
    def states(self) -> tuple[Label, ...]:
        return self._evidence.states.labels

    @property
    def down(self) -> tuple[Label, ...]:
        return self._evidence.states.down

    @property
    def absorbing(self) -> tuple[Label, ...]:
        return self._evidence.states.absorbing

    @property
    def units(self) -> str:
        """What one step is, such as "day" or "6 hour"; "step" if that is not known."""
        return self._evidence.units

    @property
    def max_unexposed(self) -> float:
        return self._evidence.max_unexposed

    @property
    def has_trajectories(self) -> bool:
        """Whether the panel is at hand, for the methods that take another pass."""
        return self._evidence.sample.has_trajectories

    @property
    def model(self) -> "Model":
        """The fitted chain as a `Model`. Its unexposed rows are unknown."""
        from smrel_xr.api.model import Model

        return Model._of(self._evidence)

    def largest_age_cap(self, *, start: Label | None = None) -> int | None:
        """The largest `age_cap` at which `mttf` is within `max_unexposed`, or None if none is."""
        evidence = self._evidence
        law, up = evidence.chain.law(evidence.start_code(start)), ~evidence.states.is_down

        def is_too_large(age_cap: int) -> bool:
            return unexposed_mass(evidence.chain, up, law, age_cap) > self.max_unexposed

        caps = range(1, evidence.n_ages + 1)
        return (bisect_left(caps, True, key=is_too_large) or None) if law.any() else None

    def cap_probability(self, age_cap: int | None = None, *, start: Label | None = None) -> float:
        """The probability that the age-restricted time ends at the cap, and not by a failure."""
        evidence = self._evidence
        law, up = evidence.chain.law(evidence.start_code(start)), ~evidence.states.is_down
        cap = evidence.age_cap(age_cap)
        return cap_probability(evidence.chain, up, law, cap) if law.any() else float("nan")

    def diagnostics(self, strip: int = 5, confidence_level: float = 0.95) -> xr.Dataset:
        """Did we watch long enough? How near the sojourns came to the horizon, from the counts.

        By `state`: `oldest_age`; `strip_hits`, the units within `strip` ages of the horizon,
        and their `strip_bound`; `boundary_exposure`, `boundary_exits` and `exit_bound` of the
        last age. Then `spectral_radius`, `tail_bound`, and by `row` the MTTF's required rows.
        """
        return diagnostics.diagnose(self._evidence, strip, confidence_level)

    def horizon_decomposition(self, age_cap: int, *, start: Label | None = None) -> xr.Dataset:
        """`mttf_at_cap` + `continuation` = `mttf`, the last at the horizon, each with its `_se`."""
        if arguments.whole("age_cap", age_cap) > self.horizon:
            raise InputError(f"age_cap={age_cap} must be at most the horizon, {self.horizon}.")
        return diagnostics.decompose(
            self.mttf(age_cap=age_cap, start=start), self.mttf(start=start)
        )

    def check(self) -> xr.Dataset:
        """Test the semi-Markov assumption four ways, in two passes over the trajectories.

        By `test`: `statistic`, `df`, `pvalue`; an `effect`, the ratio that is 1 under the model;
        whether it is `material`; and the `finding` and `advice` in words. A test that these data
        cannot support has df 0 and no p-value.
        """
        return checks.check(self._evidence, self)

    def forecast(self, within: int, panel: xr.Dataset | None = None) -> xr.Dataset:
        """For each unit, lazily, what the next `within` steps hold.

        Units start from their state and age at the horizon, or at the last time of another
        `panel`. The Dataset has `state`, `age`, `failure_probability`, `expected_up_time`,
        `expected_failures`, and a `status` that marks the units for which these are NaN.
        """
        return per_unit.forecast(self._evidence, arguments.whole("within", within), panel)

    def save(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the counts and settings to one file, for `load`."""
        settings = {"down": list(self.down), "max_unexposed": self.max_unexposed}
        saving.save(self._evidence.record, settings, path, overwrite, storage_options)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        confidence_level: float = 0.95,
        command: str | None = None,
        comparison: "Comparison | None" = None,
    ) -> None:
        """Write one self-contained HTML page of the findings. Needs matplotlib.

        The page can also show the `command` that made it, and a `comparison` of groups.
        """
        from smrel_xr.report.page import write_report

        write_report(
            self,
            path,
            title=title,
            confidence_level=confidence_level,
            command=command,
            comparison=comparison,
        )

    def __repr__(self) -> str:
        from smrel_xr.report.summary import describe_fit

        return describe_fit(self)

    def _repr_html_(self) -> str:
        from smrel_xr.report.page import fit_html

        return fit_html(self)


def _gather(
    record: LabelledCounts, sample: Sample | None, max_unexposed: float, down: Labels | None
) -> FitContext:
    states = record.states.with_roles(down)
    states.require_up_and_down()
    sample = sample or Sample(int(record.counts.trajectories))
    return FitContext(
        record, states, sample, arguments.between("max_unexposed", max_unexposed, 0, 1)
    )


def record_of(panel: Panel, counts: Counts) -> LabelledCounts:
    """The counts of a panel, with what a reader will want to know of where they came from."""
    notes: Mapping[str, Any] = {"source": panel.source, "account": panel.attrs.get("account")}
    texts = {name: note for name, note in notes.items() if isinstance(note, str)}
    return LabelledCounts(counts, panel.states, panel.step, texts)


def load(path: str | PathLike[str], *, storage_options: dict[str, Any] | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote. It needs no panel, and has no trajectories.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> path = getfixture("tmp_path") / "fleet.fit"
    >>> smrel.as_panel([[0, 0, 1], [0, 1, 0]], down=1).smrel.estimate().save(path)
    >>> float(smrel.load(path).mttf())
    1.5
    """
    record, settings = saving.load(path, storage_options)
    return Fit._of(record, None, settings["max_unexposed"], settings["down"])
