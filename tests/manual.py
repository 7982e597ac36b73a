"""The manual's examples. `python -m tests.manual [PAGE ...]` rewrites the output they show."""

import io
import re
import shlex
import sys
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from click.testing import CliRunner

import smrel_xr as smrel
from smrel_xr.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)


def rerun(page):
    """The page, with what its examples print now. They run in order, in an empty folder.

    Python blocks run whole, and shell blocks by their `smrel` lines. A block titled Output shows
    what the block before it printed, and one titled as a file is written to that file.
    """
    namespace, printed = {}, ""

    def run(block):
        nonlocal printed
        language, title, text = block.groups()
        if title == "Output":
            return block[0].replace(f"\n{text}```", f"\n{excerpt(printed, text)}```")
        if title:
            Path(title).write_text(text)
        elif language == "python":
            with redirect_stdout(io.StringIO()) as stdout:
                exec(compile(text, page.name, "exec"), namespace)
            printed = stdout.getvalue()
        elif language == "sh":
            printed = "".join(map(run_command, text.replace("\\\n", "").splitlines()))
        return block[0]

    plt.switch_backend("agg")
    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", smrel.SmrelWarning)
        result = BLOCK.sub(run, page.read_text()).replace(f"{Path.cwd()}/", "")
    plt.close("all")
    return result


def run_command(line):
    words = shlex.split(line, comments=True)
    if words[:1] != ["smrel"]:
        return ""
    result = CliRunner().invoke(main, words[1:], prog_name="smrel", catch_exceptions=False)
    assert result.exit_code == 0 or "# stops" in line, (line, result.output)
    return result.output


def excerpt(printed, shown):
    """All that was printed, or as many lines as are shown above a last line of `...`."""
    lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
    if shown.endswith("\n...\n"):
        lines = [*lines[: shown.count("\n") - 1], "..."]
    return "".join(f"{line}\n" for line in lines)


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        each.write_text(rerun(each))
