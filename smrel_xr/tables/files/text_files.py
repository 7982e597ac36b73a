"""Files of text, delimited or JSON, in parts that end between rows."""

import codecs
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from tempfile import TemporaryFile, gettempdir
from threading import Lock

import dask.config
import pandas as pd
import pyarrow as pa

from smrel_xr.errors import StoreError
from smrel_xr.tables.account import Account
from smrel_xr.tables.files import charsets, documents
from smrel_xr.tables.files.base import BYTES_IN_A_ROW, FilePart, Part, Sheet, Wanted, part_rows
from smrel_xr.tables.files.delimited import HEAD_ROWS, DelimitedReader, Dialect
from smrel_xr.tables.files.finding import File
from smrel_xr.tables.files.quoting import row_blocks
from smrel_xr.tables.memory import require_memory
from smrel_xr.tables.options import Settings

_HEAD_BYTES = 2**20
_BLOCK_BYTES = 2**22
_SURELY_FILLED = 2**14  # bytes
_JSON_GROWTH = 8  # from its text to Python's objects, at the least
_PARTS_STREAMED = 10  # a packed file of long rows may be this many parts long, and stay one


class Spool:
    """Blocks of a file that can be read only from its start, in a temporary file without a name."""

    def __init__(self) -> None:
        self._folder = dask.config.get("temporary-directory", None) or gettempdir()
        self._file, self._lock = TemporaryFile(dir=self._folder), Lock()  # noqa: SIM115
        self._places: dict[int, tuple[int, int, int]] = {}
        weakref.finalize(self, self._file.close)

    def put(self, key: int, data: bytes) -> None:
        packed = pa.compress(data, "lz4")
        self._places[key] = self._file.tell(), len(packed), len(data)
        try:
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            raise StoreError(
                f"A large file could not be unpacked in {self._folder} ({error}). "
                "Set DASK_TEMPORARY_DIRECTORY to a folder with room."
            ) from error

    def get(self, key: int) -> bytes:
        start, length, size = self._places[key]
        with self._lock:
            self._file.seek(start)
            packed = self._file.read(length)
        return bytes(pa.decompress(packed, size, "lz4", asbytes=True))


@dataclass(frozen=True)
class Head:
    """How a file begins."""

    text: str
    encoding: str | None  # if it is marked or given
    start: int  # after any byte-order mark of UTF-8
    line_bytes: float

    @property
    def is_json(self) -> bool:
        return documents.is_json(self.text)

    @property
    def encoding_of_blocks(self) -> str | None:
        return "utf-8" if charsets.is_wide(self.encoding) else self.encoding


@dataclass
class TextPart(FilePart):
    """The whole file, or a range of its bytes."""

    start: int = 0
    stop: int | None = None
    rows_before: int = 0
    spool: Spool | None = None

    @cached_property
    def omits_empty_columns(self) -> bool:
        return self.head().is_json

    def head(self) -> Head:
        with self.file.open() as stream:
            data = stream.read(_HEAD_BYTES)
        encoding = charsets.marked_encoding(data) or self.settings.encoding
        start = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
        if charsets.is_wide(encoding):
            data = data.decode(encoding or "", errors="replace").encode()
        lines = data[start:].split(b"\n", 4 * HEAD_ROWS)
        if len(lines) > 1 and (len(lines) > 4 * HEAD_ROWS or len(data) >= _HEAD_BYTES):
            lines[-1] = lines[-1][:1] if lines[-1][:1] == b"{" else b""
        data = b"\n".join(lines)
        if encoding is None:
            data = charsets.as_utf8(data, None, self.name, Account())
        narrow = "utf-8" if charsets.is_wide(encoding) else encoding or "utf-8"
        return Head(data.decode(narrow, errors="replace"), encoding, start, len(data) / len(lines))

    def chunks(self, head: Head, size: int = _BLOCK_BYTES) -> Iterator[bytes]:
        """The part's bytes, in an encoding whose separators and line ends are those of ASCII."""
        if self.spool:
            data = self.spool.get(self.start)
            return (data[start : start + size] for start in range(0, len(data), size))
        chunks = self._stored_chunks(max(self.start, head.start), size)
        if head.encoding and charsets.is_wide(head.encoding):
            return charsets.narrowed(chunks, head.encoding, self.name)
        return chunks

    def _stored_chunks(self, at: int, size: int) -> Iterator[bytes]:
        with self.file.open() as stream:
            if at:
                stream.read(at) if self.file.compression else stream.seek(at)
            while chunk := stream.read(size if self.stop is None else min(size, self.stop - at)):
                at += len(chunk)
                yield chunk

    def _records(self, head: Head, account: Account) -> pd.DataFrame:
        data = b"".join(self.chunks(head))
        text = charsets.as_utf8(data, head.encoding_of_blocks, self.name, account).decode()
        return documents.read_json(text, self.rows_before, self.name)

    def header(self, hints: Sequence[str]) -> list[str]:
        head = self.head()
        if head.is_json:
            return list(self._records(head, Account()).columns)
        return list(Dialect.sniff(head.text, hints, self.name).header)

    def _read(self, wanted: Wanted) -> Sheet:
        head, account = self.head(), Account()
        if head.is_json:
            frame = self._records(head, account)
            frame = frame if len(frame) else pd.DataFrame(columns=list(wanted.columns))
            return Sheet(wanted.take(frame, self.name), account)
        dialect = Dialect.sniff(head.text, wanted.columns, self.name)
        chunks = (chunk.replace(b"\x1a", b"") for chunk in self.chunks(head))  # DOS's end of file
        blocks = row_blocks(filter(None, chunks), dialect.separator, self.name)
        reader = DelimitedReader(dialect, head.encoding_of_blocks, self.name, account)
        return reader.read(blocks, self.rows_before, wanted)


def text_parts(file: File, settings: Settings) -> list[Part]:
    """A small file whole, and a large one in ranges. One that holds only spaces has no parts."""
    part_bytes = part_rows() * BYTES_IN_A_ROW
    size = file.unpacked_size(enough=_PARTS_STREAMED * part_bytes + 1)
    whole = TextPart(file.name, size // BYTES_IN_A_ROW, file, settings)
    if _SURELY_FILLED < size <= 2 * part_bytes:
        return [whole]
    head = whole.head()
    if size <= _SURELY_FILLED and not b"".join(whole.chunks(head)).strip(b" \t\r\n\x1a"):
        return []
    if head.is_json and not documents.is_lines(head.text):
        advice = "Save it as JSON Lines, CSV or Parquet, which are read in parts."
        require_memory(_JSON_GROWTH * size, f"The JSON document {file.name}", advice=advice)
        return [whole]
    is_sequential = bool(file.compression) or charsets.is_wide(head.encoding)
    few_rows = size / max(head.line_bytes, 1) <= 2 * part_rows() and not head.is_json
    is_streamed = is_sequential and few_rows and size <= _PARTS_STREAMED * part_bytes
    if size <= 2 * part_bytes or is_streamed:
        return [whole]
    return list(_split(whole, head, part_bytes, Spool() if is_sequential else None))


def _split(whole: TextPart, head: Head, size: int, spool: Spool | None) -> Iterator[TextPart]:
    separator = None if head.is_json else Dialect.sniff(head.text, (), whole.name).separator
    start, rows = head.start, 0
    for block in row_blocks(whole.chunks(head, size), separator, whole.name):
        block.check(rows + 1, whole.name)
        if spool:
            spool.put(start, block.data)
        stop = start + len(block.data)
        yield replace(
            whole, n_rows=part_rows(), start=start, stop=stop, rows_before=rows, spool=spool
        )
        start, rows = stop, rows + block.count_rows()
