"""Where a store is: a local folder, or a prefix in object storage."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from fsspec.core import url_to_fs
from zarr.storage import FsspecStore, LocalStore

from smrel_xr.errors import InputError, StoreError

METADATA = "zarr.json"
WRITING = ".smrel-writing"


@dataclass(frozen=True)
class Location:
    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, store: Any, storage_options: Mapping[str, Any] | None = None) -> Self:
        """A local path is made absolute, since workers have their own working directories."""
        store = store.root if isinstance(store, LocalStore) else store
        if not isinstance(store, str | os.PathLike):
            raise InputError(f"A store is named by a path or a URL, not a {type(store).__name__}.")
        url = os.fspath(store).removeprefix("file://")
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
        try:
            filesystem, path = url_to_fs(self.url, **self.options)
        except (ImportError, ValueError) as error:
            raise StoreError(f"The store {self} cannot be reached: {error}") from error
        filesystem.invalidate_cache()
        return filesystem, path

    def read(self, key: str) -> bytes | None:
        try:
            if self.is_local:
                return Path(self.url, key).read_bytes()
            filesystem, path = self.filesystem()
            return bytes(filesystem.cat_file(f"{path}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self) -> set[str]:
        """What is directly inside."""
        filesystem, path = self.filesystem()
        try:
            return {
                name.rstrip("/").rpartition("/")[2] for name in filesystem.ls(path, detail=False)
            }
        except FileNotFoundError:
            return set()

    def zarr_store(self, *, read_only: bool) -> Any:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self.filesystem()  # For its error, where the protocol is unknown.
        return FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)
