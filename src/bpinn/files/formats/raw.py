"""Frames end to end, which only the user can describe."""

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.layouts.byte_order import roughness
from bpinn.files.limits import check_pixels
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

SWAPPED = 4.0  # times as rough as with the other byte order
MOST_EXTRA_BYTES = 256  # more than a checksum or a counter, or a whole row, means another size


def read(source: Source, request: Request) -> Contents:
    assert request.frame_size is not None
    (width, height), kind = map(int, request.frame_size), request.stored_type
    check_pixels((height, width))
    size = width * height * kind.itemsize
    start, header = map(int, request.headers)
    count, extra = divmod(source.size - start, header + size)
    if count < 1 or extra >= min(width * kind.itemsize, MOST_EXTRA_BYTES):
        raise InputError(
            f"its {source.size} bytes are no whole number of frames of {width} x {height} {request.dtype}, "
            f"which take {size} each; check --frame-size and --dtype, and give any header as --skip-bytes"
        )

    def stored(index: int) -> np.ndarray:
        return np.frombuffer(source.read(start + index * (header + size) + header, size), kind).reshape(
            height, width
        )

    is_swapped = kind.itemsize == 2 and roughness(stored(0)) > SWAPPED * roughness(stored(0).byteswap())
    advice = "it is far smoother with its bytes swapped; add or drop the ending be of --dtype"
    rest = f"its last {extra} bytes fill no frame, and were left out; if they are a header, or lie "
    rest += "between the frames, the pictures are shifted until you give --skip-bytes"
    warnings = (advice,) * is_swapped + (rest,) * bool(extra)
    return Contents(count, lambda index: Page.of(stored(index)), warnings=warnings)


RAW = Format("raw", "", lambda _: False, read)
FORMATS = [RAW]
