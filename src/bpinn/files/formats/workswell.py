"""Workswell's radiometric JPEG, as the WIRIS cameras save it."""

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.jpeg import APP1
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source

SIGNATURE, FRAME_START = b"FFF\0WWP", 224
STEPS_PER_DEGREE, COLDEST_CELSIUS = 40, -100


def read(source: Source, request: Request) -> Contents:
    """The frame has the size of the picture."""
    assert source.jpeg is not None
    content, (rows, columns) = b"".join(_pieces(source)), source.jpeg.shape
    # With much more than that, the picture is smaller than the sensor, and the rows would be sheared.
    if not content.startswith(SIGNATURE) or not 2 <= (len(content) - FRAME_START) / (rows * columns) < 2.5:
        raise InputError(
            f"its Workswell data does not fit its picture of {columns} x {rows} pixels; "
            "export a radiometric TIFF from the camera or its software"
        )
    stored = np.frombuffer(content, "<u2", rows * columns, FRAME_START).reshape(rows, columns)
    celsius = as_floats(stored / STEPS_PER_DEGREE + COLDEST_CELSIUS)
    return Contents.of([Page(celsius, "C", is_calibrated=True, metadata=source.jpeg.metadata(stored.shape))])


def _pieces(source: Source) -> list[bytes]:
    parts = source.jpeg.segments[APP1] if source.jpeg else []
    return [part[8:] for part in parts if part.startswith(b"WORK")]


FORMATS = [Format("Workswell JPEG", ".jpg", lambda source: bool(_pieces(source)), read, Rank.CAMERA)]
