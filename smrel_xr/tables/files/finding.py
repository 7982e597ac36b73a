"""The files that paths, folders and patterns stand for."""

import glob
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import fsspec
import pyarrow as pa
from fsspec.compression import compr
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import infer_compression

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.options import Settings

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_HIDDEN = re.compile(
    r"(?i)\..*|_[^=]*|~\$.*|.*(~|\.(tmp|temp|bak|swp|part|partial|crdownload|crc)|_\$folder\$)"
    r"|thumbs\.db|desktop\.ini|\$recycle\.bin"
)
# A person may have put the underscore of any other name there, to sort it first.
_WRITERS_OWN = re.compile(
    r"[^_].*|__.*|_(SUCCESS|temporary|(common_|spark_)?metadata|(started|committed)_.*)"
)
_SAMPLE_BYTES = 2**20  # Several times what gzip reads ahead.


@dataclass(frozen=True)
class File:
    name: str  # as messages give it
    fs: Any
    path: str
    size: int

    @property
    def compression(self) -> str | None:
        return infer_compression(self.path)  # type: ignore[no-any-return]

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that folders named as "day=2024-03-01" give to all its rows."""
        pairs = (folder.partition("=") for folder in PurePosixPath(self.path).parent.parts)
        return {
            unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for key, equals, value in pairs
            if key and equals
        }

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its content, unpacked."""
        with _reading(self.name), self.fs.open(self.path) as raw, self._unpacked(raw) as stream:
            yield stream

    def _unpacked(self, raw: IO[bytes]) -> Any:
        if self.compression == "zip":
            archive = zipfile.ZipFile(raw)
            members = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
            if len(members) != 1:
                raise InputError(
                    f"{self.name} holds {len(members)} entries, not one table. Unpack it first."
                )
            return archive.open(members[0])
        return compr[self.compression](raw, mode="r") if self.compression else raw

    def unpacked_size(self, enough: int) -> int:
        """About how long its content is, by how its beginning is packed; or at least `enough`."""
        if not self.compression:
            return self.size
        length = 0
        with _reading(self.name), self.fs.open(self.path) as raw, self._unpacked(raw) as stream:
            while length < enough and (chunk := stream.read(_SAMPLE_BYTES)):
                length += len(chunk)
                if _SAMPLE_BYTES < raw.tell() < self.size:
                    return int(length * self.size // raw.tell())
        return length


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no file {name}.") from None
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be read: {error}") from error


def find_files(paths: Iterable[Any], settings: Settings, account: Account) -> list[File]:
    """Each file once, however many paths or links lead to it."""
    files: dict[tuple[str, str], File] = {}
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"A list of tables must hold paths, and this has a {type(path).__name__}."
            )
        for file in _files_at(os.fspath(path), settings, account):
            is_local = isinstance(file.fs, LocalFileSystem)
            if is_local and Path(file.path).exists() and not Path(file.path).is_file():
                raise InputError(
                    f"{file.name} is a pipe or a device, and a table is read more than once. "
                    "Save it to a file first."
                )
            place = ("", os.path.realpath(file.path)) if is_local else (file.name, file.path)
            account.add(Count.REPEATED_FILES, place in files)
            files.setdefault(place, file)
    if not files:
        raise InputError("The list of files is empty.")
    return list(files.values())


def _files_at(path: str, settings: Settings, account: Account) -> list[File]:
    shown = re.sub(r"(?<=://)[^/@]*@|(?<=\w)\?\w+=.*", "", path) if "://" in path else path
    try:
        fs, inner = fsspec.core.url_to_fs(path, **(settings.storage_options or {}))
    except (ImportError, ValueError) as error:
        raise InputError(f"{shown} cannot be opened: {error}") from error
    fs.invalidate_cache()
    with _reading(shown):
        if fs.isfile(inner):
            return [File(shown, fs, inner, fs.size(inner) or 0)]
        sizes = _in_folder(fs, inner) if fs.isdir(inner) else _matching(fs, inner)
        files = [
            File(name, fs, name, (fs.size(name) if size is None else size) or 0)
            for name, size in sorted(sizes.items())
            if not _is_skipped(name, inner, account)
        ]
    if not files:
        hidden = f" The {len(sizes):,} found there are hidden or temporary." if sizes else ""
        raise InputError(f"There is no file {shown}.{hidden}")
    return files


def _in_folder(fs: Any, folder: str) -> dict[str, int | None]:
    """The files below a folder, with their sizes where the listing has them."""
    if isinstance(fs, LocalFileSystem):
        return dict.fromkeys(_walk(Path(folder), ()))
    return {name: info["size"] for name, info in fs.find(folder, detail=True).items()}


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[str]:
    """Links are followed, which fsspec does not do, unless they lead in a circle."""
    if (real := folder.resolve()) not in above:
        for entry in folder.iterdir():
            if not entry.is_dir():
                yield entry.as_posix()
            elif not entry.name.startswith(".") or os.access(entry, os.R_OK):
                yield from _walk(entry, (*above, real))


def _matching(fs: Any, pattern: str) -> dict[str, int | None]:
    """The files that match, or if only folders do, the files in those."""
    files: dict[str, int | None]
    if isinstance(fs, LocalFileSystem):
        found = [Path(name) for name in glob.iglob(pattern, recursive=True, include_hidden=True)]  # noqa: PTH207
        folders = [path.as_posix() for path in found if path.is_dir()]
        files = {path.as_posix(): None for path in found if not path.is_dir()}
    else:
        listed = fs.glob(pattern, detail=True)
        folders = [name for name, info in listed.items() if info["type"] == "directory"]
        files = {name: info["size"] for name, info in listed.items() if info["type"] != "directory"}
    if all(_hidden_step(name, pattern) for name in files):
        for folder in folders:
            files |= _in_folder(fs, folder)
    return files


def _hidden_step(path: str, asked: str) -> str | None:
    """The first hidden or temporary name along a path, unless the caller spelled it out."""
    spelled = [step for step in PurePosixPath(asked).parts if _HIDDEN.fullmatch(step)]
    for step in PurePosixPath(path).parts:
        if _HIDDEN.fullmatch(step) and not any(step == s or fnmatch(step, s) for s in spelled):
            return step
    return None


def _is_skipped(path: str, asked: str, account: Account) -> bool:
    if (step := _hidden_step(path, asked)) is None:
        return False
    if step == "_delta_log":
        raise InputError(
            f"{path.partition(step)[0]} is a Delta table, whose files include deleted rows.",
            Advice(" Read it with a library for Delta tables, and give the data frame."),
        )
    account.add(Count.HIDDEN_FILES, 1)
    if not _WRITERS_OWN.fullmatch(step):
        account.warnings.setdefault(
            "hidden",
            f"{path} is not read, as names that begin with '_' are taken as temporary. "
            "To read it, give its path too.",
        )
    return True
