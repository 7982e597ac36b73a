"""A fit as text for a terminal."""

from smrel_xr.display.words import level, paragraph, table
from smrel_xr.messages import printable
from smrel_xr.report.findings import Findings


def describe_findings(found: Findings) -> str:
    missing = [f"{line.title}. {line.meaning}" for line in found.lines if not line.available]
    parts = [
        printable(f"Reliability of {found.title}"),
        *map(paragraph, found.analysed),
        *_section("Left out", found.left_out or ["Nothing."]),
        *_estimates(found),
        *_section("Not available from these data", missing),
        *_section("Take care", found.cautions),
    ]
    return "\n".join(parts)


def _section(heading: str, items: list[str]) -> list[str]:
    bullet = "- " if len(items) > 1 else ""
    return ["", heading, *(paragraph(item, bullet=bullet) for item in items)] if items else []


def _estimates(found: Findings) -> list[str]:
    lines = [line for line in found.lines if line.available]
    header = ("", "estimate", f"{level(found.confidence_level)} interval")
    cells = [(line.title, line.value_text, line.interval_text) for line in lines]
    heading, *rows = table(header, cells, "<<<").splitlines()
    text = ["", "Estimates" + heading[len("Estimates") :]]
    for line, row in zip(lines, rows, strict=True):
        text += [row, paragraph(line.meaning, "      ")] if line.meaning else [row]
    return text if lines else []
