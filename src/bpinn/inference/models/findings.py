"""What a blind model has found of a frame's camera, in terms that a user knows."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from bpinn.networks.blind_measurement import InferredMeasurement
from bpinn.physics.transfer import mtf_sigma

CLEAR_STRIPES = 0.2  # of the noise; weaker ones may be the scene's own
CLEAR_SHARPENING = 1.02
WIDEST_SPREAD = 0.6  # that is counted on, since the PSF is only inferred


@dataclass(frozen=True)
class Findings:
    """Noise and stripes are in the units of the signal.

    Attributes:
        kernels: The PSF of each block of each tile, shaped (blocks, size, size).
        stripes: The offsets of rows and columns that were subtracted, as an image.
        verdict: The logits of each way in which a hint may fit, if there was one.
    """

    kernels: Tensor
    noise: float
    stripes: Tensor
    verdict: Tensor | None = None

    @property
    def sigmas(self) -> Tensor:
        return torch.from_numpy(mtf_sigma(self.kernels.numpy()))

    @property
    def sigma(self) -> float:
        return float(self.sigmas.median())

    @property
    def stripe_level(self) -> float:
        return float(self.stripes.square().mean().sqrt())

    @property
    def is_striped(self) -> bool:
        return self.stripe_level > CLEAR_STRIPES * self.noise

    @property
    def is_sharpened(self) -> bool:
        """Whether the PSF raises a point above its own height, as only firmware can."""
        return float(self.kernels.flatten(1).amax(1).median()) > CLEAR_SHARPENING

    @property
    def least_spread(self) -> float:
        """The share of a point source's peak that its four neighbours get, where the frame is sharpest."""
        middle = self.kernels.shape[-1] // 2
        near = self.kernels[:, middle - 1 : middle + 2, middle - 1 : middle + 2].flatten(1)
        return float((near[:, 1::2].mean(1) / near[:, 4].clamp_min(1e-3)).min().clamp(0, WIDEST_SPREAD))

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
        # The mean and not the sum: tiles and frames share one camera and one scene, so they err alike.
        verdicts = [tile.verdict for tile in tiles if tile.verdict is not None]
        verdict = torch.stack(verdicts).mean(0) if verdicts else None
        return Findings(torch.cat([tile.kernels for tile in tiles]), noise, stripes, verdict)

    @staticmethod
    def of(measurement: InferredMeasurement) -> "Findings":
        """Of the first image of a batch."""
        reading, contrast = measurement.reading, measurement.contrast[0]
        stripes = (measurement.stripes[0, 0] * contrast[0]).cpu()
        verdict = None if reading.verdict is None else reading.verdict[0].cpu()
        noise = float(reading.noise[0] * contrast)
        return Findings(reading.kernels[0].flatten(0, 1).cpu(), noise, stripes, verdict)
