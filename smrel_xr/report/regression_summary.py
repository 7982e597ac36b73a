"""What a regression found, for the terminal, for JSON and for the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import floor, isnan, log10, nan
from typing import Any, NamedTuple

import numpy as np

from smrel_xr.display.plots.forest import Tree
from smrel_xr.display.words import (
    Wording,
    counted,
    level,
    paragraph,
    table,
    window,
)
from smrel_xr.fits.assuming import shapes, shapes_in_words
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.messages import printable
from smrel_xr.regression import effect_tests, ratios, remarks
from smrel_xr.regression.effect_tests import Test
from smrel_xr.regression.solution import Solution
from smrel_xr.tables.account import read_account

_MOST_NAMED = 3


class TermLine(NamedTuple):
    """The ratio and its limits are for a rise of `per`, which is 1 but for numbers of odd size."""

    covariate: str
    term: str
    units: int | None
    events: int | None
    is_base: bool
    per: float
    ratio: float
    lower: float
    upper: float
    pvalue: float

    @property
    def title(self) -> str:
        return self.term if self.units is not None else f"{self.term}, per {self.per:g}"

    @property
    def ratio_text(self) -> str:
        return "1" if self.is_base else _ratio(self.ratio)

    @property
    def interval_text(self) -> str:
        if self.is_base or isnan(self.upper):
            return "base level" if self.is_base else "does not converge"
        if self.lower == 0:
            return f"at most {_ratio(self.upper)}" if self.upper < np.inf else "no limits"
        return f"{_ratio(self.lower)} to {_ratio(self.upper)}"

    @property
    def cells(self) -> list[str]:
        counts = ("" if own is None else f"{own:,}" for own in (self.units, self.events))
        return [self.title, *counts, self.ratio_text, self.interval_text, _pvalue(self.pvalue)]


@dataclass(frozen=True)
class RegressionFindings:
    """Without `age_tests` nothing is said of them: they would take a pass."""

    solution: Solution
    age_tests: list[Test] | None
    confidence_level: float = 0.95
    wording: Wording = str

    @property
    def title(self) -> str:
        return f"What the {self.solution.event} rate depends on"

    @property
    def analysed(self) -> str:
        solution, context = self.solution, self.solution.context
        what, names = counted(solution.n_events, solution.event), context.states.labels
        if solution.event == "transition":
            state, to = np.argwhere(solution.baselines.affected)[0]
            what += f" from {names[state]!r} to {names[to]!r}"
        errors = "units that differ"
        if solution.n_clusters:
            errors = f"{solution.n_clusters:,} clusters, by {solution.cluster!r}"
        return (
            f"{window(context.sample.n_units, context.horizon, context.units)}, with {what}. "
            f"Baseline by age: {shapes_in_words(context)}. The errors allow for {errors}."
        )

    @property
    def meaning(self) -> str:
        return (
            f"A hazard ratio is the factor on the {self.solution.event} rate, between units of the "
            "same age that are alike in the other covariates. It shows a link, and not its cause."
        )

    @property
    def axis(self) -> str:
        return f"Hazard ratio for {self.solution.event}, with {level(self.confidence_level)} limits"

    @cached_property
    def _by_column(self) -> dict[int, list[float]]:
        """The coefficient, its limits and its p-value."""
        limits = ratios.log_limits(self.solution, True, two_sided(self.confidence_level))
        found = np.array([ratios.log_ratios(self.solution), *limits, ratios.pvalues(self.solution)])
        return dict(zip(self.solution.terms.shown.tolist(), found.T.tolist(), strict=True))

    @cached_property
    def lines(self) -> list[TermLine]:
        """A factor's base level comes first, and then its others from the highest ratio down."""
        terms, lines = self.solution.terms, []
        for column, number in enumerate(terms.numbers):
            per = 1.0 if 0.1 <= number.scale < 100 else 10.0 ** floor(log10(number.scale))
            lines.append(self._line(number.name, column, None, None, per))
        for factor, code, column in terms.levels():
            lines.append(
                self._line(factor.name, column, factor.units[code], factor.events[code], 1)
            )

        def place(line: TermLine) -> tuple[Any, ...]:
            rank = -np.nan_to_num(line.ratio, nan=-1), line.upper
            return terms.names.index(line.covariate), not line.is_base, *rank

        return sorted(lines, key=place)

    def _line(
        self, name: str, column: int, units: int | None, events: int | None, per: float
    ) -> TermLine:
        *logs, pvalue = self._by_column.get(column, [0, nan, nan, nan])
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(per * np.array(logs)).tolist()
        terms, ratio = self.solution.terms, 0.0 if self.solution.expected[column] else ratio
        is_base = bool(terms.is_base[column])
        own = terms.labels[column], units, events, is_base, per, ratio, lower, upper, pvalue
        return TermLine(name, *own)

    @property
    def header(self) -> list[str]:
        interval = f"{level(self.confidence_level)} interval"
        return ["term", "units", f"{self.solution.event}s", "hazard ratio", interval, "p-value"]

    @property
    def rows(self) -> list[list[str]]:
        return [line.cells for line in self.lines]

    @property
    def trees(self) -> list[Tree]:
        def text(line: TermLine) -> str:
            has_both = line.ratio > 0 and not line.is_base
            return f"{line.ratio_text} ({line.interval_text})" if has_both else line.interval_text

        return [Tree(own.title, own.ratio, own.lower, own.upper, text(own)) for own in self.lines]

    @cached_property
    def _tests(self) -> list[tuple[str, Test, Test | None]]:
        names, wald = self.solution.terms.names, effect_tests.wald_tests(self.solution)
        return list(zip_longest(names, wald, self.age_tests or []))

    @property
    def tests_header(self) -> list[str]:
        return ["covariate", "has an effect", *["changes with age"] * bool(self.age_tests)]

    @property
    def tests(self) -> list[list[str]]:
        return [[name, *map(self._verdict, filter(None, own))] for name, *own in self._tests]

    def _verdict(self, test: Test) -> str:
        if not test[1]:
            return "cannot be tested"
        return f"{'yes' if self._rejects(test) else 'not shown'} (p-value {_pvalue(test[2])})"

    def _rejects(self, test: Test | None) -> bool:
        return test is not None and test[2] < 1 - self.confidence_level

    @property
    def headline(self) -> str:
        rate = f"the {self.solution.event} rate"
        if not (clear := [name for name, wald, _ in self._tests if self._rejects(wald)]):
            names = " or ".join(self.solution.terms.names)
            return f"With age allowed for, these data do not show that {rate} depends on {names}."
        return f"With age allowed for, {rate} depends on {' and '.join(clear)}."

    @property
    def highlights(self) -> list[str]:
        """The ratios that are most surely far from 1, of the covariates that have an effect."""
        clear = [name for name, wald, _ in self._tests if self._rejects(wald)]
        lines = [own for own in self.lines if own.covariate in clear and not own.is_base]
        lines = [own for own in lines if own.lower > 1 or own.upper < 1]
        lines.sort(key=lambda own: -max(own.lower, 1 / own.upper))
        return [self._in_words(line) for line in lines[:_MOST_NAMED]]

    def _in_words(self, line: TermLine) -> str:
        times = f"{line.ratio_text} times" if line.ratio else f"{line.interval_text} times"
        limits = f" ({line.interval_text})" if line.ratio else ""
        if line.units is None:
            return f"A rise of {line.per:g} in {line.term} gives {times} the rate{limits}."
        base = next(own for own in self.lines if own.covariate == line.covariate and own.is_base)
        return f"Units with {line.term} have {times} the rate of those with {base.term}{limits}."

    @property
    def cautions(self) -> list[str]:
        changing = (
            f"The effect of {name!r} changes with age, so its ratios are averages over the ages "
            "seen, and fit no age exactly."
            for name, _, by_age in self._tests
            if self._rejects(by_age)
        )
        return [self.wording(own) for own in (*changing, *remarks.cautions(self.solution))]

    @property
    def left_out(self) -> list[str]:
        return [self.wording(own) for own in remarks.left_out(self.solution)]

    @property
    def account(self) -> dict[str, Any]:
        return read_account(self.solution.context.labelled.notes)

    def to_json(self) -> dict[str, Any]:
        solution, context = self.solution, self.solution.context
        return {
            "on": solution.event,
            "baseline": [{"state": label, "shape": own} for label, own in shapes(context).items()],
            "trajectories": context.sample.n_units,
            "horizon": context.horizon,
            "units": context.units,
            "events": solution.n_events,
            "cluster": solution.cluster,
            "clusters": solution.n_clusters,
            "confidence_level": self.confidence_level,
            "log_likelihood": solution.log_likelihood,
            "aic": solution.aic,
            "terms": list(self._terms()),
            "reference": [
                {"covariate": own.name, "level": own.labels[own.base]}
                | {"trajectories": own.units[own.base], "events": own.events[own.base]}
                for own in solution.terms.factors
            ],
            "tests": [
                {"covariate": name}
                | dict(zip(("statistic", "df", "pvalue"), wald, strict=True))
                | dict(zip(("age_statistic", "age_df", "age_pvalue"), by_age or (), strict=False))
                for name, wald, by_age in self._tests
            ],
            "missing": [
                {"attribute": name, "trajectories": n} for name, n in solution.missing.items()
            ],
            "cautions": self.cautions,
            "left_out": self.left_out,
            "account": self.account,
        }

    def _terms(self) -> Iterator[dict[str, Any]]:
        found = ratios.hazard_ratios(self.solution).interval(self.confidence_level)
        robust, model = (ratios.coefficients(self.solution, robust=own) for own in (True, False))
        columns = {"coefficient": robust.value, "se": robust.se, "se_model": model.se}
        columns |= {
            "hazard_ratio": found["value"],
            "lower": found["lower"],
            "upper": found["upper"],
        }
        lines = {line.term: line for line in self.lines}
        for k, term in enumerate(found["term"].data):
            line = lines[term]
            yield (
                {"term": term, "covariate": line.covariate}
                | {name: float(column.data[k]) for name, column in columns.items()}
                | {"pvalue": line.pvalue, "trajectories": line.units, "events": line.events}
            )


def describe_regression(found: RegressionFindings) -> str:
    parts = [
        f"{printable(found.title)}\n{paragraph(found.analysed)}",
        paragraph(" ".join([found.headline, *found.highlights])),
        f"{table(found.header, found.rows, '<>>><>')}\n\n{paragraph(found.meaning)}",
        table(found.tests_header, found.tests, "<" * len(found.tests_header)),
    ]
    return "\n\n".join(
        [*parts, *_bullets("Take care", found.cautions), *_bullets("Left out", found.left_out)]
    )


def _bullets(heading: str, items: list[str]) -> list[str]:
    lines = (paragraph(item, bullet="- ") for item in items)
    return ["\n".join([heading, *lines])] if items else []


def _ratio(value: float) -> str:
    """Three digits, and more where they would hide how far it is from 1.

    >>> _ratio(0.59985), _ratio(1.01602), _ratio(1234.5), _ratio(0)
    ('0.600', '1.016', '1,234', '0')
    """
    if not 1e-4 < value < 1e6:
        return "n/a" if isnan(value) else f"{value:.2g}"
    return f"{value:,.{max(2 - floor(log10(value)), 3 * (abs(value - 1) < 0.1), 0)}f}"


def _pvalue(value: float) -> str:
    return "" if isnan(value) else "< 0.001" if value < 0.001 else f"{value:.{3 - (value >= 0.1)}f}"
