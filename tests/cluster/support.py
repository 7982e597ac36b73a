import os
import signal
from contextlib import contextmanager, suppress

import psutil
from distributed import SchedulerPlugin
from distributed.protocol.pickle import dumps

N_WORKERS, N_UNITS, N_TIMES, ROWS = 2, 900, 9, 128


class Traffic(SchedulerPlugin):
    """The bytes of each task sent to a worker."""

    def __init__(self, scheduler):
        self.scheduler, self.tasks = scheduler, []

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            self.tasks.append(len(dumps(self.scheduler.tasks[key].run_spec)))


@contextmanager
def watching(cluster):
    traffic = Traffic(cluster.scheduler)
    cluster.scheduler.add_plugin(traffic, name="traffic")
    try:
        yield traffic
    finally:
        cluster.scheduler.remove_plugin("traffic")


def die_once(cells, fuse, block_id=None):
    """The worker that reads the fourth block while the fuse is there kills itself."""
    if block_id[0] == 3:
        with suppress(FileNotFoundError):
            fuse.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
    return cells


def listening(pid):
    """For a process and each of its descendants that listens, the addresses."""
    parent = psutil.Process(pid)
    sockets = {each.pid: each.net_connections() for each in [parent, *parent.children(True)]}
    addresses = {
        pid: [each.laddr.ip for each in own if each.status == psutil.CONN_LISTEN]
        for pid, own in sockets.items()
    }
    return {pid: own for pid, own in addresses.items() if own}
