"""A fit, or its groups, as text for a terminal."""

from collections.abc import Iterator

from smrel_xr.display.words import level, paragraph, table
from smrel_xr.messages import printable
from smrel_xr.report.findings import Findings, Section
from smrel_xr.report.lines import Line
from smrel_xr.report.ranking import Compared, Ranking

_MOST_GROUPS = 60


def describe_findings(found: Findings) -> str:
    parts = [*_title(found), *_sections(found), *_list("Not available", found.not_available)]
    return "\n".join(parts + _list("Left out", found.left_out))


def _sections(found: Findings) -> list[str]:
    happened, *estimates = found.sections
    rows = iter(_rows([line for own in found.sections for line in own.lines], found))
    parts = [
        "",
        f"{happened.heading}: {found.headline[:1].lower()}{found.headline[1:]}",
        *_figures(happened, rows, found.remarks),
    ]
    for section in estimates:
        if section.lines or section.cautions:
            parts += ["", printable(section.heading), *_figures(section, rows, [])]
    return parts


def _title(found: Findings, by: str = "") -> list[str]:
    return [
        printable(f"Reliability of {found.title}{by}"),
        *map(paragraph, filter(None, [" ".join(found.analysed)])),
    ]


def _rows(lines: list[Line], found: Findings) -> list[str]:
    """One table for all sections, so that their columns line up. The level is told once."""
    told = [f"{level(found.confidence_level)} interval: ", *[""] * len(lines)]
    cells = [
        (line.title, line.value_text, f"({first}{line.interval_text})")
        for line, first in zip(lines, told, strict=False)
    ]
    return table(cells[0], cells[1:], "<<<").splitlines() if cells else []


def _figures(section: Section, rows: Iterator[str], remarks: list[str]) -> Iterator[str]:
    for line in section.lines:
        yield next(rows)
        if line.meaning:
            yield paragraph(line.meaning, "      ")
    yield from map(paragraph, remarks)
    yield from _cautions(section.cautions)


def _cautions(cautions: list[str]) -> list[str]:
    return [paragraph(f"Take care: {caution}", bullet="! ") for caution in cautions]


def _list(heading: str, items: list[str]) -> list[str]:
    bullet = "- " if len(items) > 1 else ""
    return ["", heading, *(paragraph(item, bullet=bullet) for item in items)] if items else []


def describe_ranking(ranking: Ranking) -> str:
    """The whole fleet, and then its groups."""
    whole = ranking.whole
    parts = [
        *_title(whole, f", by {ranking.attribute}"),
        *_sections(whole),
        "",
        paragraph(ranking.verdict, ""),
        table(ranking.header, ranking.cells[:_MOST_GROUPS], ranking.align),
    ]
    if (more := len(ranking.cells) - _MOST_GROUPS) > 0:
        parts.append(f"  ... and {more:,} more, with lower rates")
    return "\n".join([*parts, *map(paragraph, ranking.notes), *_list("Left out", whole.left_out)])


def describe_compared(compared: Compared) -> str:
    interval = f"{level(compared.confidence_level)} interval"
    parts = [paragraph(f"{compared.indicator}. {compared.verdict}", "")]
    for heading, limits, lines in [
        (compared.attribute, interval, compared.groups[:_MOST_GROUPS]),
        ("difference", f"{interval}s, all at once", compared.contrasts),
    ]:
        if cells := [(line.title, line.value_text, line.interval_text) for line in lines]:
            parts += ["", table((heading, "estimate", limits), cells, "<><")]
    return "\n".join([*parts, *map(paragraph, compared.notes)])
