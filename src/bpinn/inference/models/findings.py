"""What a blind model has found of a frame's camera, in terms that a user knows."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from bpinn.networks.blind_measurement import InferredMeasurement

#: In cycles a pixel: low enough that the MTF of the widest PSF is still above zero.
WIDTH_FREQUENCY = 0.06
CLEAR_STRIPES = 0.2  # of the noise; weaker ones may be the scene's own
WIDEST_SPREAD = 0.6  # that is counted on, since the PSF is only inferred


@dataclass(frozen=True)
class Findings:
    """Noise and stripes are in the units of the signal.

    Attributes:
        kernels: The PSF of each block of each tile, shaped (blocks, size, size).
        stripes: The offsets of rows and columns that were subtracted, as an image.
        is_edgeless: No edge bears the kernels out.
    """

    kernels: Tensor
    noise: float
    stripes: Tensor
    is_edgeless: bool = False

    @property
    def sigmas(self) -> Tensor:
        return mtf_sigma(self.kernels)

    @property
    def sigma(self) -> float:
        return float(self.sigmas.median())

    @property
    def stripe_level(self) -> float:
        return float(self.stripes.square().mean().sqrt())

    @property
    def is_striped(self) -> bool:
        return self.stripe_level > CLEAR_STRIPES * self.noise

    def describe(self) -> dict[str, Any]:
        return {
            "psf_sigma": round(self.sigma, 2),
            "psf_sigma_range": [round(float(sigma), 2) for sigma in self.sigmas.aminmax()],
            "noise": self.noise,
            "stripes": self.stripe_level,
        }

    @staticmethod
    def joined(tiles: Sequence["Findings"], stripes: Tensor) -> "Findings":
        noise = statistics.median(tile.noise for tile in tiles)
        return Findings(torch.cat([tile.kernels for tile in tiles]), noise, stripes)

    @staticmethod
    def of(measurement: InferredMeasurement) -> "Findings":
        """Of the first image of a batch."""
        reading, contrast = measurement.reading, measurement.contrast[0]
        stripes = (measurement.stripes[0, 0] * contrast[0]).cpu()
        return Findings(reading.kernels[0].flatten(0, 1).cpu(), float(reading.noise[0] * contrast), stripes)


def least_spread(kernels: Tensor) -> float:
    """The share of a point source's peak that its four neighbours get, where the frame is sharpest."""
    middle = kernels.shape[-1] // 2
    near = kernels[:, middle - 1 : middle + 2, middle - 1 : middle + 2].flatten(1)
    return float((near[:, 1::2].mean(1) / near[:, 4].clamp_min(1e-3)).min().clamp(0, WIDEST_SPREAD))


def mtf_sigma(kernels: Tensor) -> Tensor:
    """The σ of the Gaussian that dims coarse detail as much. A second moment would heed only the skirts."""
    offsets = torch.arange(kernels.shape[-1]) - kernels.shape[-1] // 2
    waves = torch.exp(2j * math.pi * WIDTH_FREQUENCY * offsets)
    contrast = sum((kernels.sum(axis) * waves).sum(-1).abs() for axis in (-2, -1)) / 2
    return (-2 * torch.as_tensor(contrast).clamp(1e-3, 1).log()).sqrt().abs() / (
        2 * math.pi * WIDTH_FREQUENCY
    )
