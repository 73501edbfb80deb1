"""From a code to a PSF: a mixture of plain shapes, bent a little by learned filters."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.physics import psf
from bpinn.physics.smear import smear_kernel
from bpinn.physics.transfer import RADIUS

GAUSSIAN_SIGMAS = (0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 1.8, 2.2, 2.6, 3.2, 4.0)
DISC_RADII = (0.8, 1.1, 1.4, 1.7, 2.0, 2.4, 2.8, 3.2, 3.6, 4.0, 4.5, 5.0, 5.6, 6.3, 7.0, 8.0, 9.5)
SMEAR_LENGTHS, SMEAR_ANGLES = (0.7, 1.4, 2.3, 3.6), 24
ROUND_SHAPES = 1 + len(GAUSSIAN_SIGMAS) + len(DISC_RADII)


class KernelHead(nn.Module):
    """Where the frame leaves the PSF in doubt, the mixture is the average of the candidates.

    Every kernel sums to 1 and, like the shapes, has its centroid at its centre.
    """

    shapes: Tensor
    bends: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("shapes", _shapes().clone(), persistent=False)
        self.register_buffer("bends", _bends(), persistent=False)
        self.mixture = nn.Linear(channels, len(self.shapes))
        self.bending = nn.Linear(channels, len(self.bends))
        with torch.no_grad():  # start with equal shares for no blur, round blurs and smears
            self.mixture.bias.zero_()
            self.mixture.bias[0] = math.log(ROUND_SHAPES)
            self.mixture.bias[ROUND_SHAPES:] = math.log(ROUND_SHAPES / (len(self.shapes) - ROUND_SHAPES))
            self.bending.weight.zero_()
            self.bending.bias.zero_()

    def forward(self, codes: Tensor) -> Tensor:
        """Codes (..., channels) give kernels (..., size, size)."""
        flat = codes.flatten(0, -2)
        mixed = torch.tensordot(self.mixture(flat).softmax(-1), self.shapes, 1)[:, None]
        changes = functional.conv2d(mixed, self.bends, padding="same")
        kernels = mixed[:, 0] + (0.2 * self.bending(flat)[..., None, None] * changes).sum(1)
        normalised: Tensor = kernels / kernels.sum((-2, -1), keepdim=True)
        return normalised.reshape(*codes.shape[:-1], *kernels.shape[-2:])


@cache
def _shapes() -> Tensor:
    kernels = [np.ones((1, 1)), *map(psf.gaussian, GAUSSIAN_SIGMAS), *map(psf.disc, DISC_RADII)]
    angles = np.arange(SMEAR_ANGLES) * 360 / SMEAR_ANGLES
    kernels += [smear_kernel(length, angle) for length in SMEAR_LENGTHS for angle in angles]
    return torch.stack([_sized(kernel, RADIUS) for kernel in kernels])


def _bends() -> Tensor:
    """Filters that sum to zero: two unsharp masks, two astigmatisms and two comas."""
    impulse, narrow, wide = (_sized(k, 4) for k in (np.ones((1, 1)), psf.gaussian(0.6), psf.gaussian(1.3)))

    def slope(kernel: Tensor, dim: int) -> Tensor:
        return (kernel.roll(-1, dim) - kernel.roll(1, dim)) / 2

    def curve(kernel: Tensor, dim: int) -> Tensor:
        return kernel.roll(-1, dim) - 2 * kernel + kernel.roll(1, dim)

    laplacian = curve(narrow, 0) + curve(narrow, 1)
    filters = [impulse - narrow, impulse - wide]
    filters += [curve(narrow, 0) - curve(narrow, 1), 2 * slope(slope(narrow, 0), 1)]
    filters += [slope(laplacian, 0), slope(laplacian, 1)]
    return torch.stack(filters)[:, None]


def _sized(kernel: np.ndarray, radius: int) -> Tensor:
    fitted = functional.pad(torch.from_numpy(kernel).float(), (radius - len(kernel) // 2,) * 4)
    return fitted / fitted.sum()
