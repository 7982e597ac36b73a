"""Peak memory of the main job, at one size and at ten times that."""

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import in_fresh_process, markdown_table


def chunked_along_time(n_units):
    """The fleet as another tool might write it: a month of 500,000 units in a chunk."""
    path = panels.scratch(f"by-month-{n_units}.zarr")
    fleet = smrel.open_panel(panels.store("fleet", n_units)).drop_encoding().drop_attrs(deep=False)
    fleet.chunk(trajectory=500_000, time=30).to_zarr(path, consolidated=False)
    return path


def as_runs(n_units):
    path = panels.scratch(f"runs-{n_units}.zarr")
    smrel.open_panel(panels.store("fleet", n_units)).smrel.to_zarr(path, layout="runs")
    return path


def row(title, n_units, store_of, down=None):
    job = "smrel.open_panel({!r}).smrel.estimate({}).mttf().se"
    (_, small), (_, large) = (
        in_fresh_process("", job.format(store_of(n), down)) for n in (n_units, 10 * n_units)
    )
    return title, f"{n_units:,}", f"{small:.0f} MB", f"{large:.0f} MB", f"{large / small:.2f}"


def main():
    cases = [
        ("fleet", 500_000, lambda n: panels.store("fleet", n)),
        ("steady: long sojourns", 500_000, lambda n: panels.store("steady", n)),
        ("restless: short sojourns", 50_000, lambda n: panels.store("restless", n)),
        ("fleet, chunked along time", 500_000, chunked_along_time),
        ("fleet, as runs", 500_000, as_runs),
        ("fleet, by xarray", 500_000, lambda n: panels.foreign(n, chunks=(31_250, 46)), 3),
        ("The same in Zarr's default chunks, which grow", 500_000, panels.foreign, 3),
    ]
    header = ["Panel", "Units", "Peak", "With ten times the units", "Ratio"]
    markdown_table(header, (row(*case) for case in cases))
