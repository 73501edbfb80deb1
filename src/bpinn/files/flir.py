"""FLIR's FFF container, alone or inside a JPEG. Offsets follow ExifTool's FLIR tag tables."""

import io
import struct
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from PIL import Image

from bpinn.errors import InputError
from bpinn.files.frame import Reading
from bpinn.files.jpeg import APP1
from bpinn.files.limits import check_pixels
from bpinn.files.radiometry import Radiometry

RAW_FRAME, CAMERA_INFO = 0x01, 0x20
# Radiometry's fields in order, as a struct format that starts at byte 0x20 of the camera record.
CAMERA_FIELDS = "6f 4x f 24x 3f 12x 5f 644x i f"
SATURATION_KELVIN, RAW_RANGE = 0xA8, 0x310  # offsets in the camera record


def embedded_fff(segments: dict[int, list[bytes]]) -> bytes | None:
    """Join the pieces of the container that a FLIR JPEG spreads over its APP1 segments."""
    pieces = [part for part in segments[APP1] if part.startswith(b"FLIR\0") and len(part) > 8]
    if not pieces:
        return None
    by_index = {piece[6]: piece[8:] for piece in pieces}
    if sorted(by_index) != list(range(max(pieces[0][7] + 1, len(by_index)))):
        raise InputError("a piece of its FLIR data is missing")
    return b"".join(by_index[index] for index in sorted(by_index))


def read_fff(content: bytes, overrides: Mapping[str, float]) -> Reading:
    """Read temperatures in °C. `overrides` replaces fields of the file's Radiometry."""
    try:
        records = _records(content)
        if RAW_FRAME not in records or CAMERA_INFO not in records:
            raise InputError("holds no radiometric FLIR data; save it as a radiometric JPEG")
        counts = _raw_frame(records[RAW_FRAME])
        camera = records[CAMERA_INFO]
        settings = Radiometry(*struct.unpack_from(_byte_order(camera) + CAMERA_FIELDS, camera, 0x20))
        ends = _raw_range(camera, settings, counts)
    except struct.error:
        raise InputError("its FLIR data is truncated or corrupt") from None
    settings = replace(settings, **overrides)
    kelvin, curve = settings.temperatures(counts)
    notes = [
        f"emissivity {settings.emissivity:.2f}, reflected {settings.reflected - 273.15:.1f} °C, "
        f"distance {settings.distance_m:.3g} m"
    ]
    if content.find(content[:0x18], 1) > 0:
        notes.append("only the first frame of the sequence was read")
    coldest, hottest = (float(end) - 273.15 if end > 0 else None for end in settings.temperatures(ends)[0])
    return Reading(kelvin[None] - 273.15, "C", tuple(notes), curve, (coldest, hottest), settings)


def _raw_range(camera: bytes, settings: Radiometry, counts: np.ndarray) -> np.ndarray:
    """The counts between which the camera measures: the narrower of the two ranges that it stores."""
    order = _byte_order(camera)
    low, high = struct.unpack_from(order + "2H", camera, RAW_RANGE)
    # Some cores store the frame's own extremes there, which are no limits.
    if low >= high or (low, high) == (counts.min(), counts.max()):
        low, high = 0, 65535
    hottest, coldest = struct.unpack_from(order + "2f", camera, SATURATION_KELVIN)
    if 0 < coldest < hottest:  # a count's worth inwards, since the camera clips to whole counts
        low, high = (
            np.fmax(low, settings.bare_counts(coldest) + 1),
            np.fmin(high, settings.bare_counts(hottest) - 1),
        )
    return np.array([low, high] if low < high else [0, 65535])


def _records(content: bytes) -> dict[int, bytes]:
    order = ">" if 100 <= struct.unpack_from(">I", content, 0x14)[0] < 200 else "<"
    directory, count = struct.unpack_from(order + "II", content, 0x18)
    records: dict[int, bytes] = {}
    for entry in range(count):
        kind, start, length = struct.unpack_from(order + "H10xII", content, directory + 32 * entry)
        if kind in (RAW_FRAME, CAMERA_INFO) and kind not in records:
            if start + length > len(content):
                raise InputError("its FLIR data is truncated")
            records[kind] = content[start : start + length]
    return records


def _byte_order(record: bytes) -> str:
    """A record starts with the number 2, in its own byte order."""
    return "<" if struct.unpack_from("<H", record)[0] < 0x100 else ">"


def _raw_frame(record: bytes) -> np.ndarray:
    order = _byte_order(record)
    columns, rows = struct.unpack_from(order + "HH", record, 2)
    check_pixels((rows, columns))
    payload = record[0x20:]
    if payload.startswith(b"\x89PNG"):
        image = Image.open(io.BytesIO(payload))
        if image.size == (columns, rows) and image.mode.startswith("I"):
            counts = np.asarray(image).astype(np.uint16)
            # Most cameras write their PNG byte-swapped, and none says so. Swapped bytes look rough.
            return min((counts.byteswap(), counts)[:: 1 if order == "<" else -1], key=_roughness)
    elif payload.startswith(b"\xff\xd8\xff") and len(payload) != 2 * rows * columns:
        import imagecodecs

        return np.asarray(imagecodecs.jpegls_decode(payload, out=np.empty((rows, columns), "u2")))
    elif len(payload) >= 2 * rows * columns:
        return np.frombuffer(payload, order + "u2", rows * columns).reshape(rows, columns)
    raise InputError(f"its raw frame does not hold the {rows} x {columns} pixels that it declares")


def _roughness(counts: np.ndarray) -> float:
    return float(np.abs(np.diff(counts.ravel().astype(np.int32))).sum())
