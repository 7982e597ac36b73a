"""Replacing a Zarr store, all or nothing: what may be replaced, and what must stay."""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

from smrel_xr.errors import StoreError
from smrel_xr.io.atomic_file import REPLACE_IT
from smrel_xr.io.commit_local import restore, staged_beside
from smrel_xr.io.commit_remote import committed_copy, finish_copy, staged_within
from smrel_xr.io.location import METADATA, ROOT_DOCUMENTS, WRITING, Location, Place, StoreObject
from smrel_xr.io.storage_errors import failing_as
from smrel_xr.messages import Advice

_turn_at_objects = Lock()


def current(target: Place) -> Place:
    """Where the last store that was committed to `target` can be read."""
    if isinstance(target, StoreObject):
        return target
    if target.is_local:
        restore(Path(target.url))
        return target
    with suppress(PermissionError):  # Without the right to list, S3 denies what is absent.
        return committed_copy(target) or target
    return target


def settle(target: Place) -> None:
    """See that the last store that was committed is at `target` itself."""
    if isinstance(target, Location) and not target.is_local:
        finish_copy(target)


def metadata_of(node: Place) -> dict[str, Any]:
    """What a Zarr 3 group or array says of itself, or nothing."""
    with suppress(ValueError, TypeError):
        return dict(json.loads(node.read(METADATA) or b""))
    return {}


def check_target(target: Place, *, overwrite: bool) -> None:
    """Refuse to replace a store without `overwrite`, and anything else at all."""
    with failing_as(f"The store {target} cannot be reached"):
        place = current(target)
        is_folder = place.kind() in (None, "directory")
        if is_folder and not (names := place.names() - {WRITING}):
            return
        if not (
            is_folder and (".zgroup" in names or metadata_of(place).get("node_type") == "group")
        ):
            raise StoreError(
                f"{target} exists and is not a Zarr store, so it is never replaced.",
                Advice(" Choose another path, or remove it yourself."),
            )
    if not overwrite:
        raise StoreError(f"The store {target} exists.", REPLACE_IT)


@contextmanager
def staged(
    target: Place, check: Callable[[], None], replacing: Collection[str] | None = None
) -> Iterator[Location]:
    """An empty place to write a Zarr group in, which becomes `target` if the body succeeds.

    `check` raises if the target must not be replaced. It runs first, and again when no other
    writer can commit. Only the target's own arrays go, or those that `replacing` names. Its
    subgroups and other files stay.
    """

    def prepare(new: Location) -> set[str]:
        check()
        outgoing = _outgoing(target, replacing)
        _adopt(target.names() - outgoing, target, new)
        return outgoing

    with failing_as(f"The store {target} could not be written"):
        check()
        with _staging(target, prepare) as new:
            yield new


def _staging(
    target: Place, prepare: Callable[[Location], set[str]]
) -> AbstractContextManager[Location]:
    if isinstance(target, StoreObject):
        return _staged_on_disk(target, prepare)
    if target.is_local:
        return staged_beside(Path(target.url), prepare)
    return staged_within(target, prepare)


def _members(root: dict[str, Any]) -> dict[str, Any]:
    """The consolidated metadata of a group, by path."""
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def _outgoing(target: Place, arrays: Collection[str] | None) -> set[str]:
    names = target.names()
    if arrays is None:
        listed = _members(metadata_of(target))
        arrays = [name for name in names - ROOT_DOCUMENTS if _is_array(target, name, listed)]
    return names & {*arrays, *ROOT_DOCUMENTS, WRITING}


def _is_array(group: Place, name: str, listed: dict[str, Any]) -> bool:
    if isinstance(group, StoreObject) and not group.store.supports_consolidated_metadata:
        return metadata_of(group / name).get("node_type") == "array"
    metadata = metadata_of(group / name) or listed.get(name, {})  # A damaged array has none.
    return metadata.get("node_type") == "array" or (group / name).read(".zarray") is not None


def _adopt(kept: set[str], target: Place, new: Location) -> None:
    """List the entries that stay in the new store's metadata, as the old one did."""
    if not kept:
        return
    if clashes := kept & new.names():
        raise StoreError(
            f"The store {target} holds {min(clashes)!r}, which is not ours to replace.",
            Advice(" Rename the variable of that name, or move what the store holds."),
        )
    root, listed = metadata_of(new), _members(metadata_of(target))
    if root.get("consolidated_metadata"):
        members = {path: own for path, own in listed.items() if path.partition("/")[0] in kept}
        root["consolidated_metadata"]["metadata"] |= members
        new.write(METADATA, json.dumps(root).encode())


@contextmanager
def _staged_on_disk(
    target: StoreObject, prepare: Callable[[Location], set[str]]
) -> Iterator[Location]:
    """A store object has no commit that we could call. It gets the store once that is whole."""
    with TemporaryDirectory() as folder:
        yield (new := Location.of(folder))
        with _turn_at_objects:
            outgoing = prepare(new)
            if target.store.read_only or (outgoing and not target.store.supports_deletes):
                raise StoreError(f"The store {target} cannot be changed, so nothing was written.")
            with failing_as(f"The store {target} was left half written"):
                _fill(target, new, outgoing)


def _fill(target: StoreObject, new: Location, outgoing: set[str]) -> None:
    for name in outgoing & ROOT_DOCUMENTS:
        target.remove(name)
    for name in outgoing - ROOT_DOCUMENTS:
        target.remove_folder(name)
    # An array comes before its chunks, and the group last, so that half a store never opens.
    for key in sorted(new.keys(), key=lambda key: (key == METADATA, not key.endswith(METADATA))):
        target.write(key, Path(new.url, key).read_bytes())
