"""The example that recomputes the paper's tables agrees with them, and would notice if not."""

import sys

import pytest

from examples import paper


def test_every_published_number_is_reproduced(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["paper.py", "--quick", "--figures", str(tmp_path)])
    with pytest.raises(SystemExit) as stop:
        paper.main()
    output = capsys.readouterr().out
    assert [line for line in output.splitlines() if "!" in line] == []
    assert "331 of 331 numbers agree" in output
    assert "763.331 (763.331)" in output
    assert not stop.value.code
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG", b"PNG"]


@pytest.mark.parametrize(
    ("ours", "noise", "expected"),
    [
        (15.1696, 0, "15.170 (15.170)"),
        (15.1694, 0, "15.169 (15.170) !"),
        (15.5, 0.1, "15.500 (15.170)"),
        (15.6, 0.1, "15.600 (15.170) !"),
        (float("nan"), 0.1, "nan (15.170) !"),
    ],
)
def test_a_difference_is_marked(ours, noise, expected):
    assert paper.cell(ours, noise, "15.170") == expected
