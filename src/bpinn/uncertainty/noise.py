"""The random numbers behind draws. A window of them is the same whichever other windows are drawn."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

Window = tuple[slice, slice]
STRATA = 40  # and so the usual number of draws
KNOT_REACH = 3  # in spacings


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


def stratified(fields: Tensor) -> Tensor:
    """Replace the n values along the second axis by the Gaussian quantiles at k/(n + 1), in their order.

    A peak's interval is then the learned one, whatever the seed. Its long upper tail would otherwise swing.
    """
    count = fields.shape[1]
    strata = torch.special.ndtri(torch.arange(1.0, count + 1) / (count + 1))[:, None, None]
    return fields.scatter(1, fields.argsort(1), strata.expand_as(fields))


@lru_cache(maxsize=16)
def _interpolation(size: int, spacing: int) -> Tensor:
    knots = torch.arange(-1, size // spacing + 3) * spacing
    distance = (torch.arange(size)[:, None] - knots) / spacing
    return functional.normalize(torch.exp(-distance.square()) * (distance.abs() < KNOT_REACH), dim=1)
