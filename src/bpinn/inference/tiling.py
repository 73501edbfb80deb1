"""Cut a large frame into overlapping tiles, of which only the middles are kept."""

import math
from typing import NamedTuple

WHOLE_UP_TO = 700  # pixels of the result along one axis
TILE = 448
HALO = 48  # pixels of the result, beyond the operator's margin
ALIGNMENT = 16  # tiles start where the networks' pooling grids do


class Span(NamedTuple):
    """Along one axis, in observed pixels: what a tile reads, and the part of it that is kept."""

    read: slice
    kept: slice

    def in_frame(self, scale: int) -> slice:
        return slice(self.kept.start * scale, self.kept.stop * scale)

    def in_tile(self, scale: int) -> slice:
        return slice((self.kept.start - self.read.start) * scale, (self.kept.stop - self.read.start) * scale)


def spans(size: int, scale: int, margin: int, tileable: bool) -> list[Span]:
    if not tileable or size * scale <= WHOLE_UP_TO:
        return [Span(slice(0, size), slice(0, size))]
    unit = ALIGNMENT // math.gcd(ALIGNMENT, scale)
    halo = math.ceil((HALO + 2 * margin) / scale / unit) * unit
    count = math.ceil(size * scale / max(TILE, 4 * halo * scale))
    step = math.ceil(size / count / unit) * unit
    return [
        Span(
            slice(max(start - halo, 0), min(start + step + halo, size)), slice(start, min(start + step, size))
        )
        for start in range(0, size, step)
    ]
