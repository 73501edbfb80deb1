"""Frames end to end with no header, which only the user can describe."""

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.layouts.byte_order import roughness
from bpinn.files.limits import check_pixels
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

SWAPPED = 4.0  # times as rough as with the other byte order


def read(source: Source, request: Request) -> Contents:
    assert request.frame_size is not None
    (width, height), kind = map(int, request.frame_size), request.stored_type
    check_pixels((height, width))
    size = width * height * kind.itemsize
    if source.size % size:
        raise InputError(
            f"its {source.size} bytes are no whole number of frames of {width} x {height} {request.dtype}, "
            f"which take {size} each; check --frame-size and --dtype"
        )

    def stored(index: int) -> np.ndarray:
        return np.frombuffer(source.read(index * size, size), kind).reshape(height, width)

    is_swapped = kind.itemsize == 2 and roughness(stored(0)) > SWAPPED * roughness(stored(0).byteswap())
    advice = "it is far smoother with its bytes swapped; add or drop the ending be of --dtype"
    return Contents(
        source.size // size, lambda index: Page.of(stored(index)), warnings=(advice,) * is_swapped
    )


RAW = Format("raw", "", lambda _: False, read)
FORMATS = [RAW]
