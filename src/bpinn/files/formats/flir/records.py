"""The records of one FLIR frame. Offsets follow ExifTool's FLIR tag tables."""

import io
import re
import struct
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
from PIL import PngImagePlugin

from bpinn.errors import InputError, explain
from bpinn.files.contents import Page, as_floats
from bpinn.files.layouts.byte_order import roughness
from bpinn.files.limits import check_pixels
from bpinn.files.metadata.tags import Metadata
from bpinn.files.radiometry import Radiometry

# Radiometry's fields in order, as a struct format that starts at byte 0x20 of the camera record.
CAMERA_FIELDS = "6f 4x f 24x 3f 12x 5f 644x i f"
SATURATION_KELVIN, MODEL, LENS, RAW_RANGE, TIME = 0xA8, 0xD4, 0x170, 0x310, 0x384  # offsets in that record
SERIAL_NUMBER, FIELD_OF_VIEW = 0x104, 0x1B4
#: R1, R2, B and |O| of a Tau core that was never calibrated.
PLACEHOLDER_CONSTANTS = (366545, 1, 1428, 342)
NOT_RADIOMETRIC = re.compile(r"\b(Vue|Duo)\b(?!.*R\b)")  # the radiometric ones have an R in their name
MAX_SIDE = 4096


def decode(raw: bytes, camera: bytes, gps: bytes, overrides: Mapping[str, float]) -> Page:
    """`overrides` replaces fields of the file's Radiometry."""
    try:
        counts = _raw_frame(raw)
        settings = Radiometry(*struct.unpack_from(_byte_order(camera) + CAMERA_FIELDS, camera, 0x20))
        texts = _text(camera, MODEL), _text(camera, LENS), _text(camera, SERIAL_NUMBER)[:16]
        metadata = _located(Metadata.of_shot(_time(camera), "FLIR", *texts), gps)
        ends = _raw_range(camera, settings, counts)
    except InputError:
        raise
    except (struct.error, OSError, RuntimeError, SyntaxError, ValueError) as error:  # the decoders' too
        raise InputError(f"its FLIR data is truncated or corrupt ({explain(error)})") from error
    constants = settings.r1, settings.r2, settings.b, abs(settings.o)
    if constants == PLACEHOLDER_CONSTANTS or not all(0 < value < np.inf for value in constants[:3]):
        warning = "the camera is not radiometric: its calibration is only a placeholder, so it gives counts"
        return Page(as_floats(counts), "counts", is_integer=True, warnings=(warning,), metadata=metadata)
    settings = replace(settings, **overrides)
    kelvin, curve = settings.temperatures(counts)
    warnings = settings.doubts(counts)
    if NOT_RADIOMETRIC.search(model := _text(camera, MODEL)):
        warnings.append(
            f"a {model} may not be radiometric, in which case its calibration gives false degrees"
        )
    coldest, hottest = (float(end) if end > 0 else None for end in settings.temperatures(ends)[0])
    return Page(
        as_floats(kelvin),
        "K",
        from_camera=True,
        is_calibrated=True,
        notes=(settings.describe(),),
        warnings=tuple(warnings),
        curve=curve,
        limits=(coldest, hottest),
        radiometry=settings,
        metadata=metadata,
        field_of_view=struct.unpack_from(_byte_order(camera) + "f", camera, FIELD_OF_VIEW)[0] or None,
    )


def _raw_range(camera: bytes, settings: Radiometry, counts: np.ndarray) -> np.ndarray:
    """The counts between which the camera measures: the narrower of the two ranges that it stores."""
    order = _byte_order(camera)
    low, high = struct.unpack_from(order + "2H", camera, RAW_RANGE)
    # Some cores store the frame's own extremes there, which are no limits.
    if low >= high or (low, high) == (counts.min(), counts.max()):
        low, high = 0, 65535
    hottest, coldest = struct.unpack_from(order + "2f", camera, SATURATION_KELVIN)
    if 0 < coldest < hottest:  # a count's worth inwards, since the camera clips to whole counts
        low = np.fmax(low, settings.bare_counts(coldest) + 1)
        high = np.fmin(high, settings.bare_counts(hottest) - 1)
    return np.array([low, high] if low < high else [0, 65535])


def _byte_order(record: bytes) -> str:
    """A record starts with the number 2, in its own byte order."""
    return "<" if struct.unpack_from("<H", record)[0] < 0x100 else ">"


def _raw_frame(record: bytes) -> np.ndarray:
    order = _byte_order(record)
    columns, rows = struct.unpack_from(order + "HH", record, 2)
    check_pixels((rows, columns))
    payload, may_unpack = record[0x20:], max(rows, columns) <= MAX_SIDE
    if payload.startswith(b"\x89PNG"):
        image = PngImagePlugin.PngImageFile(io.BytesIO(payload))
        if may_unpack and image.size == (columns, rows) and image.mode.startswith("I"):
            counts = np.asarray(image).astype(np.uint16)
            # Most cameras write their PNG byte-swapped, and none says so.
            return min((counts.byteswap(), counts)[:: 1 if order == "<" else -1], key=roughness)
    elif payload.startswith(b"\xff\xd8\xff") and len(payload) != 2 * rows * columns:
        import imagecodecs

        # The decoder allocates whatever its own header declares, and is slow to give up without an end.
        if may_unpack and struct.pack(">HHB", rows, columns, 1) in payload[:200] and b"\xff\xd9" in payload:
            return np.asarray(imagecodecs.jpegls_decode(payload, out=np.empty((rows, columns), "u2")))
    elif len(payload) >= 2 * rows * columns:
        return np.frombuffer(payload, order + "u2", rows * columns).reshape(rows, columns)
    raise InputError(f"its raw frame does not hold the {rows} x {columns} pixels that it declares")


def _text(camera: bytes, offset: int) -> str:
    return camera[offset : offset + 32].partition(b"\0")[0].decode("latin-1").strip()


def _time(camera: bytes) -> datetime | None:
    if len(camera) < TIME + 10:
        return None
    seconds, milliseconds, minutes_west = struct.unpack_from(_byte_order(camera) + "IIh", camera, TIME)
    zone = timezone(timedelta(minutes=-minutes_west if abs(minutes_west) < 24 * 60 else 0))
    return (
        datetime.fromtimestamp(seconds, zone) + timedelta(milliseconds=milliseconds & 0xFFFF)
        if seconds
        else None
    )


def _located(metadata: Metadata, gps: bytes) -> Metadata:
    """The record starts with a 1, in its own byte order, if the receiver had a fix."""
    for order in "<>" if len(gps) >= 0x24 else "":
        has_fix, north_south, east_west, *position = struct.unpack_from(order + "I4xcxcx4xddf", gps)
        latitude, longitude, altitude = position
        if has_fix == 1 and abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude):
            latitude = -abs(latitude) if north_south == b"S" else latitude
            return metadata.at(latitude, -abs(longitude) if east_west == b"W" else longitude, altitude)
    return metadata
