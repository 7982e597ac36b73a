import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from smrel_xr.errors import InputError
from smrel_xr.io import locks
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location


@pytest.mark.parametrize("has_locks", [True, False])
def test_one_holder_at_a_time_and_nothing_left(tmp_path, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(locks, "lock_file", lambda file, wait: False)
    total = [0]

    def add(_):
        with locks.locked(tmp_path / "lock"):
            before = total[0]
            time.sleep(0.01)
            total[0] = before + 1

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(8)))
    assert total == [8]
    assert not list(tmp_path.iterdir())


def test_a_dead_writers_lease_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)
    (tmp_path / "lease-dead").write_text("7")
    with locks.leased(Location(str(tmp_path)), "lease-"):
        assert not (tmp_path / "lease-dead").exists()


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    target = Location.of(tmp_path / "a")
    with pytest.raises(InputError, match="exists"), writing(target, overwrite=False):
        (tmp_path / "a").write_text("first")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]
