"""One worker process against two, and what a task costs the client and the scheduler."""

import time

from distributed import Client

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import markdown_table, side_by_side
from smrel_xr.cli.cluster import local_cluster

N_UNITS = 5_000_000


def main():
    fleet = smrel.open_panel(panels.store("fleet", N_UNITS))
    threaded, seconds, overhead = fleet.smrel.counts(), {}, {}
    for n_workers in (1, 2):
        with local_cluster(n_workers, threads_per_worker=1) as cluster, Client(cluster):
            assert fleet.smrel.counts().identical(threaded)
            seconds |= side_by_side({n_workers: lambda: fleet.smrel.estimate().mttf()})
            # The client and the scheduler share this process.
            started = time.process_time()
            fleet.smrel.estimate()
            overhead[n_workers] = (time.process_time() - started) / fleet.state.data.npartitions
    blocks = fleet.state.data.npartitions
    markdown_table(
        [
            f"Workers, {N_UNITS:,} units",
            "Time",
            "Speed-up",
            "Worker time a block",
            "Client and scheduler CPU a block",
        ],
        (
            (
                n,
                f"{each:.2f} s",
                f"{seconds[1] / each:.2f}",
                f"{1e3 * each * n / blocks:.1f} ms",
                f"{1e3 * overhead[n]:.1f} ms",
            )
            for n, each in seconds.items()
        ),
    )
