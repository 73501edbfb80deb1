"""Point spread functions, as float64 kernels of odd, square size that sum to 1."""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike

from bpinn.errors import InputError

MAX_SIZE = 129
SUBPIXELS = 15  # samples across a pixel, where the PSF has hard edges


def gaussian(sigma: float) -> np.ndarray:
    """Sampled at pixel centres and cut at 4σ, as scipy.ndimage.gaussian_filter does."""
    radius = int(4 * sigma + 0.5)
    profile = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return centred(np.outer(profile, profile))


def airy(first_zero: float) -> np.ndarray:
    """Diffraction by a round aperture, cut at its fourth dark ring."""

    def intensity(distance: np.ndarray) -> np.ndarray:
        phase = np.maximum(3.8317059702 * distance / first_zero, 1e-9)
        return np.asarray((2 * torch.special.bessel_j1(torch.from_numpy(phase)).numpy() / phase) ** 2)

    reach = 3.4772 * first_zero
    return _integrated(lambda distance: intensity(distance) * (distance <= reach), reach)


def disc(radius: float) -> np.ndarray:
    """Defocus."""
    return _integrated(lambda distance: distance <= radius, radius)


def motion(length: float, angle_degrees: float) -> np.ndarray:
    """A straight smear, turned anticlockwise from the horizontal."""
    path = np.linspace(-length / 2, length / 2, 40 * math.ceil(length))
    return trail(path, np.ones_like(path), angle_degrees)


def trail(path: np.ndarray, weights: np.ndarray, angle_degrees: float) -> np.ndarray:
    """Weighted points at distances `path` along a line, each shared among its nearest pixels."""
    angle, reach = math.radians(angle_degrees), math.ceil(np.abs(path).max())
    pixels = np.arange(-reach, reach + 1)[:, None]
    rows, columns = (
        np.maximum(1 - np.abs(pixels - step * path), 0) for step in (-math.sin(angle), math.cos(angle))
    )
    return centred((rows * weights) @ columns.T)


def centred(kernel: ArrayLike) -> np.ndarray:
    """Normalise a kernel and pad it to an odd square. Its centre is index size // 2 on each axis."""
    try:
        values = np.asarray(kernel, np.float64)
    except (TypeError, ValueError):
        raise InputError("psf must be a matrix of numbers") from None
    if values.ndim != 2 or not values.size or max(values.shape) > MAX_SIZE:
        raise InputError(f"psf must be a matrix of at most {MAX_SIZE} pixels a side")
    if not np.isfinite(values).all() or values.sum() <= 0:
        raise InputError("psf must hold finite values with a positive sum")
    radius = max(values.shape) // 2
    padding = [(radius - size // 2, radius - (size - 1) // 2) for size in values.shape]
    return np.pad(values / values.sum(), padding)


def equivalent_sigma(kernel: np.ndarray) -> float:
    """The σ of the Gaussian with the same spread about its centroid."""
    pixels = np.arange(len(kernel))
    variances = [p @ pixels**2 - (p @ pixels) ** 2 for p in (kernel.sum(0), kernel.sum(1))]
    return math.sqrt(max(np.mean(variances), 0))


def _integrated(intensity: Callable[[np.ndarray], np.ndarray], reach: float) -> np.ndarray:
    size = 2 * math.ceil(reach - 0.5) + 1
    offsets = (np.arange(size * SUBPIXELS) + 0.5) / SUBPIXELS - size / 2
    fine = intensity(np.hypot(offsets[:, None], offsets))
    return centred(fine.reshape(size, SUBPIXELS, size, SUBPIXELS).sum((1, 3)))
