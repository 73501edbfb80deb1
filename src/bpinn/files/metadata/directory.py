"""TIFF directories, in which EXIF and GPS tags also come.

Tags are copied as they are stored. Pillow re-encodes their text, and tifffile forgets their types.
"""

import os
import struct
from collections.abc import Container, Iterable
from typing import IO, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 10, 12, 16
_DTYPES = dict(enumerate(["u1", "u1", "u2", "u4", "u4", "i1", "u1", "i2", "i4", "i4", "f4", "f8", "u4"], 1))
_DTYPES |= {LONG8: "u8", 17: "i8", 18: "u8"}
MAX_ENTRIES, MAX_BYTES = 1000, 2**24


class Tag(NamedTuple):
    """`stored` holds a rational as two integers."""

    kind: int
    stored: np.ndarray

    @staticmethod
    def of_text(text: str) -> "Tag":
        return Tag.of_bytes(text.encode() + b"\0", ASCII)

    @staticmethod
    def of_bytes(content: bytes, kind: int = BYTE) -> "Tag":
        return Tag(kind, np.frombuffer(content, np.uint8))

    @staticmethod
    def of_numbers(kind: int, numbers: Iterable[float]) -> "Tag":
        values = np.nan_to_num(np.array(list(numbers), float))
        dtype = np.dtype(_DTYPES[kind])
        if kind in (RATIONAL, SIGNED_RATIONAL):
            denominators = 10 ** (8 - np.log10(np.abs(values).clip(1)).astype(int)).clip(0)
            values = np.column_stack([values * denominators, denominators]).ravel()
        if dtype.kind != "f":
            values = values.round().clip(max(np.iinfo(dtype).min, -(2**53)), min(np.iinfo(dtype).max, 2**53))
        return Tag(kind, values.astype(dtype))

    @property
    def length(self) -> int:
        return len(self.stored) // _parts(self.kind)

    @property
    def content(self) -> bytes:
        """Little-endian."""
        return self.stored.astype(self.stored.dtype.newbyteorder("<")).tobytes()

    @property
    def text(self) -> str:
        return self.content.partition(b"\0")[0].decode(errors="replace").strip()

    @property
    def numbers(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.stored.astype(float)
            return values[::2] / values[1::2] if _parts(self.kind) == 2 else values


Directory = dict[int, Tag]


class DirectoryReader:
    """Raises ValueError or struct.error where the structure is broken."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.size = stream, stream.seek(0, os.SEEK_END)
        header = self._read(0, 8)
        self.order = {b"II": "<", b"MM": ">"}.get(header[:2], "")
        if not self.order:
            raise ValueError("no byte order")
        is_big = 43 in header[2:4]
        self.count_code, self.word_code = ("Q", "Q") if is_big else ("H", "I")
        self.first = self._number(self.word_code, 8 if is_big else 4)

    def directory(self, offset: int, wanted: Container[int]) -> Directory:
        count, word = self._number(self.count_code, offset), struct.calcsize("<" + self.word_code)
        if count > MAX_ENTRIES:
            raise ValueError("too many tags")
        entry = struct.Struct(f"{self.order}HH{self.word_code}{word}s")
        entries = self._read(offset + struct.calcsize("<" + self.count_code), count * entry.size)
        tags, budget = {}, MAX_BYTES
        for code, kind, length, content in entry.iter_unpack(entries):
            if code not in wanted or kind not in _DTYPES or not length:
                continue
            dtype = np.dtype(self.order + _DTYPES[kind])
            size = length * _parts(kind) * dtype.itemsize
            if size > word:
                (start,) = struct.unpack(self.order + self.word_code, content)
                if size > budget or start + size > self.size:
                    continue  # one stray tag must not cost the position
                content, budget = self._read(start, size), budget - size
            tags[code] = Tag(kind, np.frombuffer(content[:size], dtype))
        return tags

    def _number(self, code: str, offset: int) -> int:
        return int(struct.unpack(self.order + code, self._read(offset, struct.calcsize("<" + code)))[0])

    def _read(self, offset: int, length: int) -> bytes:
        if not 0 <= offset <= self.size - length:
            raise ValueError("beyond the end")
        self.stream.seek(offset)
        return self.stream.read(length)


def pack_directory(tags: Directory, offset: int, is_big: bool) -> bytes:
    """The bytes of a little-endian directory that is to lie at `offset`."""
    count_code, word_code, word = ("Q", "Q", 8) if is_big else ("H", "I", 4)
    entry = struct.Struct(f"<HH{word_code}{word}s")
    entries = struct.pack("<" + count_code, len(tags))
    values = b""
    values_start = offset + len(entries) + len(tags) * entry.size + word
    for code, tag in sorted(tags.items()):
        content = tag.content
        if len(content) > word:
            pointer = struct.pack("<" + word_code, values_start + len(values))
            values, content = values + content + bytes(len(content) % 2), pointer
        entries += entry.pack(code, tag.kind, tag.length, content)
    return entries + bytes(word) + values


def _parts(kind: int) -> int:
    return 2 if kind in (RATIONAL, SIGNED_RATIONAL) else 1
