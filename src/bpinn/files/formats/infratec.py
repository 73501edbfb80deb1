"""InfraTec IRB: a directory of blocks. An image's pixels interpolate its table of 256 temperatures."""

import struct
from datetime import datetime, timedelta

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.limits import check_pixels
from bpinn.files.metadata.tags import Metadata
from bpinn.files.radiometry import Radiometry
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source

DIRECTORY, ENTRY, IMAGE_BLOCK = 25, struct.Struct("<I8xII12x"), 1
TABLE, MODEL, LENS, TIME, PIXELS = 60, 1226, 1286, 1624, 1728  # offsets in an image block
SETTINGS = struct.Struct("<24xf4xf12xf")  # the emissivity, the reflected temperature and the wavelength
PLAIN, RUN_LENGTH = 0, 1
MIN_TABLE = 32
DAY_ZERO = datetime(1899, 12, 30)
EXPORT = "export it from IRBIS as ASCII"


def read(source: Source, request: Request) -> Contents:
    offset, count = struct.unpack_from("<II", source.start, DIRECTORY)
    blocks = [entry for entry in ENTRY.iter_unpack(source.read(offset, count * ENTRY.size)) if entry[0]]
    listed = [(start, length) for kind, start, length in blocks if kind == IMAGE_BLOCK]
    if not listed:
        raise InputError(f"is an InfraTec file with no image that bpinn can find; {EXPORT}")
    images = [(start, length) for start, length in listed if start + length <= source.size] or listed[:1]
    warnings = [f"{len(listed) - len(images)} frame(s) are cut off, and were left out"] * (images != listed)
    if source.size - max(start + length for _, start, length in blocks) >= images[0][1]:
        warnings.append(f"it holds more data than its directory lists, which was not read; {EXPORT}")
    return Contents(len(images), lambda index: _page(source.read(*images[index])), warnings=tuple(warnings))


def _page(block: bytes) -> Page:
    depth, coding, columns, rows = struct.unpack_from("<4H", block)
    if depth != 2 or coding not in (PLAIN, RUN_LENGTH):
        raise InputError(f"is an InfraTec file in a coding that bpinn does not read; {EXPORT}")
    check_pixels((rows, columns))
    places = _words(block[PIXELS:], rows * columns, coding).reshape(rows, columns) / 256
    kelvin = _interpolated(np.frombuffer(block, "<f4", 256, TABLE), places)
    (days,) = struct.unpack_from("<d", block, TIME)
    time = DAY_ZERO + timedelta(milliseconds=round(days * 86_400_000)) if 1 < days < 100_000 else None
    model, lens = (
        block[start : start + length].partition(b"\0")[0].decode("latin-1").strip()
        for start, length in ((MODEL, 12), (LENS, 32))
    )
    metadata = Metadata.of_shot(time, "InfraTec", model, lens)
    surface = Radiometry.of_header(*SETTINGS.unpack_from(block))
    return Page(
        as_floats(kelvin), "K", from_camera=True, is_calibrated=True, metadata=metadata, surface=surface
    )


def _interpolated(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Below the camera's range the table holds other numbers, so only the part that rises is used."""
    runs = np.cumsum(~(np.diff(table, prepend=np.nan) > 0))
    used = np.flatnonzero(runs == runs[int(np.median(places))])
    if len(used) < MIN_TABLE:
        raise InputError("its table of temperatures is corrupt")
    return np.asarray(np.interp(places, used, table[used], left=np.nan, right=np.nan))


def _words(content: bytes, count: int, coding: int) -> np.ndarray:
    if coding == PLAIN and len(content) >= 2 * count:
        return np.frombuffer(content, "<u2", count)
    if coding == RUN_LENGTH and len(content) > count:
        # All the low bytes come first, and then runs of high bytes.
        runs = np.frombuffer(content, np.uint8, (len(content) - count) // 2 * 2, count).reshape(-1, 2)
        ends = runs[:, 0].cumsum(dtype=np.int64)
        if count in ends:
            lengths, high = runs[ends <= count].T
            return np.asarray(high.repeat(lengths) * np.uint16(256) + np.frombuffer(content, np.uint8, count))
    raise InputError(f"its image does not hold the {count} pixels that it declares")


FORMATS = [Format("InfraTec IRB", ".irb", lambda source: source.start[:5] == b"\xffIRB\0", read, Rank.CAMERA)]
