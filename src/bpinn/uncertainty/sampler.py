"""Draws from a posterior: a Gaussian field with each pixel's calibrated spread, bent by a shaper."""

import math
from collections.abc import Callable, Iterator
from itertools import count
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from bpinn.networks.devices import CPU
from bpinn.networks.precision import autocast
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import DrawHead
from bpinn.uncertainty.peaks import random_z, stratified_z
from bpinn.uncertainty.shaping import Shaper

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Restored(NamedTuple):
    """What every model gives, as signals shaped (batch, 1, rows, columns).

    `observed` and `residual` may be on a coarser grid. `noise` and `blur`, the σ of the PSF in pixels
    of the result, are shaped (batch, 1, 1, 1).
    """

    mean: Tensor
    std: Tensor
    observed: Tensor
    residual: Tensor
    noise: Tensor
    blur: Tensor


class Sampler(nn.Module):
    """Runs on the CPU. That of a model file of format 2 has no shaper."""

    def __init__(self, shaped: bool = True) -> None:
        super().__init__()
        self.draw_head = DrawHead()
        self.shaper = Shaper().to(memory_format=torch.channels_last) if shaped else None  # type: ignore[call-overload]

    def forward(self, restored: Restored, precision: str) -> Callable[..., Tensor]:
        """A function that gives one error for each of some `sizes`, shaped (batch, sizes, rows, columns)."""
        field, shaper = self.draw_head(*restored[:4]), self.shaper
        with autocast(CPU, precision):
            shape = shaper and shaper(*restored)

        def errors(
            sizes: Tensor, generator: torch.Generator, peak_z: Iterator[Tensor] | None = None
        ) -> Tensor:
            gaussian: Tensor = field.draw(generator, len(sizes)) * sizes[:, None, None]
            if shaper is None:
                return gaussian
            z = next(peak_z) if peak_z else random_z(gaussian.shape, generator)
            with autocast(CPU, precision):
                bent: Tensor = shaper.bend(shape, gaussian, z, generator)
            return bent

        return errors

    @torch.no_grad()
    def draws(
        self, restored: Restored, calibration: Calibration, seed: tuple[int, ...], precision: str = "auto"
    ) -> Iterator[Tensor]:
        """Endless, and the first few are the same however many are taken."""
        errors, rng = self(restored, precision), np.random.default_rng(seed)
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        peak_z = stratified_z(restored.mean.shape[-2], restored.mean.shape[-1], generator)
        for size in sizes(calibration, rng):
            yield errors(torch.tensor([size]), generator, peak_z).add_(restored.mean)


def sizes(calibration: Calibration, rng: np.random.Generator) -> Iterator[float]:
    """A factor on each draw's whole error, which gives pixels their calibrated, heavier tails.

    The factors follow a low-discrepancy sequence, so that even a few draws span them evenly.
    """
    (spread, median), start = calibration.scale_mixture, rng.random()
    for index in count():
        share = min(max((start + index * GOLDEN_RATIO) % 1, 1e-3), 1 - 1e-3)
        yield median * math.exp(spread * NormalDist().inv_cdf(share))
