"""A `distributed.Client` that shows a progress bar. Importing this module is slow."""

# mypy: allow-untyped-calls

from typing import Any

from dask.callbacks import Callback
from distributed import Client, futures_of
from distributed.diagnostics.progressbar import TextProgressBar

from smrel_xr.cli.progress import Bar


class WatchedClient(Client):
    def get(self, dsk: Any, keys: Any, **options: Any) -> Any:  # type: ignore[override]
        # No local callback means that nobody watches, or that a local graph has the bar already.
        if not Callback.active or not options.get("sync", True):
            return super().get(dsk, keys, **options)
        futures = super().get(dsk, keys, **options | {"sync": False})
        _Feed(futures)
        return self.gather(futures)


class _Feed(TextProgressBar):
    """Follows the futures until they are done, or one fails."""

    def __init__(self, futures: Any) -> None:
        self._bar = Bar()
        super().__init__(futures_of(futures))

    def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
        self._bar.draw(all - remaining, all)

    def _draw_stop(self, **_: Any) -> None:
        self._bar.erase()
