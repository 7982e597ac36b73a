"""What cannot be streamed is refused at once if it cannot fit."""

import sys

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Part

_SURELY_FREE = 2**28


def require_memory(n_bytes: int, *what: Part, advice: str) -> None:
    if n_bytes > _SURELY_FREE and n_bytes > (limit := memory_limit()):
        raise InputError(
            *what,
            f" would take about {n_bytes / 1e9:,.1f} GB of memory, and this process can have "
            f"{limit / 1e9:,.1f} GB.",
            Advice(f" {advice}"),
        )


def memory_limit() -> int:
    """The machine's memory, or less under a container's or a shell's cap."""
    from distributed.system import memory_limit as of_container

    limits = [of_container()]
    if sys.platform != "win32":
        import resource

        caps = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        limits += [resource.getrlimit(cap)[0] for cap in caps]
    return min(limit for limit in limits if limit > 0)
