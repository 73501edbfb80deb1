"""Draws from a posterior: a Gaussian field, stretched to each pixel's two bounds."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice, product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import PATTERNS, DrawHead
from bpinn.uncertainty.noise import SmoothNoise, WhiteNoise, Window

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
#: Draws are made tile by tile, so that a few regions cost only their own tiles. Both suit every scale.
TILE, HALO = 72, 12
ROUND = 40  # draws are made this many at a time, and so that is their usual number
LEAST_OWN_SHARE = 0.1  # of a pixel's variance, beside that of its stripes


class Restored(NamedTuple):
    """What every model gives, as signals shaped (batch, 1, rows, columns).

    Attributes:
        std: With `skew`, such that mean ± 1.645 × std × exp(±skew) is the calibrated 90% interval.
        observed: With `residual` and `stripe_std`, on a grid that may be coarser.
        stripe_std: Of the offsets of the columns and of the rows, as two channels.
    """

    mean: Tensor
    std: Tensor
    observed: Tensor
    residual: Tensor
    skew: Tensor
    stripe_std: Tensor

    @property
    def scale(self) -> int:
        return self.mean.shape[-1] // self.observed.shape[-1]

    def within(self, window: Window) -> "Restored":
        """The window is in pixels of the result, and holds whole observed ones."""
        coarse = _coarser(window, self.scale)
        mean, std, skew = (image[..., *window] for image in (self.mean, self.std, self.skew))
        observed, residual, stripes = (
            x[..., *coarse] for x in (self.observed, self.residual, self.stripe_std)
        )
        return Restored(mean, std, observed, residual, skew, stripes)


class Randomness:
    """All that some draws of a frame differ by. Each has a factor on its whole error among `sizes`."""

    def __init__(self, restored: Restored, sizes: Sequence[float], generator: torch.Generator) -> None:
        (batch, _, rows, columns), self.scale = restored.mean.shape, restored.scale
        self.sizes, each = torch.tensor(sizes, dtype=torch.float32)[:, None, None], (batch, len(sizes))
        self.white = WhiteNoise(each, TILE, HALO, generator)
        self.factors = [SmoothNoise((*each, rows, columns), spacing, generator) for _, spacing in PATTERNS]
        self.columns = torch.randn(*each, 1, columns // self.scale, generator=generator)
        self.rows = torch.randn(*each, rows // self.scale, 1, generator=generator)


class Sampler:
    """It is no module, so that it stays on the CPU wherever its model goes."""

    def __init__(self) -> None:
        self.draw_head = DrawHead()

    def errors(self, restored: Restored, random: Randomness, window: Window) -> Tensor:
        """With each pixel's own bounds, for the `window` of a frame that `restored` holds.

        They are shaped (batch, draws, rows, columns).
        """
        (mean, std, observed, residual, *_), stripes = restored, restored.stripe_std
        of_stripes = functional.interpolate(stripes.square().sum(1, keepdim=True), mean.shape[-2:])
        own = (std.square() - of_stripes).maximum(LEAST_OWN_SHARE * std.square()).sqrt()
        field = self.draw_head(mean, own, observed, residual)
        white = random.white.at(window[0].start, window[1].start, field.amplitudes.shape[-2:])
        errors: Tensor = field.draw(white, [factor.within(window) for factor in random.factors])
        if stripes.any():
            down, across = _coarser(window, random.scale)
            offsets = (
                stripes[:, :1] * random.columns[..., across] + stripes[:, 1:] * random.rows[..., down, :]
            )
            errors = errors + functional.interpolate(offsets, errors.shape[-2:])
        errors = errors * random.sizes
        return torch.addcmul(errors * restored.skew.cosh(), errors.abs(), restored.skew.sinh())

    @torch.no_grad()
    def draws(
        self,
        restored: Restored,
        calibration: Calibration,
        seed: tuple[int, ...],
        where: Tensor | None = None,
    ) -> Iterator[Tensor]:
        """Endless, and the first few are the same however many are taken.

        With `where`, a mask of the result's pixels, only those are sure to be drawn. They come out as
        they do in a draw of the whole frame.
        """
        rng, shape = np.random.default_rng(seed), restored.mean.shape[-2:]
        generator, factors = torch.Generator().manual_seed(int(rng.integers(2**62))), sizes(calibration, rng)
        tiles = [(kept, read) for kept, read in _tiles(shape) if where is None or where[..., *kept].any()]
        while True:
            random = Randomness(restored, list(islice(factors, ROUND)), generator)
            parts = [
                self.errors(restored.within(read), random, read)[..., *_within(kept, read)].clone()
                for kept, read in tiles
            ]
            for index in range(ROUND):
                scene = restored.mean.clone()
                for (kept, _), part in zip(tiles, parts, strict=True):
                    scene[..., *kept] += part[:, index, None]
                yield scene


def sizes(calibration: Calibration, rng: np.random.Generator) -> Iterator[float]:
    """A factor on each draw's whole error, which gives pixels their calibrated, heavier tails.

    The factors follow a low-discrepancy sequence, so that even a few draws span them evenly.
    """
    (spread, median), start = calibration.scale_mixture, rng.random()
    for index in count():
        share = min(max((start + index * GOLDEN_RATIO) % 1, 1e-3), 1 - 1e-3)
        yield median * math.exp(spread * NormalDist().inv_cdf(share))


def _tiles(shape: Sequence[int]) -> list[tuple[Window, Window]]:
    """The pixels that each one gives, and those that it reads."""
    down, across = (
        [
            (
                slice(start, min(start + TILE, size)),
                slice(max(start - HALO, 0), min(start + TILE + HALO, size)),
            )
            for start in range(0, size, TILE)
        ]
        for size in shape
    )
    return [((rows[0], columns[0]), (rows[1], columns[1])) for rows, columns in product(down, across)]


def _within(inner: Window, outer: Window) -> Window:
    """Counted from the outer one's corner."""
    down, across = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
    return down, across


def _coarser(window: Window, factor: int) -> Window:
    down, across = (slice(part.start // factor, -(-part.stop // factor)) for part in window)
    return down, across
