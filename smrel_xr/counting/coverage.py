"""The ages at which a unit was at risk at all, however many of its sojourns reached them."""

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import Runs, sojourn


@bare_loop
def further_spans(runs: Runs, unit: int, n_ages: int, longest: Ints, spans: Ints) -> int:
    """What the runs that start above age 0 add to the ages below `longest[state]`.

    Writes disjoint spans for `span_of`, and returns their number.
    """
    n = 0
    for run in range(runs.offsets[unit], runs.offsets[unit + 1] - 1):
        age, steps, _ = sojourn(runs, run)
        if runs.states[run] >= 0 and age > 0 and steps > 0:
            spans[n] = (runs.states[run] * n_ages + age) << 32 | steps
            n += 1
    _sort(spans, n)
    covered = 0
    for k in range(n):
        first, stop = spans[k] >> 32, (spans[k] >> 32) + (spans[k] & 0xFFFFFFFF)
        state = first // n_ages
        first = min(max(first, covered, state * n_ages + longest[state]), stop - 1)
        is_new = stop > max(covered, state * n_ages + longest[state])
        spans[k], covered = first << 32 | (stop - first) * is_new, max(covered, stop)
    return n


@inline
def span_of(packed: int, n_ages: int) -> tuple[int, int, int]:
    """A span's state, first age and number of steps."""
    return (packed >> 32) // n_ages, (packed >> 32) % n_ages, packed & 0xFFFFFFFF


@bare_loop
def _sort(values: Ints, n: int) -> None:
    """Shell's sort of the first n. It makes no array, and is quick on what is nearly in order."""
    stride = 1
    while stride < n // 9:
        stride = 3 * stride + 1
    while stride > 0:
        for k in range(stride, n):
            value, place = values[k], k
            while place >= stride and values[place - stride] > value:
                values[place] = values[place - stride]
                place -= stride
            values[place] = value
        stride //= 3
