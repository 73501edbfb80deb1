"""The random numbers behind draws. A window of them is the same whichever other windows are drawn."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

Window = tuple[slice, slice]
KNOT_REACH = 3  # in spacings


class WhiteNoise:
    """Endless images, made block by block when asked for. The first block starts `offset` before 0."""

    def __init__(self, leading: Sequence[int], block: int, offset: int, generator: torch.Generator) -> None:
        self.leading, self.block, self.offset = leading, block, offset
        self.seed = int(torch.randint(2**62, (), generator=generator))

    def at(self, top: int, left: int, shape: Sequence[int]) -> Tensor:
        (row, top), (column, left) = (divmod(start + self.offset, self.block) for start in (top, left))
        rows = range(row, row + math.ceil((top + shape[0]) / self.block))
        columns = range(column, column + math.ceil((left + shape[1]) / self.block))
        blocks = torch.cat([torch.cat([self._block(i, j) for j in columns], -1) for i in rows], -2)
        return blocks[..., top : top + shape[0], left : left + shape[1]]

    def _block(self, row: int, column: int) -> Tensor:
        seed = np.random.SeedSequence((self.seed, row, column)).generate_state(1).item()
        return torch.randn(
            *self.leading, self.block, self.block, generator=torch.Generator().manual_seed(seed)
        )


class SmoothNoise:
    """Gaussian images of unit variance that change over `spacing` pixels or, with None, not at all."""

    def __init__(self, shape: Sequence[int], spacing: int | None, generator: torch.Generator) -> None:
        self.shape, self.spacing = shape[-2:], spacing
        counts = [size // spacing + 4 if spacing else 1 for size in self.shape]
        self.knots = torch.randn(*shape[:-2], *counts, generator=generator)

    def within(self, window: Window) -> Tensor:
        if (spacing := self.spacing) is None:
            return self.knots
        spans = [
            slice(max(part.start // spacing + 1 - KNOT_REACH, 0), part.stop // spacing + 2 + KNOT_REACH)
            for part in window
        ]
        down, across = (
            _interpolation(size, spacing)[part, span]
            for size, part, span in zip(self.shape, window, spans, strict=True)
        )
        return down @ self.knots[..., spans[0], spans[1]] @ across.T


def smooth_noise(shape: Sequence[int], spacing: int | None, generator: torch.Generator) -> Tensor:
    return SmoothNoise(shape, spacing, generator).within(whole(shape))


def whole(shape: Sequence[int]) -> Window:
    return slice(0, shape[-2]), slice(0, shape[-1])


@lru_cache(maxsize=16)
def _interpolation(size: int, spacing: int) -> Tensor:
    knots = torch.arange(-1, size // spacing + 3) * spacing
    distance = (torch.arange(size)[:, None] - knots) / spacing
    return functional.normalize(torch.exp(-distance.square()) * (distance.abs() < KNOT_REACH), dim=1)
