"""Replacing a store in object storage, which cannot rename.

The new store is written under the target's own prefix. The commit is one conditional write, of a
pointer to it: from then on our readers follow the pointer. The store is then copied into place for
every other reader, and the pointer removed. Any later writer can finish that copy.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple
from uuid import uuid4

from smrel_xr.errors import StoreError, warn
from smrel_xr.io.location import METADATA, ROOT_DOCUMENTS, WRITING, Location, for_each
from smrel_xr.io.locks import leased
from smrel_xr.messages import Advice

_POINTER, _LEASE, _OWNER = "whole", "lease-", ".owner"


class _Commit(NamedTuple):
    name: str  # Of the folder that holds the new store.
    outgoing: list[str]  # The entries of the target that it replaces.


@contextmanager
def staged_within(target: Location, prepare: Callable[[Location], set[str]]) -> Iterator[Location]:
    """`prepare` runs under the lease, and names the entries of the target that are to go."""
    finish_copy(target)
    drafts, name = target / WRITING, uuid4().hex
    may_be_committed = False
    try:
        drafts.write(name + _OWNER, b"writing")
        yield drafts / name
        with _turn_at(target) as check_lease:
            _publish(target, check_lease)
            if drafts.read(name + _OWNER) is None:
                raise StoreError(
                    f"Another writer replaced {target} meanwhile, so nothing was written.",
                    Advice(" Try again."),
                )
            commit = _Commit(name, sorted(prepare(drafts / name)))
            check_lease()
            may_be_committed = True
            if failure := _commit(target, commit):
                may_be_committed = False
                raise failure
            _after_commit(target, check_lease)
    finally:
        if not may_be_committed:
            with suppress(Exception):
                _discard(drafts, name)


def committed_copy(target: Location) -> Location | None:
    """The store that is committed but not yet copied into place, if there is one."""
    commit = _pending(target)
    draft = commit and target / WRITING / commit.name
    return draft if draft and draft.read(METADATA) is not None else None


def finish_copy(target: Location) -> None:
    """Wait for a live writer's copy, or finish a dead one's."""
    if _pending(target):
        with _turn_at(target) as check_lease:
            _publish(target, check_lease)


def _turn_at(target: Location) -> AbstractContextManager[Callable[[], None]]:
    return leased(target / WRITING, _LEASE)


def _pending(target: Location) -> _Commit | None:
    name, _, outgoing = ((target / WRITING).read(_POINTER) or b"").decode().partition("\n")
    return _Commit(name, json.loads(outgoing or "[]")) if name else None


def _commit(target: Location, commit: _Commit) -> Exception | None:
    """Write the pointer, or return why not. A request that fails may have been applied."""
    pointer = f"{commit.name}\n{json.dumps(commit.outgoing)}".encode()
    try:
        (target / WRITING).write(_POINTER, pointer, exclusive=True)
    except Exception as failure:
        try:
            if _pending(target) == commit:
                return None
            (target / WRITING / commit.name).remove(METADATA)  # In case the request comes late.
        except Exception as error:
            raise StoreError(
                f"{target} stopped answering during the commit ({error}), so it holds either the "
                "old data or the new, whole.",
                Advice(" Open it to see which, before you write again."),
            ) from failure
        return failure
    return None


def _after_commit(target: Location, check_lease: Callable[[], None]) -> None:
    """The write has happened, so no failure here may say otherwise."""
    drafts = target / WRITING
    try:
        _publish(target, check_lease)
    except Exception as error:
        warn(
            f"{target} is written, but its copy into place did not finish ({error}). smrel reads "
            "the new data. Other Zarr readers may find the old data or none until the next write.",
            Advice(" Do not repeat an append."),
        )
        return
    except BaseException as interruption:
        interruption.add_note(f"{target} was already written. Do not repeat an append.")
        raise
    with suppress(Exception):  # What killed writers left. A live one learns that it came second.
        others = {name.removesuffix(_OWNER) for name in drafts.names() - {_POINTER}}
        for name in others:
            if not name.startswith(_LEASE):
                check_lease()
                _discard(drafts, name)


def _publish(target: Location, check_lease: Callable[[], None]) -> None:
    """The metadata goes first and comes last, so no mixture opens. Repeating this is harmless."""
    if (commit := _pending(target)) is None:
        return
    drafts = target / WRITING
    (filesystem, path), source = target.filesystem(), (drafts / commit.name).filesystem()[1]

    def remove(key: str) -> None:
        check_lease()
        target.remove(key)

    def copy(key: str) -> None:
        check_lease()
        filesystem.cp_file(f"{source}/{key}", f"{path}/{key}")

    if METADATA in (keys := set((drafts / commit.name).keys())):
        outgoing = {*commit.outgoing, *ROOT_DOCUMENTS} - {WRITING}
        old = {key for key in target.keys() if key.partition("/")[0] in outgoing}  # noqa: SIM118
        for_each(remove, old & ROOT_DOCUMENTS)
        for_each(remove, old - ROOT_DOCUMENTS - keys)
        for_each(copy, keys - {METADATA})
        copy(METADATA)
    remove(f"{WRITING}/{_POINTER}")
    with suppress(Exception):
        _discard(drafts, commit.name)


def _discard(drafts: Location, name: str) -> None:
    drafts.remove(name + _OWNER)
    (drafts / name).remove(METADATA)
    for_each((drafts / name).remove, (drafts / name).keys())
