import numpy as np

from smrel_xr.runs.base import digests
from smrel_xr.runs.checking import checked
from smrel_xr.runs.from_cells import find_runs


def test_each_edit_of_a_cell_or_an_age_gives_another_digest():
    def digest(cells, ages):
        (only,) = digests(checked(find_runs(cells, 19), np.zeros(3, bool), ages, None), 30)
        return only

    cells = np.random.default_rng(0).integers(-1, 3, (30, 10), np.int8).repeat(2, 1)
    ages, found = np.zeros(30, np.int32), []
    for row, time in np.ndindex(cells.shape):
        edited = cells.copy()
        edited[row, time] = (cells[row, time] + 1) % 3
        found.append(digest(edited, ages))
    found += [digest(cells, own) for own in (ages, *np.eye(30, dtype=np.int32))]
    found += [digest(np.roll(cells, shift, 0), ages) for shift in range(1, 30)]
    assert len(set(found)) == len(found)
