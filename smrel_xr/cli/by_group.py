"""``smrel estimate --by``: the groups side by side."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli.printing import echo_account, echo_json, worded
from smrel_xr.display.words import Wording, records
from smrel_xr.errors import InputError, silenced
from smrel_xr.fits.catalogue import Use, indicators
from smrel_xr.fits.scope import Question, Scope

if TYPE_CHECKING:
    from smrel_xr.api.groups import Groups
    from smrel_xr.fits.comparison import Comparison
    from smrel_xr.report.ranking import Compared, Ranking

INDICATORS = indicators(Use.COMPARE)


@dataclass(frozen=True)
class Grouped:
    """`key` is the indicator that --compare named."""

    groups: "Groups"
    question: Question
    confidence_level: float
    key: str | None

    @cached_property
    def ranking(self) -> "Ranking":
        from smrel_xr.report.ranking import Ranking

        return Ranking.of(self.groups, self.question, self.confidence_level, worded)

    @cached_property
    def _shared(self) -> Question:
        """Indicators at a time are compared at one that the groups share."""
        return replace(self.question, until=self.ranking.shared_time)

    @cached_property
    def _comparison(self) -> "Comparison":
        indicator = INDICATORS[self.key or self._mean_that_most_have()]
        scopes = {group: self.ranking.scope_of(group, self._shared) for group in self.groups}
        with silenced():
            estimates = {group: indicator.estimate(scope) for group, scope in scopes.items()}
        return self.ranking.compare(estimates)

    def _mean_that_most_have(self) -> str:
        """What the JSON compares by default."""
        return max(("truncated_mttf", "empirical_truncated_mttf"), key=self._groups_with)

    def _groups_with(self, key: str) -> int:
        try:
            with silenced():
                return sum(isfinite(float(INDICATORS[key].of(fit))) for fit in self.groups.values())
        except InputError:
            return 0

    def compared(self, word: Wording) -> "Compared | None":
        from smrel_xr.report.ranking import compared

        if self.key is None:
            return None
        fleet = replace(
            self.ranking.whole.scope, question=self._shared, like=self.ranking.whole.scope
        )
        return compared(self._comparison, fleet, word, INDICATORS[self.key])

    def echo(self, *, as_json: bool) -> None:
        from smrel_xr.report.summary import describe_compared, describe_ranking

        if as_json:
            return echo_json(self._to_json())
        parts, account = [describe_ranking(self.ranking)], self.ranking.whole.account
        if compared := self.compared(worded):
            parts.append(describe_compared(compared))
        click.echo("\n\n".join(parts) + "\n" * bool(account))
        return echo_account(account)

    def _to_json(self) -> dict[str, Any]:
        from smrel_xr.report.findings import Findings

        groups, comparison, whole = self.groups, self._comparison, self.ranking.whole
        return {
            "trajectories": whole.scope.fit.trajectories + groups.ungrouped,
            "horizon": whole.scope.fit.horizon,
            "by": groups.attribute,
            "ungrouped": groups.ungrouped,
            "groups": {
                label: Findings(Scope(fit, self.question), self.confidence_level, worded).to_json()
                for label, fit in groups.items()
            },
            "indicator": comparison.table["value"].attrs["long_name"],
            "table": [row | {"note": worded(row["note"])} for row in records(comparison.table)],
            "contrasts": records(comparison.contrasts),
            "test": {
                name: getattr(comparison.test, name) for name in ("statistic", "df", "pvalue")
            },
            "ranking": self.ranking.to_json(),
        }
