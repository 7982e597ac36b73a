"""Wrappers that make a Zarr store strict, for reading a panel and for writing one."""

import asyncio
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from zarr.storage import WrapperStore

from smrel_xr.errors import StoreError
from smrel_xr.io.location import Location
from smrel_xr.io.zarr_direct import check_revision
from smrel_xr.panel.faults import REMEDY


class CompleteStore(WrapperStore[Any]):
    """A store in which every chunk was written, so that a missing one is an error."""

    def __init__(self, location: Location, revision: str) -> None:
        super().__init__(location.zarr_store(read_only=True))
        self._location, self._revision = location, revision

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if key.rpartition("/")[2].partition(".")[0] == "c":
            await asyncio.to_thread(check_revision, self._location, self._revision)
            if value is None:
                raise StoreError(
                    f"The store {self._location} is damaged: the chunk {key} is missing. {REMEDY}"
                )
        return value


class StagingStore(WrapperStore[Any]):
    """A store that refuses writes once its folder is gone. Tasks that outlive an interrupted
    writer would otherwise create the folder again."""

    def __init__(self, location: Location) -> None:
        super().__init__(location.zarr_store(read_only=False))
        self._location = location

    def with_read_only(self, read_only: bool = False) -> Any:
        return self._store.with_read_only(True) if read_only else self

    async def set(self, key: str, value: Any) -> None:
        if self._location.is_local:
            await asyncio.to_thread(_write_inside, Path(self._location.url), Path(key), value)
        else:
            await self._store.set(key, value)


def _write_inside(root: Path, key: Path, value: Any) -> None:
    """Write a whole file or none, and make any folder that it needs but the root."""
    for folder in reversed(key.parents[:-1]):
        (root / folder).mkdir(exist_ok=True)
    partial = root / key.with_name(f".{uuid4().hex}.partial")
    partial.write_bytes(value.as_numpy_array())
    partial.replace(root / key)
