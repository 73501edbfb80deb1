"""How far a frame bears out the restoration that a given PSF makes of it."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.models.model import Prediction
from bpinn.networks.local_spectra import LocalSpectra
from bpinn.physics.psf import centred

MAX_DISTANCE, MAX_EXCESS = 2.0, 1.25
#: Two mild signs together count as much as one strong one.
USUAL_EXCESS, MAX_PRODUCT = 0.95, 0.04
CLEAN_EXCESS = 1.03
HARMLESS_DISTANCE = 0.25


@dataclass(frozen=True)
class Comparison:
    """A right PSF gives a restoration inside the blind posterior, and leaves nothing but noise.

    Attributes:
        difference: The told estimate less the blind one.
        distance: Its mean square, in blind variances.
        excess: The RMS of the residual's strongest ring of frequencies over the noise, less chance.
    """

    difference: Tensor
    distance: float
    excess: float

    @staticmethod
    def of(told: Prediction, blind: Prediction, given: GivenPhysics, noise: float) -> "Comparison":
        scale = told.mean.shape[-1] // told.residual.shape[-1]
        mean, std = (_unshifted(image, given.psf, scale) for image in (blind.mean, blind.raw_std()))
        difference = told.mean - mean
        power = LocalSpectra.of(told.residual, None).rings.exp().mean((0, 2, 3))
        excess = float(power.max().sqrt()) / noise - 8 / math.sqrt(told.residual.numel())
        return Comparison(difference, float((difference / std).square_().mean()), excess)

    @property
    def is_consistent(self) -> bool:
        is_within = self.distance <= MAX_DISTANCE and self.excess <= MAX_EXCESS
        return is_within and self.distance * (self.excess - USUAL_EXCESS) <= MAX_PRODUCT

    @property
    def is_harmless(self) -> bool:
        """So near the blind estimate, it cannot be ringing. A large residual is then the network's own."""
        return self.distance <= HARMLESS_DISTANCE

    @property
    def is_clean(self) -> bool:
        return self.excess <= CLEAN_EXCESS


def is_much_narrower(given_sigma: float, found_sigma: float) -> bool:
    """Such a PSF always fits, since the scene itself may be soft. Nothing in the frame can settle it."""
    return found_sigma > 1.5 * given_sigma + 0.3


def _unshifted(image: Tensor, psf: np.ndarray | None, scale: int) -> Tensor:
    """A PSF whose centroid is off its centre moves the frame, which a blind model cannot know."""
    if psf is None:
        return image
    from scipy import ndimage  # slow to import

    kernel = centred(psf)
    shift = scale * (len(kernel) // 2 - np.array(ndimage.center_of_mass(kernel)))
    return torch.from_numpy(ndimage.shift(image[0, 0].numpy(), shift, order=1, mode="nearest"))[None, None]
