"""Pictures. Matplotlib is imported only when one is drawn, and its settings are left alone."""

from smrel_xr.display.plots.canvas import require_matplotlib
from smrel_xr.display.plots.carpet import plot_carpet
from smrel_xr.display.plots.hazard import plot_hazard
from smrel_xr.display.plots.overlays import plot_groups, plot_horizons
from smrel_xr.display.plots.single import plot_estimate

__all__ = [
    "plot_carpet",
    "plot_estimate",
    "plot_groups",
    "plot_hazard",
    "plot_horizons",
    "require_matplotlib",
]
