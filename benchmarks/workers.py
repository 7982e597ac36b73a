"""One worker process against two, and what a block costs the client and the scheduler."""

import time
from contextlib import ExitStack
from functools import partial
from statistics import median

import dask
from distributed import Client

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import markdown_table, side_by_side
from smrel_xr.cli.cluster import local_cluster

REPEATS = 11


def main():
    for n_units in (5_000_000, 20_000_000):
        compare(n_units)


def compare(n_units):
    fleet = smrel.open_panel(panels.store("fleet", n_units))
    threaded, blocks, own_cpu = fleet.smrel.counts(), fleet.state.data.npartitions, []

    def count(client):
        started = time.process_time()  # The client and the schedulers share this process.
        with dask.config.set(scheduler=client):
            fit = fleet.smrel.estimate()
        own_cpu.append(time.process_time() - started)
        assert fit.counts.identical(threaded)

    with ExitStack() as stack:
        contenders = {}
        for n in (1, 2):
            cluster = stack.enter_context(local_cluster(n, threads_per_worker=1))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            contenders[n] = partial(count, client)
        seconds = side_by_side(contenders, REPEATS)
    rows = (
        (n, f"{each:.2f} s", f"{seconds[1] / each:.2f}", f"{1e3 * each * n / blocks:.1f} ms")
        for n, each in seconds.items()
    )
    markdown_table([f"Workers, {n_units:,} units", "Time", "Speed-up", "A worker's block"], rows)
    print(f"\nClient and scheduler: {1e3 * median(own_cpu) / blocks:.1f} ms of CPU a block.")
