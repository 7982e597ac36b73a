"""The one check of a chunk: is it there, in its place, and of the revision that was opened?

Every write gives its store a new revision, and each array lists the CRC-32C that ends each of its
chunks. Where an array has no such list, the store's revision is read again after every chunk.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import zarr
from zarr.codecs import Crc32cCodec
from zarr.storage import WrapperStore

from smrel_xr.errors import StoreError
from smrel_xr.io.location import METADATA, ROOT_DOCUMENTS, Location, Place, for_each
from smrel_xr.io.storage_errors import REMEDY, replaced
from smrel_xr.messages import Advice

REVISION_ATTR = "smrel_revision"
CHECKSUMS_ATTR = "smrel_checksums"
CRC_BYTES = 4
_IF_MEANT = Advice(
    " If another tool changed it on purpose, copy it with xarray's to_zarr, and use the copy."
)


def is_dense(array: Any) -> bool:
    """Whether an array has our layout, in which every chunk is written and ends in a checksum.
    Attributes prove nothing: xarray copies them into stores of any layout."""
    metadata = array.metadata
    return bool(
        metadata.zarr_format == 3
        and isinstance(metadata.codecs[-1], Crc32cCodec)
        and metadata.encode_chunk_key((1, 0)) == "c.1.0"
        and sum(count > 1 for count in array.cdata_shape) <= 1
    )


@dataclass(frozen=True)
class Chunk:
    """What one chunk of a store must be."""

    source: str
    revision: str
    key: str
    holds: str = ""
    is_required: bool = False
    checksum: bytes = b""

    def is_certainly(self, content: Any) -> bool:
        """Whether this is the chunk, whatever has happened to the store since."""
        return bool(self.checksum and content) and bytes(content[-CRC_BYTES:]) == self.checksum

    def check(self, content: Any, root: bytes | None) -> None:
        """Judge content that is not certain, by the store's metadata as read after it."""
        if self.revision.encode() not in (root or b""):
            raise replaced(self.source)
        if content is None and self.is_required:
            raise self.damaged("is missing")
        if self.checksum:
            raise self.damaged("is cut short, corrupt, or from another place or store", _IF_MEANT)

    def read(self, place: Place, *, last: int | None = None) -> Any:
        content = place.read(self.key, last=last)
        if not self.is_certainly(content):
            self.check(content, place.read(METADATA))
        return content

    def damaged(self, problem: str, *advice: Advice) -> StoreError:
        fact = f"The store {self.source} is damaged: the chunk {self.key}{self.holds} {problem}."
        return StoreError(fact, REMEDY, *advice)


@dataclass(frozen=True)
class DenseArray:
    """The chunks of an array of our layout, which is cut along at most one axis."""

    source: str
    revision: str
    name: str
    counts: tuple[int, ...]
    first_axis: tuple[str, int, int] | None  # Its name, its length and that of a chunk.
    checksums: bytes

    @classmethod
    def of(cls, array: Any, source: str, revision: str) -> Self:
        stamp, _, listed = str(array.attrs.get(CHECKSUMS_ATTR, "")).rpartition(" ")
        # A list that a tool has copied to another store, or to a resized array, says nothing.
        checksums = b64decode(listed) if stamp == _stamp(revision, array.shape) else b""
        names = array.metadata.dimension_names
        axis = (names[0], array.shape[0], array.chunks[0]) if names else None
        counts = tuple(array.cdata_shape) if array.ndim else ()
        return cls(source, revision, array.basename, counts, axis, checksums)

    def chunk(self, *position: int) -> Chunk:
        key, start = ".".join([f"{self.name}/c", *map(str, position)]), CRC_BYTES * sum(position)
        holds = ""
        if self.first_axis:
            name, size, rows = self.first_axis
            holds = f" ({name} {position[0] * rows} to {min((position[0] + 1) * rows, size) - 1})"
        checksum = self.checksums[start : start + CRC_BYTES]
        return Chunk(self.source, self.revision, key, holds, True, checksum)

    def chunks(self) -> list[Chunk]:
        return [self.chunk(*position) for position in product(*map(range, self.counts))]


def _stamp(revision: str, shape: Any) -> str:
    return f"{revision} {'x'.join(map(str, shape))}"


@dataclass(frozen=True)
class Revision:
    """A store as it was at one moment."""

    place: Place
    source: str
    name: str
    arrays: Mapping[str, Any]
    dense: Mapping[str, DenseArray]

    @classmethod
    def of(cls, group: Any, place: Place, source: str) -> Self | None:
        """None for a group that has no revision."""
        if not isinstance(name := group.attrs.get(REVISION_ATTR), str):
            return None
        arrays = dict(group.arrays())
        dense = {key: DenseArray.of(a, source, name) for key, a in arrays.items() if is_dense(a)}
        return cls(place, source, name, arrays, dense)

    def verify(self, name: str) -> None:
        """Check each chunk of an array that was read without us."""
        chunks = {chunk.key: chunk for chunk in self.dense[name].chunks()}
        last = None if self.place.is_local else CRC_BYTES
        for_each(lambda key: chunks[key].read(self.place, last=last) and None, chunks)

    def guard(self, store: Any, prefix: str = "") -> "CheckedStore":
        """`prefix` is the path of the group in this store."""
        return CheckedStore(store, replace(self, arrays={}), prefix)

    def chunk_at(self, key: str) -> Chunk:
        name, _, position = key.partition("/")
        if name not in self.dense:
            return Chunk(self.source, self.name, key)
        return self.dense[name].chunk(*map(int, position.split(".")[1:]))


class CheckedStore(WrapperStore[Any]):
    """A store that gives only the chunks of one revision."""

    def __init__(self, store: Any, revision: Revision, prefix: str) -> None:
        super().__init__(store)
        self._revision, self._prefix = revision, prefix

    @property
    def read_only(self) -> bool:
        return True

    @property
    def supports_consolidated_metadata(self) -> bool:
        return bool(self._store.supports_consolidated_metadata)

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if key.rpartition("/")[2] not in {*ROOT_DOCUMENTS, ".zarray"}:
            chunk = self._revision.chunk_at(key.removeprefix(self._prefix))
            content = None if value is None else value.as_numpy_array().data
            if not chunk.is_certainly(content):
                root = await self._store.get(self._prefix + METADATA, prototype)
                chunk.check(content, None if root is None else root.to_bytes())
        return value


def list_checksums(root: dict[str, Any], place: Location) -> None:
    """Add the lists to the arrays of a new store, and to `root`, its consolidated metadata."""
    revision = root["attributes"][REVISION_ATTR]
    for name, metadata in root["consolidated_metadata"]["metadata"].items():
        array = zarr.Array.from_dict(
            zarr.storage.StorePath(zarr.storage.MemoryStore(), name), metadata
        )
        if is_dense(array):
            keys = [chunk.key for chunk in DenseArray.of(array, "", revision).chunks()]
            found = for_each(lambda key: place.read(key, last=CRC_BYTES) or b"", keys)
            if not all(found):
                raise StoreError(
                    f"The chunk {keys[found.index(b'')]} did not arrive in {place}. Another writer "
                    "finished first, or a worker does not see that path. Nothing was written."
                )
            listed = b64encode(b"".join(found)).decode()
            metadata["attributes"][CHECKSUMS_ATTR] = f"{_stamp(revision, array.shape)} {listed}"
            place.write(f"{name}/{METADATA}", json.dumps(metadata).encode())
