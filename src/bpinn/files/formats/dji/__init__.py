"""DJI R-JPEG: in degrees through DJI's own SDK, and otherwise as counts."""

import math
from pathlib import Path

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.formats.dji import sdk
from bpinn.files.jpeg import APP1, APP3, APP4
from bpinn.files.radiometry import Radiometry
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
    """Flags that describe the stored counts ask for those."""
    library = None if request.unit == "counts" or request.rescales else sdk.library_for(request)
    return _in_degrees(source, request, library) if library else _as_counts(source)


def _in_degrees(source: Source, request: Request, library: Path) -> Contents:
    assert source.jpeg is not None
    celsius, settings = sdk.temperatures(library, source.path, request)
    note, radiometry = "converted by DJI's SDK", None
    if settings:
        note += ": emissivity {emissivity:.2f}, reflected {reflected:.1f} °C, ".format(**settings)
        note += "distance {distance:.3g} m, humidity {humidity:.0f}%".format(**settings)
        radiometry = Radiometry.of_surface(settings["emissivity"], settings["reflected"] + 273.15)
    metadata = source.jpeg.metadata(celsius.shape)
    notes = (
        note,
        *["DJI's SDK knows no window; --window-transmission not used"]
        * (request.window_transmission is not None),
    )
    return Contents.of(
        [Page(as_floats(celsius), "C", is_calibrated=True, radiometry=radiometry, metadata=metadata)], notes
    )


def _as_counts(source: Source) -> Contents:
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
                return Contents.of([page], [f"holds counts; {sdk.HOW_TO_GET_DEGREES}"])
    raise InputError(f"its {len(payloads[0])} bytes of DJI thermal data fit no sensor; it may be damaged")


FORMATS = [Format("DJI R-JPEG", ".jpg", recognises, read, Rank.CAMERA)]
