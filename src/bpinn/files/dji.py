"""DJI R-JPEG. Its temperatures need DJI's own calibration, so it is read as counts."""

import io
import math

import numpy as np
from PIL import Image

from bpinn.errors import InputError
from bpinn.files.frame import Reading
from bpinn.files.jpeg import APP1, APP3

SENSOR_SHAPES = ((512, 640), (1024, 1280), (256, 320), (120, 160))


def is_dji(segments: dict[int, list[bytes]]) -> bool:
    return bool(segments[APP3]) and any(b"DJI" in payload.upper() for payload in segments[APP1])


def read_dji(content: bytes, segments: dict[int, list[bytes]]) -> Reading:
    raw = b"".join(segments[APP3])
    # The visible picture may be enlarged, so only its proportions hint at an unknown sensor.
    width, height = Image.open(io.BytesIO(content)).size
    guess = round(math.sqrt(len(raw) / 2 * height / width))
    for rows, columns in (*SENSOR_SHAPES, (guess, round(guess * width / height))):
        if 0 < 2 * rows * columns == len(raw):
            counts = np.frombuffer(raw, "<u2").reshape(1, rows, columns)
            return Reading(counts, "counts", ("read as counts: degrees need DJI's calibration",))
    raise InputError(f"its {len(raw)} bytes of DJI thermal data fit no sensor; it may be damaged")
