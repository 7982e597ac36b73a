"""Where a store or a file is: on a disk, in object storage, or behind a Zarr store object.

Names are always literal. fsspec's `rm`, `copy` and `mv` take them for patterns, so we use none.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import FsspecStore, LocalStore

from smrel_xr.errors import InputError, StoreError
from smrel_xr.io.storage_errors import failing_as

T = TypeVar("T")

METADATA = "zarr.json"
ROOT_DOCUMENTS = frozenset({METADATA, ".zgroup", ".zattrs", ".zmetadata"})
WRITING = ".smrel-writing"
_REQUESTS_AT_ONCE = 8


@dataclass(frozen=True)
class Location:
    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, path: Any, storage_options: Mapping[str, Any] | None = None) -> Self:
        """A local path is made absolute, since workers have their own working directories."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"A path or a URL is needed here, not a {type(path).__name__}.")
        url = os.fspath(path).removeprefix("file://").removeprefix("local://")
        if "://" in url:
            return cls(url.rstrip("/"), dict(storage_options or {}))
        return cls(str(Path(url).expanduser().resolve()))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return replace(self, url=f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def filesystem(self) -> tuple[Any, str]:
        """The fsspec file system and the path in it. Listings are never taken from a cache."""
        if self.is_local:
            return LocalFileSystem(), Path(self.url).as_posix()
        try:
            filesystem, path = url_to_fs(self.url, **self.options)
        except (ImportError, ValueError) as error:
            raise StoreError(f"The store {self} cannot be reached: {error}") from error
        filesystem.invalidate_cache()
        return filesystem, path

    def kind(self) -> str | None:
        """Whether this is a "file", a "directory" or "other", or None if nothing is there.
        fsspec's `exists` and `isfile` would answer no where access is denied."""
        filesystem, path = self.filesystem()
        with failing_as(f"{self} cannot be reached"):
            with suppress(FileNotFoundError, NotADirectoryError):
                return str(filesystem.info(path)["type"])
            return None

    def read(self, key: str, *, last: int | None = None) -> bytes | None:
        """What the key holds, or its `last` bytes."""
        try:
            if self.is_local and last is None:
                return Path(self.url, key).read_bytes()
            filesystem, path = self.filesystem()
            return bytes(filesystem.cat_file(f"{path}/{key}", start=last and -last))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, value: bytes, *, exclusive: bool = False) -> None:
        filesystem, path = self.filesystem()
        filesystem.pipe_file(f"{path}/{key}", value, **({"mode": "create"} if exclusive else {}))

    def remove(self, key: str) -> None:
        filesystem, path = self.filesystem()
        with suppress(FileNotFoundError):
            filesystem.rm_file(f"{path}/{key}")

    def names(self) -> set[str]:
        """What is directly inside."""
        filesystem, path = self.filesystem()
        try:
            inside = {name.rstrip("/") for name in filesystem.ls(path, detail=False)} - {path}
        except FileNotFoundError:
            return set()
        return {name.rpartition("/")[2] for name in inside}

    def keys(self) -> list[str]:
        """The files inside, at any depth."""
        filesystem, path = self.filesystem()
        files = (file for file in filesystem.find(path) if file.startswith(f"{path}/"))
        return [file.removeprefix(f"{path}/") for file in files]

    def zarr_store(self, *, read_only: bool) -> Any:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self.filesystem()  # For its error, where the protocol is unknown.
        return FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)


@dataclass(frozen=True)
class StoreObject:
    """A Zarr store that has no path of its own, such as that of an Icechunk session."""

    store: Any
    prefix: str = ""
    is_local = False

    def __str__(self) -> str:
        return f"<{type(self.store).__name__}>"

    def __truediv__(self, name: str) -> Self:
        return replace(self, prefix=f"{self.prefix}{name}/")

    def kind(self) -> str:
        return "directory"

    def read(self, key: str, *, last: int | None = None) -> bytes | None:
        value = sync(self.store.get(self.prefix + key, default_buffer_prototype()))
        return None if value is None else bytes(value.to_bytes()[-(last or 0) :])

    def write(self, key: str, value: bytes) -> None:
        buffer = default_buffer_prototype().buffer.from_bytes(value)
        sync(self.store.set(self.prefix + key, buffer))

    def remove(self, key: str) -> None:
        sync(self.store.delete(self.prefix + key))

    def remove_folder(self, name: str) -> None:
        sync(self.store.delete_dir(self.prefix + name))

    def names(self) -> set[str]:
        sync(self.store._ensure_open())
        return set(collect_aiterator(self.store.list_dir(self.prefix)))

    def zarr_store(self, *, read_only: bool) -> Any:
        return self.store


Place: TypeAlias = Location | StoreObject


def place_of(store: Any, storage_options: Mapping[str, Any] | None = None) -> Place:
    """Where a store is. One that has a path or URL gets the guarantees of that."""
    if type(store) is LocalStore:
        return Location.of(store.root)
    if type(store) is FsspecStore:
        filesystem = getattr(store.fs, "sync_fs", store.fs)
        options = {k: v for k, v in filesystem.storage_options.items() if k != "asynchronous"}
        if not filesystem.storage_args:
            return Location.of(filesystem.unstrip_protocol(store.path), options)
    return StoreObject(store) if isinstance(store, Store) else Location.of(store, storage_options)


def for_each(request: Callable[[str], T], keys: Iterable[str]) -> list[T]:
    """Several requests at once. None is still under way when this returns or raises."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, keys))
