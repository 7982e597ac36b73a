"""Text in any encoding, as UTF-8."""

import codecs
from collections.abc import Iterable, Iterator

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.account import Account

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_wide(encoding: str | None) -> bool:
    """Whether even separators and line ends take several bytes."""
    return not ",\n".encode(encoding or "utf-8").endswith(b",\n")


def narrowed(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    try:
        yield from map(str.encode, codecs.iterdecode(chunks, encoding))
    except UnicodeError:
        raise _not_valid(name, encoding) from None


def _not_valid(name: str, encoding: str, around: bytes = b"") -> InputError:
    return InputError(
        f"{name} is not valid {encoding} text{f' at {around!r}' if around else ''}.",
        Advice(" Give its encoding with ", Option("encoding"), "."),
    )


def as_utf8(data: bytes, encoding: str | None, name: str, account: Account) -> bytes:
    """Whole lines of a file. Without an encoding, what is not UTF-8 is Windows text."""
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except UnicodeDecodeError as error:
        if encoding:
            around = data[max(error.start - 20, 0) : error.end + 20]
            raise _not_valid(name, encoding, around) from None
    account.facts["encoding assumed"] = "cp1252"
    account.warnings["encoding"] = Message(
        f"{name} has bytes that are not UTF-8, which were read as Western European Windows text "
        "(cp1252).",
        Advice(" Give ", Option("encoding"), " to confirm that, or to name another."),
    )
    # Files that were joined can be UTF-8 with a few Windows bytes in between.
    mixed = data.decode("utf-8", errors="surrogateescape")
    n_stray = len(data) - len(mixed.encode(errors="ignore"))
    n_sound = len(mixed) - len(mixed.encode("ascii", errors="ignore")) - n_stray
    if n_sound > n_stray:
        strays = {0xDC00 + byte: _as_windows(bytes([byte])) for byte in range(128, 256)}
        return mixed.translate(strays).encode()
    return _as_windows(data).encode()


def _as_windows(data: bytes) -> str:
    return data.decode("cp1252", errors="backslashreplace")
