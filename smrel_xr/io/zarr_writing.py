"""Writing a Dataset into an empty place, so that it opens only once it is whole."""

import asyncio
import json
import warnings
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr
from zarr.storage import WrapperStore

from smrel_xr.io.location import METADATA, Location
from smrel_xr.io.zarr_revision import REVISION_ATTR, list_checksums


def write_dataset(dataset: xr.Dataset, new: Location, *, consolidated: bool = True) -> None:
    """Without consolidated metadata it is xr.open_zarr that warns, and every reader lists."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        chunks = dataset.to_zarr(
            _StagingStore(new),
            mode="w-",
            zarr_format=3,
            consolidated=consolidated,
            write_empty_chunks=True,
            compute=False,
        )
    filesystem, path = (new / METADATA).filesystem()
    root = json.loads(filesystem.cat_file(path))
    new.remove(METADATA)
    chunks.compute()
    if consolidated and REVISION_ATTR in dataset.attrs:
        list_checksums(root, new)
    new.write(METADATA, json.dumps(root).encode())


class _StagingStore(WrapperStore[Any]):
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
