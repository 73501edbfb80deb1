"""A given PSF as a prior: a mixture of the PSF itself with a spread, a changed camera, and another one."""

from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor


class Fit(IntEnum):
    """The components of the mixture: how the true PSF stands to the given one."""

    EXACT = 0  # within its spread
    ROUGH = 1  # the focus or the firmware has changed, or the width was misjudged
    UNRELATED = 2


class PSFPrior(NamedTuple):
    """Each tensor starts with the batch's axis.

    Attributes:
        kernels: Centred PSFs on the observed grid, of radius `transfer.RADIUS`.
        spread: The standard deviation of the log of the PSF's width.
        finest_noise: The amplitude of the noise at the highest frequencies when the PSF was measured, or
            NaN. Firmware that sharpens or smooths scales it as it scales the MTF.
        weights: The posterior chance of each Fit. With NaN it is to be inferred from the frame, and
            with zeros the image has no prior.
        shift: How far the given PSF moves the frame, down and across, which no frame can show.
    """

    kernels: Tensor
    spread: Tensor
    finest_noise: Tensor
    weights: Tensor
    shift: tuple[float, float] = (0.0, 0.0)

    @staticmethod
    def of(kernel: Tensor, spread: float = 0.0, finest_noise: float | None = None) -> "PSFPrior":
        """For one image."""
        noise, weights = torch.tensor([finest_noise or torch.nan]), torch.full((1, len(Fit)), torch.nan)
        return PSFPrior(kernel.float()[None], torch.tensor([spread]), noise, weights)

    def to(self, device: torch.device) -> "PSFPrior":
        kernels, spread, finest_noise, weights = (part.to(device) for part in self[:4])
        return PSFPrior(kernels, spread, finest_noise, weights, self.shift)

    def for_batch(self, images: Tensor) -> "PSFPrior":
        """One image's, for each of these."""
        kernels, spread, finest, weights = (x.to(images).expand(len(images), *x.shape[1:]) for x in self[:4])
        return PSFPrior(kernels, spread, finest, weights, self.shift)
