"""DJI R-JPEG. Its temperatures need DJI's own calibration, so it is read as counts."""

import math

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.jpeg import APP1, APP3, APP4
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source

SENSOR_SHAPES = ((512, 640), (1024, 1280), (256, 320), (120, 160))


def recognises(source: Source) -> bool:
    if source.jpeg is None or not source.jpeg.segments[APP3]:
        return False
    tags = source.jpeg.segments[APP1]
    has_flir_core = any(part.startswith(b"FLIR\0") for part in tags)
    return not has_flir_core and any(b"DJI" in part.upper() for part in tags)


def read(source: Source, request: Request) -> Contents:
    jpeg = source.jpeg
    assert jpeg is not None
    # The XT S keeps a table in APP3, and its counts in APP4.
    payloads = sorted((b"".join(jpeg.segments[marker]) for marker in (APP3, APP4)), key=len, reverse=True)
    height, width = jpeg.shape  # the picture may be enlarged, so only its proportions hint at a sensor
    for raw in payloads:
        guess = round(math.sqrt(len(raw) / 2 * height / width))
        for shape in (*SENSOR_SHAPES, (guess, round(guess * width / height))):
            if min(shape) >= 16 and 2 * math.prod(shape) == len(raw):
                counts = as_floats(np.frombuffer(raw, "<u2").reshape(shape))
                page = Page(counts, "counts", is_integer=True, metadata=jpeg.metadata(shape))
                return Contents.of([page], ["holds counts: degrees need DJI's calibration"])
    raise InputError(f"its {len(payloads[0])} bytes of DJI thermal data fit no sensor; it may be damaged")


FORMATS = [Format("DJI R-JPEG", ".jpg", recognises, read, Rank.CAMERA)]
