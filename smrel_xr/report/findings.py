"""What a fit has to say, in plain words. Text, JSON and the page all tell this one story."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

from smrel_xr.display.words import Wording, capitalized, counted
from smrel_xr.errors import message_of, silenced
from smrel_xr.fits.assuming import shapes_in_words
from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.messages import Advice, Message
from smrel_xr.report import caveats
from smrel_xr.report.lines import NUMBERS, Line, lines_of

_MOST_MODES = 6


class Section(NamedTuple):
    """The figures that assume the same, with the cautions that touch them."""

    heading: str
    lines: list[Line]
    cautions: list[str]


@dataclass(frozen=True)
class Findings:
    """Each part is worked out when it is asked for, and put in its reader's terms by `word`."""

    scope: Scope
    confidence_level: float = 0.95
    word: Wording = str

    @property
    def title(self) -> str:
        fit, notes = self.scope.fit, self.scope.fit._context.labelled.notes
        title = f"{counted(fit.trajectories, 'unit')} over {self.scope.clock.text(fit.horizon)}"
        return title + (f" ({notes['group']})" if "group" in notes else "")

    @property
    def headline(self) -> str:
        """So many failures in so much time."""
        seen = self.scope.observed
        events = counted(seen.failures, "failure") if seen.failures else "No failure"
        if self.scope.is_repaired and self.scope.has_repair_times and seen.down_time:
            events += f" and {counted(seen.repairs, 'repair')}"
        time = self.scope.clock.unit_time(seen.up_time).text(seen.up_time)
        return f"{events} in {time} at risk"

    @property
    def remarks(self) -> list[str]:
        """More of what happened."""
        return list(_remarks(self.scope))

    @property
    def analysed(self) -> list[str]:
        return list(_analysed(self.scope))

    @property
    def account(self) -> dict[str, Any]:
        return caveats.account_of(self.scope)

    @property
    def left_out(self) -> list[str]:
        return list(caveats.left_out(self.scope))

    @cached_property
    def _suited(self) -> list[Line]:
        return list(lines_of(self.scope, self.confidence_level, suited=True))

    @cached_property
    def lines(self) -> list[Line]:
        """Every indicator, with those too that the summary does not show."""
        others = lines_of(self.scope, self.confidence_level, suited=False)
        return [self._worded(line) for line in (*self._suited, *others)]

    def _worded(self, line: Line) -> Line:
        return replace(line, meaning=capitalized(self.word(line.meaning)))

    @cached_property
    def totals_cautions(self) -> list[str]:
        return list(map(self.word, caveats.about_totals(self.scope)))

    @cached_property
    def estimates_cautions(self) -> list[str]:
        with silenced():
            return list(map(self.word, caveats.about_estimates(self.scope)))

    @cached_property
    def sections(self) -> list[Section]:
        """What happened, and then each kind of estimate that has a figure."""
        shown = [self._worded(line) for line in self._suited if line.available]
        by_basis = {basis: [line for line in shown if line.basis is basis] for basis in Basis}
        happened = Section("What happened", by_basis.pop(Basis.OBSERVED), self.totals_cautions)
        estimates = [
            Section(_heading(self.scope, basis), lines, [])
            for basis, lines in by_basis.items()
            if lines
        ] or [Section("Estimates", [], [])]
        return [happened, *estimates[:-1], estimates[-1]._replace(cautions=self.estimates_cautions)]

    @cached_property
    def not_available(self) -> list[str]:
        """A sentence for each reason, and then each piece of advice once."""
        titles: dict[str, list[str]] = {}
        advice: dict[str, Advice] = {}
        for line in (line for line in self._suited if not line.available):
            parts = message_of(line.meaning).parts
            advice |= {str(part): part for part in parts if isinstance(part, Advice)}
            reason = self.word(Message(*(part for part in parts if not isinstance(part, Advice))))
            titles.setdefault(reason, []).append(line.title)
        found = [f"{'; '.join(own)}: {why[:1].lower()}{why[1:]}" for why, own in titles.items()]
        if found:
            found[-1] += self.word(Message(*advice.values()))
        return found

    def to_json(self) -> dict[str, Any]:
        """Plain data, with None for every number that is not available."""
        fit, seen = self.scope.fit, self.scope.observed
        shown = {line.key for line in self._suited if line.available}
        totals = ("failures", "repairs", "up_time", "down_time", "exact")
        return {
            "trajectories": fit.trajectories,
            "horizon": fit.horizon,
            "units": fit.units,
            "confidence_level": self.confidence_level,
            "analysed": [*self.analysed, f"{self.headline}.", *self.remarks],
            "left_out": self.left_out,
            "account": self.account,
            "cautions": self.totals_cautions + self.estimates_cautions,
            "observed": {name: getattr(seen, name) for name in totals},
            "start_age": self.scope.start_age,
            "indicators": {line.key: _as_json(line, line.key in shown) for line in self.lines},
        }


def _as_json(line: Line, is_shown: bool) -> dict[str, Any]:
    numbers = {name: getattr(line, name) for name in (*NUMBERS, "unexposed_mass")}
    words = {"title": line.title, "note": line.meaning, "basis": line.basis.value}
    return {k: n if isfinite(n) else None for k, n in numbers.items()} | words | {"shown": is_shown}


def _heading(scope: Scope, basis: Basis) -> str:
    if basis is Basis.DIRECT:
        by_age = scope.has_one_life or (scope.is_by_age and not scope.is_repaired)
        heading = "Estimates by age, with no shape assumed" if by_age else "Estimates with no model"
    elif basis is Basis.MODEL:
        heading = "Estimates from the semi-Markov model"
    else:
        heading = f"Estimates that assume a hazard: {shapes_in_words(scope.fit._context)}"
    if basis is not scope.basis or scope.start is None:
        return heading
    if scope.has_one_life:
        return heading + f", of units that reach {scope.clock.text(scope.start_age)}" * bool(
            scope.start_age
        )
    after = f"after {scope.clock.text(scope.start_age)}" if scope.start_age else "that starts"
    return f"{heading}, for a unit {after} in {scope.start!r}"


def _analysed(scope: Scope) -> Iterator[str]:
    fit = scope.fit
    if scope.is_known_model:
        yield "A known model: its exact values, with the errors that so many units would give."
    if source := fit._context.labelled.notes.get("source"):
        yield f"From {source}."
    up = [state for state in fit.states if state not in fit.down]
    roles = {"Up": up, "Down": fit.down, "Never left": fit.absorbing}
    if fit.down == fit.absorbing:
        roles = {"Up": up, "Down for good": fit.down}
    if (up, fit.down) != (["up"], ("down",)):
        yield " ".join(
            f"{role}: {', '.join(map(repr, own))}." for role, own in roles.items() if own
        )


def _remarks(scope: Scope) -> Iterator[str]:
    fit, counts, is_down = scope.fit, scope.counts, scope.fit._context.states.is_down
    into = counts.all_transitions[~is_down].sum(axis=0)
    modes = sorted(((round(into[fit.states.index(mode)]), mode) for mode in fit.down), reverse=True)
    if len(modes := [(n, mode) for n, mode in modes if n]) > 1:
        where = "" if sum(n for n, _ in modes) == scope.observed.failures else ", on the steps"
        listed = ", ".join(f"{mode!r} {n:,}" for n, mode in modes[:_MOST_MODES])
        rest = sum(n for n, _ in modes[_MOST_MODES:])
        yield f"By mode{where}: {listed}{f', others {rest:,}' if rest else ''}."
    if started_down := round(float(counts.initial[is_down].sum())):
        yield f"Down at time 0, so with a time to failure of 0: {counted(started_down, 'unit')}."
