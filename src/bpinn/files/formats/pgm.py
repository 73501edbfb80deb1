"""Netpbm's grey maps, binary or plain.

Pillow would stretch their counts, and netpbmfile takes a second image's header, or a CR LF, for pixels.
"""

import re

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.layouts.byte_order import roughness
from bpinn.files.limits import check_pixels
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
_HEADER = re.compile(rb"\s*P([25])" + _NUMBER * 3 + rb"\s")
MAX_HEADER_BYTES = 4096


def recognises(source: Source) -> bool:
    return bool(re.match(rb"P[25]\s+(#|\d+\s)", source.start))


def read(source: Source, request: Request) -> Contents:
    header = _header(source, 0)
    if header is None:
        raise InputError("its PGM header is truncated or corrupt")
    columns, rows, highest = map(int, header.groups()[1:])
    check_pixels((rows, columns))
    if header[1] == b"2":
        return _plain(source.whole()[header.end() :], rows, columns)
    dtype = np.dtype(">u2" if highest > 255 else "u1")
    length, starts, end = rows * columns * dtype.itemsize, [], 0
    # A file may hold several images, one after another.
    while (found := _header(source, end)) and found.groups() == header.groups():
        if end + found.end() + length > source.size:
            break
        starts.append(end + found.end())
        end = starts[-1] + length
    if not starts:
        raise InputError(f"is truncated: it does not hold the {columns} x {rows} pixels that it declares")
    if len(starts) == 1 and end + 1 == source.size and source.read(starts[0] - 1, 2) == b"\r\n":
        starts[0] += 1  # a Windows line end after the header

    def stored(index: int) -> np.ndarray:
        return np.frombuffer(source.read(starts[index], length), dtype).reshape(rows, columns)

    notes = []
    # Low bytes that never change look smooth when swapped, but are only padding.
    if np.ptp((first := stored(0)) & 0xFF) and 8 * roughness(first.byteswap()) < roughness(first):
        dtype = dtype.newbyteorder()
        notes.append("its bytes were swapped, since they are plainly not in PGM's order")
    warnings = ("what follows its last whole frame was left out",) * (source.size - end > 2)
    return Contents(len(starts), lambda index: Page.of(stored(index)), tuple(notes), warnings)


def _header(source: Source, offset: int) -> re.Match[bytes] | None:
    return _HEADER.match(source.read(offset, min(MAX_HEADER_BYTES, source.size - offset)))


def _plain(text: bytes, rows: int, columns: int) -> Contents:
    words = re.sub(rb"#[^\r\n]*", b"", text).split()
    if len(words) != rows * columns or not all(map(bytes.isdigit, words)):
        raise InputError(f"does not hold the {columns} x {rows} whole numbers that its PGM header declares")
    return Contents.of([Page.of(np.array(list(map(int, words)), np.int64).reshape(rows, columns))])


FORMATS = [Format("PGM", ".pgm", recognises, read)]
