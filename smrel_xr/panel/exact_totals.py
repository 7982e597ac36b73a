"""Each unit's totals from a log's exact times, and the check that ties them to its history."""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Floats
from smrel_xr.counting.moments import UnitTotals
from smrel_xr.panel.schema import States
from smrel_xr.runs.base import Runs
from smrel_xr.runs.fingerprints import fingerprints, sealed

CHECK = "exact_check"
EXACT = {
    "exact_failures": "failures, by the log's exact times",
    "exact_repairs": "repairs, by the log's exact times",
    "exact_up_time": "steps up, by the log's exact times",
    "exact_down_time": "steps down, by the log's exact times",
    CHECK: "fingerprint of the history for which the exact totals hold",
}
# Attributes of the check: the part of a common clock that the totals cover, in steps.
SINCE, UNTIL = "since_step", "until_step"


def state_words(states: States) -> Array:
    """A key for each state's label, and a last one for the roles."""
    roles = [sorted(map(str, labels)) for labels in (states.down, states.absorbing)]
    digests = (sha256(str(each).encode()).digest()[:8] for each in (*states.labels, roles))
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def fingerprints_of(runs: Runs, states: States) -> Array:
    return fingerprints(runs, runs.horizon, state_words(states))


def exact_variables(
    totals: Floats, prints: Array, window: Mapping[str, float]
) -> dict[str, xr.Variable]:
    """`totals` is [unit, total]. All are floats, so that xarray can fill them with NaN."""
    columns = [*np.ascontiguousarray(totals.T), sealed(prints, totals)]
    variables = {
        name: xr.Variable("trajectory", column, {"long_name": meaning})
        for (name, meaning), column in zip(EXACT.items(), columns, strict=True)
    }
    variables[CHECK].attrs.update(window)
    return variables


def has_exact_totals(variables: Mapping[Any, xr.Variable], unit_dim: Any) -> bool:
    found = (variables.get(name) for name in EXACT)
    return all(v is not None and v.dims == (unit_dim,) and v.dtype.kind == "f" for v in found)


def totals_of(
    runs: Runs, states: States, columns: Sequence[Array], height: int
) -> UnitTotals | None:
    """`vouched_totals` of a block, if it has the columns."""
    if not columns:
        return None
    return UnitTotals(vouched_totals(columns, fingerprints_of(runs, states)), height)


def vouched_totals(columns: Sequence[Array], prints: Array) -> Floats:
    """[unit, 1 and the totals], with zeros for a unit whose history is not the one they are of."""
    totals = np.column_stack([np.ones(len(prints)), *columns[:-1]])
    totals[sealed(prints, totals[:, 1:]) != columns[-1]] = 0
    return totals
