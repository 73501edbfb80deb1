"""Draws as they were: a symmetric Gaussian field over the whole frame, which a shaper may then bend."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from bpinn.inference.legacy.shaping import Shaper
from bpinn.networks.devices import CPU
from bpinn.networks.precision import autocast
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import PATTERNS, DrawHead
from bpinn.uncertainty.noise import smooth_noise
from bpinn.uncertainty.sampler import Restored, sizes

#: The z that picks a peak's quantile has one value for so many pixels, and holds over so many of those.
Z_PIXELS, Z_SPACING = 4, 4
STRATA = 40


class LegacySampler(nn.Module):
    """That of a model file of format 2 has no shaper."""

    def __init__(self, shaped: bool) -> None:
        super().__init__()
        self.draw_head = DrawHead()
        self.shaper = Shaper().to(memory_format=torch.channels_last) if shaped else None  # type: ignore[call-overload]

    @torch.no_grad()
    def draws(
        self,
        restored: Restored,
        calibration: Calibration,
        seed: tuple[int, ...],
        precision: str = "auto",
        where: Tensor | None = None,
    ) -> Iterator[Tensor]:
        field, rng, shape = self.draw_head(*restored[:4]), np.random.default_rng(seed), restored.mean.shape
        with autocast(CPU, precision):
            bends = self.shaper and self.shaper(*restored[:6])
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        peak_z = _peak_z([-(-size // Z_PIXELS) for size in shape[-2:]], generator)
        for size in sizes(calibration, rng):
            white = torch.randn(1, 1, *field.amplitudes.shape[-2:], generator=generator)
            error = size * field.draw(
                white, [smooth_noise(shape, spacing, generator) for _, spacing in PATTERNS]
            )
            if self.shaper:
                z = next(peak_z)
                with autocast(CPU, precision):
                    error = self.shaper.bend(bends, error, z, generator)
            yield error.add_(restored.mean)


def _peak_z(grid: list[int], generator: torch.Generator) -> Iterator[Tensor]:
    """At each place the first STRATA are the quantiles at k/(STRATA + 1), in some order."""
    fields = smooth_noise((1, STRATA, *grid), Z_SPACING, generator)
    strata = torch.special.ndtri(torch.arange(1.0, STRATA + 1) / (STRATA + 1))[:, None, None]
    yield from fields.scatter_(1, fields.argsort(1), strata.expand_as(fields)).split(1, 1)
    while True:
        yield smooth_noise((1, 1, *grid), Z_SPACING, generator)
