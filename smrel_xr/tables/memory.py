"""What cannot be streamed is refused at once if it cannot fit."""

import sys

import psutil

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Part

_SURELY_FREE = 2**28


def require_memory(n_bytes: int, *what: Part, advice: str) -> None:
    if n_bytes > _SURELY_FREE and n_bytes > (limit := memory_limit()):
        raise InputError(
            *what,
            f" would take about {n_bytes / 1e9:,.1f} GB of memory, and this process can have "
            f"{limit / 1e9:,.1f} GB more.",
            Advice(f" {advice}"),
        )


def memory_limit() -> int:
    """What is left of the machine's memory, or under a container's or a shell's cap."""
    from distributed.system import memory_limit as of_container

    used = psutil.Process().memory_info()
    left = [of_container() - used.rss]
    if sys.platform == "linux":
        import resource

        for cap, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(cap)[0]) != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return int(max(min(left), 0))
