"""A sample of the trajectories, as rows of coloured states."""

from itertools import cycle
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array
from smrel_xr.display.plots import canvas
from smrel_xr.display.words import unit_name
from smrel_xr.errors import InputError
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.schema import States, rows_per_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BLOCKS, _MOST_NAMED = 4, 30
_UP = (canvas.SKY, canvas.BLUE, canvas.GREEN, "#bbe0f5", "#004466", "#99d8c7")
_DOWN = (canvas.VERMILION, canvas.BLACK, canvas.YELLOW, canvas.PURPLE, canvas.ORANGE)
_UNOBSERVED = "#eeeeee"


def plot_carpet(
    dataset: xr.Dataset,
    ax: "Axes | None" = None,
    *,
    n_units: int = 100,
    var: str | None = None,
    time_dim: str | None = None,
) -> "Axes":
    """Draw `n_units` trajectories, the same ones each time. Few blocks of the panel are read."""
    if not isinstance(n_units, Integral) or n_units < 1:
        raise InputError(f"n_units={n_units!r} must be a whole number, at least 1.")
    panel = read_panel(dataset, var=var, time_dim=time_dim)
    ax, rows = canvas.axes_or_new(ax), _sample(panel, n_units)
    sample, colors = panel.subset(rows), _colors(panel.states)
    with sample.explaining():
        codes = np.asarray(sample.codes(checked=True))
    _paint(ax, codes, colors)

    shown = f"{len(rows):,} of {panel.n_units:,}" if len(rows) < panel.n_units else len(rows)
    ax.set_xlabel(canvas.literal(f"Time ({unit_name(panel.step.units)})"))
    ax.set_ylabel(f"Units ({shown})")
    canvas.whole_ticks(ax)
    ax.set_yticks([])
    if len(rows) <= _MOST_NAMED:
        ids = rows if sample.ids is None else np.asarray(sample.ids)
        ax.set_yticks(range(len(rows)), [canvas.short_name(name) for name in ids], size="small")
    names = [*map(canvas.short_name, panel.states.labels), "not observed"]
    seen = np.unique(codes % len(names))
    keys = [canvas.swatch(names[code], colors[code]) for code in seen]
    canvas.add_legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _sample(panel: Panel, n_units: int) -> Array:
    """Random rows of a few random blocks, or of as many as it takes to hold `n_units`."""
    rng, height = np.random.default_rng(0), rows_per_block(panel.n_times)
    n_blocks = max(_MOST_BLOCKS, n_units // height + 2)
    firsts = rng.permutation(np.arange(0, panel.n_units, height))[:n_blocks]
    rows = np.concatenate([np.arange(k, min(k + height, panel.n_units)) for k in firsts])
    return np.sort(rng.choice(rows, min(n_units, len(rows)), replace=False))


def _colors(states: States) -> list[str]:
    """Cool for up, warm for down; last, where code -1 finds it, that of unobserved cells."""
    up, down = cycle(_UP if states.down else canvas.COLORS), cycle(_DOWN)
    return [*(next(down if is_down else up) for is_down in states.is_down), _UNOBSERVED]


def _paint(ax: "Axes", codes: Array, colors: list[str]) -> None:
    from matplotlib.colors import to_rgba_array

    pixels = (255 * to_rgba_array(colors)).round().astype(np.uint8)[codes]
    # Where steps outnumber pixels, blending leaves a trace of a short outage.
    blend = "auto" if codes.shape[1] > 500 else "nearest"
    ax.imshow(pixels, aspect="auto", interpolation=blend)
