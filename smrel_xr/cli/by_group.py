"""``smrel estimate --by``: one indicator across groups."""

from math import isfinite
from typing import TYPE_CHECKING

import click

from smrel_xr.cli.printing import echo_account, echo_json, worded
from smrel_xr.display.words import records, window
from smrel_xr.errors import InputError, silenced
from smrel_xr.fits.catalogue import Use, indicators
from smrel_xr.messages import printable

if TYPE_CHECKING:
    from smrel_xr.api.groups import Groups
    from smrel_xr.fits.comparison import Comparison

INDICATORS = indicators(Use.COMPARE)


def compare(groups: "Groups", name: str | None, confidence_level: float) -> "Comparison":
    if name is None:
        name = "truncated_mttf"
        if (have := _groups_with(name, groups)) < len(groups):
            direct = f"empirical_{name}"
            name = direct if _groups_with(direct, groups) > have else name
    return groups.compare(INDICATORS[name].of, confidence_level=confidence_level)


def _groups_with(name: str, groups: "Groups") -> int:
    try:
        with silenced():
            return sum(isfinite(float(INDICATORS[name].of(fit))) for fit in groups.values())
    except InputError:
        return 0


def echo(groups: "Groups", comparison: "Comparison", *, as_json: bool) -> None:
    from smrel_xr.display.terminal import describe_comparison
    from smrel_xr.report.findings import findings
    from smrel_xr.tables.account import read_account

    first, level = next(iter(groups.values())), comparison.table.attrs["confidence_level"]
    units = sum(fit.trajectories for fit in groups.values()) + groups.ungrouped
    if not as_json:
        echo_account(read_account(first.counts.attrs))
        size = window(units, first.horizon, first.units)
        click.echo(printable(f"Reliability of {size}, by {groups.attribute}"))
        text = describe_comparison(comparison.table, comparison.contrasts, comparison.test, worded)
        return click.echo(f"\n{text}")
    test = {name: getattr(comparison.test, name) for name in ("statistic", "df", "pvalue")}
    return echo_json(
        {
            "trajectories": units,
            "horizon": first.horizon,
            "by": groups.attribute,
            "ungrouped": groups.ungrouped,
            "groups": {
                label: findings(fit, level).worded(worded).to_json()
                for label, fit in groups.items()
            },
            "indicator": comparison.table["value"].attrs["long_name"],
            "table": [row | {"note": worded(row["note"])} for row in records(comparison.table)],
            "contrasts": records(comparison.contrasts),
            "test": test,
        }
    )
