"""Size limits, checked against a file's header before its pixels are allocated."""

import math
from collections.abc import Iterable

from bpinn.errors import InputError

#: Of whatever is held in memory at once: a frame, or a whole file of a format that cannot stream.
MAX_PIXELS, MAX_BYTES = 250_000_000, 2 * 2**30


def check_pixels(shape: Iterable[int]) -> None:
    sizes = [int(size) for size in shape]
    described = " x ".join(map(str, sizes))
    if min(sizes, default=0) < 1:
        raise InputError(f"holds no pixels (its size is {described or 'not given'})")
    if math.prod(sizes) > MAX_PIXELS:
        raise InputError(f"{described} pixels is over the limit of {MAX_PIXELS // 10**6} megapixels")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{size / 2**30:.1f} GiB is over the limit of {MAX_BYTES >> 30} GiB")
