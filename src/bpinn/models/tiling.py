"""Cut a large frame into overlapping tiles, and blend their results together."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

WHOLE_UP_TO = 700  # pixels of the result along one axis
TILE = 640
HALO = 48  # pixels of the result, beyond the operator's margin
ALIGNMENT = 16  # tiles start where the networks' pooling grids do


class Blend(NamedTuple):
    in_frame: slice
    in_tile: slice
    weight: Tensor


class Span(NamedTuple):
    """Along one axis, in observed pixels: what a tile reads, and the part of it that is kept."""

    read: slice
    kept: slice
    halo: int = 0

    def in_tile(self, scale: int) -> slice:
        return slice((self.kept.start - self.read.start) * scale, (self.kept.stop - self.read.start) * scale)

    def blend(self, scale: int) -> Blend:
        """What is kept, and a third of the halo."""
        before = (self.kept.start - self.read.start) // 3 * scale
        after = min(self.read.stop - self.kept.stop, self.halo // 3) * scale
        start, stop = self.kept.start * scale - before, self.kept.stop * scale + after
        weight = ((torch.arange(stop - start) + 0.5) / max(2 * before, 0.5)).clamp_max(1)
        origin = self.read.start * scale
        return Blend(slice(start, stop), slice(start - origin, stop - origin), weight)


class Tile(NamedTuple):
    down: Span
    across: Span

    def of(self, images: Tensor, scale: int = 1) -> Tensor:
        down, across = (slice(span.read.start * scale, span.read.stop * scale) for span in self)
        return images[..., down, across]


class Mosaic:
    """Whole images, from those of tiles that are added in order. Each fades in over its neighbours."""

    def __init__(self, observed: Tensor, scale: int, margin: int, tileable: bool) -> None:
        self.shape = observed.shape
        axes = (spans(size, scale, margin, tileable) for size in self.shape[-2:])
        self.tiles = [Tile(down, across) for down, across in product(*axes)]
        self.images: list[Tensor] = []

    def add(self, tile: Tile, parts: Sequence[Tensor]) -> None:
        """Each part may be on the observed grid, or on a finer one."""
        if len(self.tiles) == 1:
            self.images = [part.cpu().clone(memory_format=torch.contiguous_format) for part in parts]
            return
        batch, _, rows, columns = self.shape
        scales = [part.shape[-1] // (tile.across.read.stop - tile.across.read.start) for part in parts]
        self.images = self.images or [
            torch.zeros(batch, part.shape[1], rows * scale, columns * scale)
            for part, scale in zip(parts, scales, strict=True)
        ]
        for image, part, scale in zip(self.images, parts, scales, strict=True):
            down, across = tile.down.blend(scale), tile.across.blend(scale)
            kept, weight = part[..., down.in_tile, across.in_tile], torch.outer(down.weight, across.weight)
            image[..., down.in_frame, across.in_frame].lerp_(kept.cpu(), weight)


def spans(size: int, scale: int, margin: int, tileable: bool) -> list[Span]:
    if not tileable or size * scale <= WHOLE_UP_TO:
        return [Span(slice(0, size), slice(0, size))]
    unit = ALIGNMENT // math.gcd(ALIGNMENT, scale)
    halo = math.ceil((HALO + 2 * margin) / scale / unit) * unit
    count = max(math.ceil(size * scale / max(TILE, 4 * halo * scale)), 1 + (size > 4 * halo))
    step = math.ceil(size / count / unit) * unit
    return [
        Span(
            slice(max(start - halo, 0), min(start + step + halo, size)),
            slice(start, min(start + step, size)),
            halo,
        )
        for start in range(0, size, step)
    ]
