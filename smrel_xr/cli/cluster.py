"""Where a command computes: on threads, on worker processes that it starts, or on a cluster."""

# mypy: allow-untyped-calls

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from functools import wraps
from typing import Any

import click

from smrel_xr.cli.printing import tell
from smrel_xr.cli.ticker import ticking

_LOOPBACK = "127.0.0.1"
_LEAN_WORKERS = {
    # Dask's default hands each block's memory back to the system, which halves a worker's speed.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,  # Only a dashboard would show it.
}
_CONNECT_SECONDS = 10


def cluster_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --workers and --scheduler, and run the command there, with a progress bar."""

    @click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Start N worker processes on this machine. By default, threads do the work.",
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    @wraps(command)
    def run(*, workers: int | None, scheduler: str | None, **arguments: Any) -> None:
        with _computing(workers, scheduler), _progress_bar():
            command(**arguments)

    return run


@contextmanager
def _progress_bar() -> Iterator[None]:
    from dask.diagnostics.progress import ProgressBar

    if not sys.stderr.isatty():
        yield
        return
    # Every graph waits for the bar's next look, so it looks often.
    with ticking(), ProgressBar(minimum=0.5, dt=0.03, out=sys.stderr):
        yield


def _client(cluster: Any, **options: Any) -> Any:
    """A client that shows its progress wherever a local graph would."""
    from dask.callbacks import Callback
    from distributed import Client, progress

    class WatchedClient(Client):
        def get(self, dsk: Any, keys: Any, **options: Any) -> Any:  # type: ignore[override]
            # Without a local callback, nobody watches, or a local graph has the bar already.
            if not Callback.active or not options.get("sync", True):
                return super().get(dsk, keys, **options)
            futures = super().get(dsk, keys, **options | {"sync": False})
            with redirect_stdout(sys.stderr):
                progress(futures, notebook=False)
            return self.gather(futures)

    return WatchedClient(cluster, **options)


def _computing(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    if workers and scheduler is not None:
        raise click.UsageError("Give --workers or --scheduler, not both.")
    if workers:
        return _on_workers(workers)
    return _on_threads() if scheduler is None else _on_scheduler(scheduler)


def _on_threads() -> AbstractContextManager[Any]:
    """Given no function, Dask would import `distributed` just to look for a client."""
    import dask.config
    import dask.threaded

    return dask.config.set(scheduler=dask.config.get("scheduler", dask.threaded.get))


@contextmanager
def _on_workers(n_workers: int) -> Iterator[None]:
    with local_cluster(n_workers) as cluster, _client(cluster), _explaining():
        yield


@contextmanager
def local_cluster(n_workers: int, **options: Any) -> Iterator[Any]:
    """Worker processes that only this machine can reach."""
    import dask.config
    from distributed import LocalCluster

    # Without an address, each HTTP server would listen on every interface, dashboard or not.
    http = f"{_LOOPBACK}:0"
    with _deaf_children(), dask.config.set(_LEAN_WORKERS):
        cluster = LocalCluster(
            n_workers=n_workers,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=http,
            worker_dashboard_address=http,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        )
    with cluster:
        yield cluster


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started from here on never hear Ctrl-C: we stop them, and they print no trace."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _on_scheduler(address: str) -> Iterator[None]:
    try:
        client = _client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r} ({error}). Check that it is running, and "
            "that the address looks like tcp://HOST:8786."
        ) from error
    with client, _explaining():
        if not client.nthreads():
            tell(f"The scheduler at {address} has no workers yet. The work waits for one.")
        yield


@contextmanager
def _explaining() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise OSError(
            "Workers died again and again on one task, most likely for lack of memory. "
            "Give each more memory, or fewer threads."
        ) from error
    except CancelledError as error:
        raise OSError(f"The cluster gave up the work: {error}") from error
