"""What a network is told of a PSF, and the ways in which that can be wrong."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bpinn.physics import psf, transfer
from bpinn.physics.camera_prior import between
from bpinn.physics.smear import smear_kernel

MEASURING_ERROR = 0.02  # of the width of a PSF that was measured with care
#: The width of a PSF from before the focus changed, over the true one.
REFOCUSED, REFOCUSING_TRIES = (0.35, 1.6), 4


class Fit(IntEnum):
    """How a given PSF stands to the true one."""

    EXACT = 0
    ROUGH = 1
    UNRELATED = 2


class Hint(NamedTuple):
    """For each image of a batch.

    Attributes:
        kernels: Centred PSFs on the observed grid, of radius `transfer.RADIUS`.
        trust: The chance of each Fit. With zeros nothing is told, and with NaN the reader judges.
        shift: How far the given PSF moves the frame, down and across, which no frame can show.
    """

    kernels: Tensor
    trust: Tensor
    shift: tuple[float, float] = (0.0, 0.0)

    def to(self, device: torch.device) -> "Hint":
        return Hint(self.kernels.to(device), self.trust.to(device), self.shift)


def told_kernel(
    true: transfer.Transfer,
    another: Callable[[], transfer.Transfer],
    fit: Fit,
    is_measured: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """What a user might give for a camera. A simulator's PSF is known, while a lens's `is_measured`.

    Most wrong ones are of `another` camera. If they had shapes of their own, a reader would learn to judge
    them by those, and believe any real lens whatever the frame shows.
    """
    if fit is Fit.EXACT:
        return transfer.kernel(true, 1 + is_measured * rng.uniform(0, 2) * rng.normal(0, MEASURING_ERROR))
    if fit is Fit.UNRELATED:
        return transfer.kernel(another() if rng.random() < 0.75 else transfer.of_psf(_any_psf(rng)))
    kind, sigma = rng.random(), float(transfer.mtf_sigma(transfer.kernel(true)))
    if kind < 0.45:  # measured before the focus changed
        for _ in range(REFOCUSING_TRIES):
            kernel = transfer.kernel(another())
            if REFOCUSED[0] * sigma < transfer.mtf_sigma(kernel) < REFOCUSED[1] * sigma:
                return kernel
        return transfer.kernel(true, rng.uniform(0.4, 0.9))
    if kind > 0.8:  # before the firmware's sharpening was turned on or off
        sharpening = transfer.of_sharpening(rng.uniform(0.25, 1), between([0.7, 1.6], rng.random()))
        power = rng.choice([-1, 1])
        return transfer.kernel(lambda at: true(at) * sharpening(at) ** power, 1 - power * rng.uniform(0, 0.2))
    widening = float(np.exp(rng.choice([-1, 1]) * rng.uniform(0.06, 0.35)))
    if kind < 0.57:
        return transfer.kernel(true, widening)
    return transfer.kernel(transfer.of_psf(psf.gaussian(max(sigma * widening, 0.3))))


def _any_psf(rng: np.random.Generator) -> np.ndarray:
    kind = rng.random()
    if kind < 0.5:
        return psf.gaussian(between([0.3, 5], rng.random()))
    if kind < 0.85:
        return psf.disc(between([0.6, 7], rng.random()))
    return smear_kernel(rng.uniform(0.6, 4), rng.uniform(0, 360))
