"""Draw the README's picture from a store, such as the one that `smrel simulate` writes.

smrel simulate fleet.zarr --units 2000
python examples/overview.py fleet.zarr overview.png
"""

import argparse

from matplotlib.figure import Figure

import smrel_xr as smrel


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("store")
    parser.add_argument("picture")
    arguments = parser.parse_args()
    panel = smrel.open_panel(arguments.store)
    fit = panel.smrel.estimate()

    figure = Figure(figsize=(13, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    panel.smrel.plot(left, n_units=40)
    fit.reliability().plot(middle)
    fit.intensity().plot(right)
    figure.savefig(arguments.picture, dpi=100)


if __name__ == "__main__":
    main()
