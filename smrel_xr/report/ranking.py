"""Groups side by side: one table of what happened to each, worst first."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite
from typing import Any, NamedTuple, Self

import numpy as np

from smrel_xr.counting.counts import Counts
from smrel_xr.display.scales import Scale
from smrel_xr.display.terminal import clearest, pvalue
from smrel_xr.display.words import Wording, capitalized, counted, level, records
from smrel_xr.errors import InputError, silenced
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import catalogue
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.comparison import Comparison, compare
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.fleet_catalogue import EXTRAPOLATE
from smrel_xr.fits.indicator_record import Indicator, Kind, Use
from smrel_xr.fits.scope import Basis, Question, Scope
from smrel_xr.messages import Message
from smrel_xr.report.findings import Findings
from smrel_xr.report.lines import NUMBERS, Line, line_of, scale_of

_SOME_UNITS = 10  # A smaller group has no say in the span that the groups share.
_BRIEF = 0.1  # Nor has one that was watched for less than this share of the longest span.
_MOST_NAMED = 4


class Row(NamedTuple):
    """`standing` is "worse" or "better" if the rate is clearly so, beside the whole fleet's."""

    group: Any
    scope: Scope
    rate: Line
    standing: str


@dataclass(frozen=True)
class Ranking:
    attribute: str
    fits: Mapping[Any, FitBase]
    ungrouped: int = 0
    question: Question = Question()  # noqa: RUF009
    confidence_level: float = 0.95
    word: Wording = str

    @classmethod
    def of(cls, groups: Any, *settings: Any) -> Self:
        """Of a `Groups`, with the fields from `question` on."""
        if not hasattr(groups, "attribute"):
            raise InputError("The groups must be what estimate_by() returns.")
        return cls(groups.attribute, groups, groups.ungrouped, *settings)

    @cached_property
    def whole(self) -> Findings:
        """The groups together, from their counts."""
        contexts = [fit._context for fit in self.fits.values()]
        first, total = contexts[0], Counts.total([own.counts for own in contexts])
        notes = {name: note for name, note in first.labelled.notes.items() if name != "group"}
        labelled = replace(first.labelled, counts=total, notes=notes)
        context = replace(FitContext.of(labelled, None, first.max_unexposed), shapes=first.shapes)
        scope = Scope(FitBase._of(context), self.question)
        return Findings(scope, self.confidence_level, self.word)

    def scope_of(self, group: Any, question: Question | None = None) -> Scope:
        """Every group's curve starts at the fleet's age, and is of the fleet's estimator."""
        fleet = self.whole.scope
        asked = replace(question or self.question, start_age=fleet.start_age)
        return Scope(self.fits[group], asked, may_pass=True, like=fleet)

    @cached_property
    def _rate(self) -> Indicator:
        key = "afr" if self.whole.scope.has_years else "failures_per_step"
        return catalogue.indicators(Use.COMPARE)[key]

    def _line(self, scope: Scope, indicator: Indicator, *case: Any) -> Line:
        with silenced():
            return line_of(scope, self.confidence_level, indicator, indicator.key, case)

    @cached_property
    def fleet_rate(self) -> Line:
        return self._line(self.whole.scope, self._rate)

    @cached_property
    def _scopes(self) -> dict[Any, Scope]:
        return {group: self.scope_of(group) for group in self.fits}

    @cached_property
    def _rates(self) -> dict[Any, Estimate]:
        with silenced():
            return {group: self._rate.estimate(scope) for group, scope in self._scopes.items()}

    @cached_property
    def rows(self) -> list[Row]:
        """Among groups without a failure, the one that was watched the longest is the best."""
        rows = [
            Row(group, scope, self._line(scope, self._rate), self._standing(group))
            for group, scope in self._scopes.items()
        ]
        return sorted(
            rows,
            key=lambda row: (-np.nan_to_num(row.rate.value, nan=-1), row.scope.observed.up_time),
        )

    def _standing(self, group: Any) -> str:
        """By Bonferroni's limits, so that chance alone seldom marks any of the groups."""
        wide = self._rates[group].interval(1 - (1 - self.confidence_level) / len(self.fits))
        if wide["lower"] > self.fleet_rate.value:
            return "worse"
        return "better" if wide["upper"] < self.fleet_rate.value else ""

    @cached_property
    def comparison(self) -> Comparison:
        """Of the rates. Their limits are exact, so no group is too small for it."""
        return self.compare(self._rates, min_units=1, reference=self._largest)

    @property
    def _largest(self) -> Any:
        largest = max(self.rows, key=lambda row: row.scope.observed.up_time)
        return largest.group if largest.rate.available else None

    def compare(
        self, estimates: Mapping[Any, Estimate], min_units: int = _SOME_UNITS, reference: Any = None
    ) -> Comparison:
        sizes = [fit.trajectories for fit in self.fits.values()]
        settings: dict[str, Any] = {"level": self.confidence_level, "method": "beta", "rng": 0}
        with silenced():
            return compare(
                self.attribute,
                estimates,
                sizes,
                reference=reference,
                min_units=min_units,
                **settings,
            )

    @property
    def verdict(self) -> str:
        sentences = [_verdict(self.comparison, "failure rates")]
        for standing, rows in (("worse", self.rows), ("better", self.rows[::-1])):
            if names := [row.group for row in rows if row.standing == standing]:
                sentences.append(f"Clearly {standing} than the fleet: {_named(names)}.")
        return " ".join(sentences)

    @cached_property
    def shared_time(self) -> int | None:
        """A round time to which the curves of most of the fleet go, or the one asked for."""
        if self.question.until:
            return self.question.until
        fleet = self.whole.scope
        scopes = [own for own in self._scopes.values() if own.fit.trajectories >= _SOME_UNITS]
        longest = max([0, *(min(own.reach, fleet.span) for own in scopes)])
        scopes = [own for own in scopes if own.reach >= max(_BRIEF * longest, 1)]
        if (
            len(scopes) < 2
            or 2 * sum(own.observed.up_time for own in scopes) < fleet.observed.up_time
        ):
            return None
        span = min(fleet.span, *(own.reach for own in scopes))
        return max(
            [*fleet.round_times(span, None), *(t for t in fleet.times if t <= span)], default=None
        )

    @cached_property
    def survival(self) -> dict[Any, Line]:
        """At the `shared_time`. For units that are repaired, only if that time was asked for."""
        is_wanted = self.question.until or not self.whole.scope.is_repaired
        if not is_wanted or self.shared_time is None:
            return {}
        indicator = catalogue.indicators(Use.COMPARE)["survival"]
        return {row.group: self._line(row.scope, indicator, self.shared_time) for row in self.rows}

    @cached_property
    def _columns(self) -> list[tuple[str, str, list[str]]]:
        """Each column's heading, alignment and cells."""
        fleet, rows = self.whole.scope, self.rows
        time, seen = fleet.clock.unit_time(fleet.observed.up_time), [r.scope.observed for r in rows]
        columns = [
            (self.attribute, "<", [str(row.group) for row in rows]),
            ("units", ">", [f"{row.scope.fit.trajectories:,}" for row in rows]),
            (time.units, ">", [time.number(own.up_time) for own in seen]),
            ("failures", ">", [f"{own.failures:,}" for own in seen]),
            ("AFR" if self._is_afr else "rate", ">", [_value(row.rate) for row in rows]),
            (f"{level(self.confidence_level)} interval", "<", [_limits(row.rate) for row in rows]),
            ("", "<", [row.standing for row in rows]),
            *self._of_repairs(),
        ]
        if self._tells_ages:
            columns.append(("mean age", ">", [_mean_age(row.scope) for row in rows]))
        if lines := list(self.survival.values()):
            cells = [f"{_value(own)} ({_limits(own)})" if own.available else "" for own in lines]
            columns.append((lines[0].title[:1].lower() + lines[0].title[1:], "<", cells))
        return [column for column in columns if any(column[2])]

    @property
    def _is_afr(self) -> bool:
        return self._rate.key == "afr" and not self.whole.scope.is_repaired

    @property
    def _tells_ages(self) -> bool:
        """Whether units came with ages of their own, which then differ between groups."""
        fleet = self.whole.scope
        return fleet.has_one_life and bool(fleet.counts.aged_starts) and fleet.is_by_age

    def _of_repairs(self) -> Iterator[tuple[str, str, list[str]]]:
        for heading, key in (("MTTR", "observed_mttr"), ("availability", "observed_availability")):
            if (indicator := catalogue.indicators(Use.COMPARE)[key]).applies(self.whole.scope):
                yield heading, ">", [_value(self._line(row.scope, indicator)) for row in self.rows]

    @property
    def header(self) -> list[str]:
        return [heading for heading, _, _ in self._columns]

    @property
    def align(self) -> str:
        return "".join(side for _, side, _ in self._columns)

    @cached_property
    def cells(self) -> list[Sequence[str]]:
        return list(zip(*(cells for _, _, cells in self._columns), strict=True))

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._tells_ages:
            notes.append("A rate is of the ages at which its group was watched.")
        if self.survival:
            notes.append(f"Survival {_BASES[self.whole.scope.basis]}.")
        if lacking := self._without_survival:
            notes.append(
                self.word(Message(lacking, *[EXTRAPOLATE] * (not self.whole.scope.fit.shapes)))
            )
        if self.ungrouped:
            notes.append(f"In no group, and in no figure: {counted(self.ungrouped, 'unit')}.")
        return [" ".join(notes)] if notes else []

    @property
    def _without_survival(self) -> str:
        fleet = self.whole.scope
        if n := sum(not line.available for line in self.survival.values()):
            return (
                f"It is not available for {counted(n, 'group')}, with no unit at some ages before."
            )
        if self.survival or fleet.is_repaired or len(self.fits) < 2 or not fleet.observed.failures:
            return ""
        return "Survival is not compared: the groups are too small, or share no span of ages."

    def to_json(self) -> dict[str, Any]:
        def figures(row: Row) -> dict[str, Any]:
            seen, survival = row.scope.observed, self.survival.get(row.group)
            return {
                "group": row.group,
                "units": row.scope.fit.trajectories,
                "up_time": seen.up_time,
                "failures": seen.failures,
                **{name: getattr(row.rate, name) for name in NUMBERS},
                "standing": row.standing,
                "survival": survival and {name: getattr(survival, name) for name in NUMBERS},
            }

        return {
            "indicator": self._rate.key,
            "shared_time": self.shared_time,
            "pvalue": self.comparison.test.pvalue,
            "table": list(map(figures, self.rows)),
        }


_BASES = {
    Basis.DIRECT: "assumes no model",
    Basis.MODEL: "is by the semi-Markov model",
    Basis.ASSUMED: "is by the assumed hazard, which extrapolates where a group's ages end",
}


def _value(line: Line) -> str:
    return line.value_text if isfinite(line.value) else ""


def _limits(line: Line) -> str:
    return line.interval_text if line.available else ""


def _mean_age(scope: Scope) -> str:
    exposure = scope.exposure
    return (
        scope.clock.text(round(np.average(range(len(exposure)), weights=exposure)))
        if exposure.any()
        else ""
    )


def _named(groups: Sequence[Any]) -> str:
    more = len(groups) - _MOST_NAMED
    return ", ".join(map(str, groups[:_MOST_NAMED])) + (f" and {more:,} more" if more > 0 else "")


def _verdict(comparison: Comparison, what: str) -> str:
    test = comparison.test
    if test.df == 0:
        return "Fewer than two groups can be compared."
    if test.pvalue < 1 - comparison.table.attrs["confidence_level"]:
        return f"The {what} differ by more than chance explains ({pvalue(test.pvalue)})."
    return f"There is no clear difference between the {what} ({pvalue(test.pvalue)})."


class Compared(NamedTuple):
    """A `Comparison` in natural units."""

    attribute: str
    indicator: str
    confidence_level: float
    verdict: str
    groups: list[Line]
    contrasts: list[Line]
    notes: list[str]


def compared(
    comparison: Comparison, fleet: Scope, word: Wording, like: Indicator | None = None
) -> Compared:
    """`like` is the indicator, if that is one of the catalogue."""
    table, attrs = comparison.table, comparison.table["value"].attrs
    kind = (
        like.kind if like else Kind.TIME if attrs.get("units") == fleet.fit.units else Kind.NUMBER
    )
    rows = [row for row in records(table) if isfinite(row["value"]) or 0 < row["lower"] < inf]
    sizes = [abs(row["value"]) for row in rows if isfinite(row["value"])]
    scale: Scale = scale_of(fleet, kind, float(np.median(sizes or [inf])))

    def line(title: str, row: dict[str, Any]) -> Line:
        return Line(title, title, "", scale, *(row[name] for name in NUMBERS))

    groups = [line(f"{row['group']} ({counted(row['units'], 'unit')})", row) for row in rows]
    pairs = records(clearest(comparison.contrasts))
    notes = _not_compared(records(table), word)
    if (total := comparison.contrasts.sizes["contrast"]) > len(pairs):
        notes.insert(0, f"These are the {len(pairs)} clearest of {total:,} differences.")
    return Compared(
        table.attrs["attribute"],
        like.title(fleet) if like else capitalized(attrs["long_name"]),
        table.attrs["confidence_level"],
        _verdict(comparison, "groups"),
        sorted(groups, key=lambda own: own.value if isfinite(own.value) else inf),
        [line(f"{row['first']} less {row['second']}", row) for row in pairs],
        notes,
    )


def _not_compared(rows: list[dict[str, Any]], word: Wording) -> list[str]:
    """Once for all groups, with the reason of the largest."""
    rows = sorted((row for row in rows if not row["compared"]), key=lambda row: -row["units"])
    if not rows:
        return []
    whose = f" For {rows[0]['group']}:" if len({row["note"] for row in rows}) > 1 else ""
    return [
        f"Not compared: {_named([row['group'] for row in rows])}.{whose} {word(rows[0]['note'])}"
    ]
