"""The cache of compiled loops, tried on a small package that has a copy of our `jit`."""

import os
import shutil
import subprocess
import sys

import pytest

from smrel_xr import jit

SOURCES = {
    "__init__": "",
    "constants": "from typing import NamedTuple\nSCALE = 10\n"
    "class Pair(NamedTuple):\n    first: int\n    second: int\n",
    "helpers": "from toy.jit import inline\nfrom toy.constants import SCALE\n"
    "@inline\ndef scaled(x):\n    return SCALE * x + 1\n",
    "loops": "from toy.jit import loop\nfrom toy import helpers\n"
    "@loop\ndef total(pair):\n    return helpers.scaled(pair.first)\n",
}
RUN = """
from toy.constants import Pair
from toy.loops import total
print(total(Pair(2, 3)), len(total.stats.cache_hits))
"""


@pytest.fixture
def toy(tmp_path):
    (folder := tmp_path / "toy").mkdir()
    shutil.copy(jit.__file__, folder)
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(toy, first=""):
    """The result, and whether it came from the cache."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(toy / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", first + RUN]
    return tuple(map(int, subprocess.check_output(command, cwd=toy.parent, env=env).split()))


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_a_loop_is_compiled_again_just_when_something_in_it_changes(toy):
    assert run(toy) == (21, False)
    edit(toy / "helpers.py", "@inline", "UNRELATED = 1\n@inline")
    assert run(toy) == (21, True)
    edit(toy / "helpers.py", "+ 1", "+ 2")
    assert run(toy) == (22, False)
    edit(toy / "constants.py", "10", "100")
    assert run(toy) == (202, False)
    assert len(list(toy.rglob("*.nbc"))) == 1
    edit(toy / "constants.py", "first: int\n    second", "second: int\n    first")
    assert run(toy) == (302, False)


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of files")
def test_a_full_disk_or_a_damaged_file_only_costs_a_compilation(toy):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))"
    assert run(toy, full) == (21, False)
    assert not [path for path in (toy / "cache").rglob("*") if path.is_file()]
    assert run(toy) == (21, False)
    (file,) = toy.rglob("*.nbc")
    file.write_bytes(b"")
    assert run(toy) == (21, False)
