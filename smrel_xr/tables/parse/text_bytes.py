"""Long columns of text, looked at as bytes: which cells are equal, and which need no cleaning.

Cells are matched by a hash and then compared in full. Each is first tried against the match of
the one before and its follower, so a file that lists the names of another costs few look-ups.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.simd import prefetch

# Bytes after a text, so that it has two words at least. One would be another type to Numba.
SPARE = 9
LETTER, DIGIT, OTHER = 1, 2, 4
_KINDS = np.array(
    [
        bytes([byte]).isalpha() or (DIGIT if bytes([byte]).isdigit() else OTHER)
        for byte in range(256)
    ],
    np.uint8,
)
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)
_AHEAD = 16  # cells. Names in no order miss the cache, so we ask for memory this early.
_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


@dataclass(frozen=True)
class TextBytes:
    """The cells of an array of large strings. A null has the bytes that Arrow left there."""

    offsets: NDArray[np.int64]
    data: NDArray[np.uint8]  # and `SPARE`

    @classmethod
    def of(cls, text: pa.Array) -> Self:
        offsets, data = _buffers(text)
        return cls(offsets, np.concatenate([data, np.zeros(SPARE, np.uint8)]))

    @property
    def words(self) -> NDArray[np.uint64]:
        return words_of(self.data)

    def hashes(self) -> NDArray[np.uint64]:
        hashes = np.empty(len(self.offsets) - 1, np.uint64)
        _hash(self.offsets, self.words, hashes)
        return hashes

    def equals(self, others: Self, places: NDArray[np.int32]) -> bool:
        """Whether each cell is the one at its place among the others, if it has a place."""
        return _are_equal(self.offsets, self.words, others.offsets, others.words, places)


def words_of(data: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """A view of the eight bytes that begin at each byte."""
    return np.ndarray(len(data) - 7, "<u8", data, strides=(1,))


def _buffers(text: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    assert pa.types.is_large_string(text.type)
    if not len(text):
        return np.zeros(1, np.int64), np.frombuffer(b"", np.uint8)
    _, offsets, data = text.buffers()
    offsets = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    data = np.frombuffer(memoryview(data or b"").toreadonly(), np.uint8)
    return offsets - offsets[0], data[offsets[0] : offsets[-1]]


def distinct_texts(text: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different cells in the order of their first rows, and each row's place. No nulls."""
    if _are_all_alike(*_buffers(text)):  # as the dates in a day's file are
        return text.take([0]), np.zeros(len(text), np.int32)
    cells = TextBytes.of(text)
    hashes, places, firsts = cells.hashes(), *np.empty((2, len(text)), np.int32)
    count = _number(hashes, _empty_slots(len(text)), np.empty_like(hashes), places, firsts)
    if count == len(text):
        return text, places.copy()
    distinct = text.take(firsts[:count])
    if cells.equals(TextBytes.of(distinct), places):
        return distinct, places.copy()
    encoded = text.dictionary_encode()  # Two cells have one hash.
    return encoded.dictionary, encoded.indices.to_numpy()


def _are_all_alike(offsets: NDArray[np.int64], data: NDArray[np.uint8]) -> bool:
    if len(offsets) < 3 or len(data) != (width := offsets[1]) * (len(offsets) - 1):
        return False
    ahead, behind = pa.py_buffer(data[width:]), pa.py_buffer(data[: len(data) - width])
    return bool(ahead.equals(behind) and (np.diff(offsets) == width).all())


def sorted_texts(text: pa.Array) -> pa.Array:
    """Sort by the first eight bytes as a number, and then in full those that share them."""
    cells = TextBytes.of(text)
    keys = (cells.words[cells.offsets[:-1]] & _MASKS[np.diff(cells.offsets).clip(max=8)]).byteswap()
    order = np.argsort(keys)
    ties = np.diff(keys[order]) == 0
    if ties.any():
        tied = np.append(ties, False) | np.append(False, ties)
        order[tied] = order[tied][np.asarray(pc.sort_indices(text.take(order[tied])))]
    return text.take(order)


class TextIndex:
    """Distinct texts, among which to find others again and again."""

    def __init__(self, distinct: pa.Array) -> None:
        self._distinct, self._cells = distinct, TextBytes.of(distinct)
        hashes, self._slots = self._cells.hashes(), _empty_slots(len(distinct))
        self._keys, unused = np.empty_like(hashes), np.empty(len(distinct), np.int32)
        self._is_sound = _number(hashes, self._slots, self._keys, unused, unused) == len(distinct)

    def find(self, text: pa.Array) -> NDArray[np.int32]:
        """The place of each cell, or -1."""
        if self._is_sound and not text.null_count and not self._distinct.null_count:
            cells, places = TextBytes.of(text), np.empty(len(text), np.int32)
            _find(cells.hashes(), self._slots, self._keys, places)
            if cells.equals(self._cells, places):
                return places
        return np.asarray(pc.index_in(text, self._distinct).fill_null(-1))


def _empty_slots(n_keys: int) -> NDArray[np.int32]:
    """A hash table, in which a slot holds one more than the place of its key."""
    return np.zeros(2 << n_keys.bit_length(), np.int32)


def kinds_of_bytes(text: pa.Array) -> NDArray[np.uint8]:
    """For each cell, the sum of those of LETTER, DIGIT and OTHER that it has."""
    kinds = np.empty(len(text), np.uint8)
    _gather_kinds(*_buffers(text), kinds)
    return kinds


def is_trimmed(text: pa.Array) -> bool:
    """Whether every cell is empty, or begins and ends with a visible character of ASCII."""
    return not text.null_count and _are_trimmed(*_buffers(text))


def is_ascii(text: pa.Array) -> bool:
    return bool(_buffers(text)[1].max(initial=0) < 128)


def whole_numbers(text: pa.Array) -> NDArray[np.float64] | None:
    """The numbers, NaN for an empty cell, if every cell is up to 15 digits and nothing else."""
    numbers = np.empty(len(text))
    return numbers if not text.null_count and _read_digits(*_buffers(text), numbers) else None


@inline
def _word(words: NDArray[np.uint64], at: int, stop: int) -> Any:
    return words[np.uint64(at)] & _MASKS[np.uint64(min(stop - at, 8))]


@bare_loop
def _hash(offsets: NDArray[Any], words: NDArray[np.uint64], hashes: NDArray[np.uint64]) -> None:
    for i in range(len(hashes)):
        at, stop = offsets[i], offsets[i + 1]
        mixed = np.uint64(stop - at) * _MIXER
        while at < stop:
            mixed = (mixed ^ _word(words, at, stop)) * _MIXER
            mixed ^= mixed >> _HALF
            at += 8
        hashes[i] = mixed * _MIXER


@bare_loop
def _are_equal(
    offsets: NDArray[Any],
    words: NDArray[np.uint64],
    their_offsets: NDArray[Any],
    their_words: NDArray[np.uint64],
    places: NDArray[np.int32],
) -> bool:
    differences = np.uint64(0)
    for i in range(len(places)):
        if i + 2 * _AHEAD < len(places):
            prefetch(their_offsets, places[i + 2 * _AHEAD])
            prefetch(their_words, their_offsets[max(places[i + _AHEAD], 0)] // 8)  # by whole words
        if places[i] >= 0:
            at, stop = offsets[i], offsets[i + 1]
            shift = their_offsets[places[i]] - at
            if their_offsets[places[i] + 1] != stop + shift:
                return False
            while at < stop:
                differences |= _word(words, at, stop) ^ _word(their_words, at + shift, stop + shift)
                at += 8
    return bool(differences == 0)


@inline
def _slot(key: Any, slots: NDArray[np.int32], keys: NDArray[np.uint64]) -> int:
    """Where a key is, or would be put."""
    slot = np.int64(key >> _HALF) & (len(slots) - 1)
    while slots[slot] and keys[slots[slot] - 1] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot  # type: ignore[return-value]


@inline
def _look_ahead(
    hashes: NDArray[np.uint64], i: int, slots: NDArray[np.int32], keys: NDArray[np.uint64]
) -> None:
    if i + 2 * _AHEAD < len(hashes):
        prefetch(slots, np.int64(hashes[i + 2 * _AHEAD] >> _HALF) & (len(slots) - 1))
        prefetch(keys, slots[np.int64(hashes[i + _AHEAD] >> _HALF) & (len(slots) - 1)] - 1)


@bare_loop
def _number(
    hashes: NDArray[np.uint64],
    slots: NDArray[np.int32],
    keys: NDArray[np.uint64],
    places: NDArray[np.int32],
    firsts: NDArray[np.int32],
) -> int:
    count, place = 0, -1
    for i in range(len(hashes)):
        if place + 1 < count and keys[place + 1] == hashes[i]:
            place += 1
        elif i == 0 or hashes[i] != hashes[i - 1]:
            _look_ahead(hashes, i, slots, keys)
            slot = _slot(hashes[i], slots, keys)
            if not slots[slot]:
                keys[count], firsts[count], slots[slot] = hashes[i], i, count + 1
                count += 1
            place = slots[slot] - 1
        places[i] = place
    return count


@bare_loop
def _find(
    hashes: NDArray[np.uint64],
    slots: NDArray[np.int32],
    keys: NDArray[np.uint64],
    places: NDArray[np.int32],
) -> None:
    place = -1
    for i in range(len(hashes)):
        place += 1
        if place == len(keys) or keys[place] != hashes[i]:
            _look_ahead(hashes, i, slots, keys)
            place = slots[_slot(hashes[i], slots, keys)] - 1
        places[i] = place


@bare_loop
def _gather_kinds(offsets: NDArray[Any], data: NDArray[np.uint8], kinds: NDArray[Any]) -> None:
    for i in range(len(kinds)):
        found = 0
        for at in range(offsets[i], offsets[i + 1]):
            found |= _KINDS[data[np.uint64(at)]]
        kinds[i] = found


@bare_loop
def _are_trimmed(offsets: NDArray[Any], data: NDArray[np.uint8]) -> bool:
    for i in range(len(offsets) - 1):
        start, stop = offsets[i], offsets[i + 1]
        if start < stop and not (32 < data[start] < 127 and 32 < data[stop - 1] < 127):
            return False
    return True


@bare_loop
def _read_digits(offsets: NDArray[Any], data: NDArray[np.uint8], numbers: NDArray[Any]) -> bool:
    for i in range(len(numbers)):
        number, size = 0, offsets[i + 1] - offsets[i]
        for at in range(offsets[i], offsets[i + 1]):
            digit = data[np.uint64(at)] - 48
            if size > 15 or not 0 <= digit <= 9:
                return False
            number = 10 * number + digit
        numbers[i] = number if size else np.nan
    return True
