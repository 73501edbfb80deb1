"""Blur and noise from the frame itself, by the marginal likelihood of its cosine spectrum.

The scene is taken as a Gaussian field whose power falls as a power law. Each cosine coefficient of
the observation is then Gaussian, with variance A k^(−slope) |H(k)|² + noise².
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.conjugate_gradient import cosine_basis

MIN_SIZE = 16
WINDOW, MAX_WINDOWS = 256, 4  # a large frame is sampled in up to 4 × 4 windows
BANDS = 48
SIGMA_RANGE = (0.5, 5.0)
SLOPE, SLOPE_STD = 2.8, 0.8
#: Even a sharp thermogram is this soft, in pixels. That much blur belongs to the scene.
SCENE_SIGMA = 0.5
#: A spectrum says little about a narrow PSF, so a log-normal prior holds it near this σ.
TYPICAL_SIGMA, LOG_SIGMA_STD = 0.8, 0.6
#: Scenes follow a power law only roughly, so a band's log power is trusted no better than this.
MODEL_ERROR = 0.2
TAPER = 0.1  # of a window, at each edge


@dataclass(frozen=True)
class Spectrum:
    """The mean power of the cosine coefficients in rings of frequency (cycles for each pixel)."""

    down: np.ndarray
    across: np.ndarray
    band: np.ndarray
    power: np.ndarray
    count: np.ndarray

    @staticmethod
    def of(image: np.ndarray) -> "Spectrum":
        windows = sample_windows(image)
        shape = windows.shape[1:]
        # Without a taper, slopes at the border leak power to where the blur has left none.
        bases = [cosine_basis(size) * _taper(size) for size in shape]
        windows -= windows.mean((1, 2), keepdims=True)
        power = (bases[0] @ torch.from_numpy(windows) @ bases[1].T).square().mean(0).numpy()
        down, across = np.meshgrid(*(np.arange(size) / (2 * size) for size in shape), indexing="ij")
        radius = np.hypot(down, across)
        # Stripes live on the two axes, and the lowest frequencies say nothing about the lens.
        used = (down > 0) & (across > 0) & (radius > 0.03)
        band = np.unique((radius[used] * BANDS / math.sqrt(0.5)).astype(int), return_inverse=True)[1]
        count = np.bincount(band)
        return Spectrum(
            down[used], across[used], band, np.bincount(band, power[used]) / count, count * len(windows)
        )

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(self.band, values) / np.bincount(self.band))


class Estimated(NamedTuple):
    """A Gaussian PSF's σ in pixels, the noise, and the RMS error to expect of σ²."""

    sigma: float
    noise: float
    sigma_squared_error: float


def estimate_physics(
    image: np.ndarray, scale: int = 1, psf: np.ndarray | None = None, noise: float | None = None
) -> Estimated:
    """A known `psf` or `noise` is held fixed."""
    spectrum = Spectrum.of(image)
    frequency = spectrum.average(np.hypot(spectrum.down, spectrum.across))
    if psf is None:
        sigmas = np.geomspace(*SIGMA_RANGE, 120)
        transfers = np.exp(-((2 * np.pi * frequency * sigmas[:, None]) ** 2))
    else:
        sigmas, transfers = np.array([TYPICAL_SIGMA]), _band_transfer(psf, spectrum)[None]
    slopes = SLOPE + SLOPE_STD * np.linspace(-2.5, 2.5, 15)
    # In observed pixels squared: the scene's own softness, and that of averaging over blocks.
    softness = (SCENE_SIGMA / scale) ** 2 + (1 - scale**-2) / 12
    shapes = (
        transfers[:, None] * frequency ** -slopes[:, None] * np.exp(-softness * (2 * np.pi * frequency) ** 2)
    )
    power = np.maximum(spectrum.power, 1e-12)
    amplitude = (power[:3] / shapes[..., :3]).mean(-1, keepdims=True)
    floor = np.full_like(amplitude, power[-BANDS // 4 :].mean() if noise is None else noise**2)
    from_scene = (1 - floor.mean() / power).clip(0.1, 1)
    weight = 1 / (2 / spectrum.count + (MODEL_ERROR * from_scene) ** 2)
    for _ in range(12):  # multiplicative updates, which raise the likelihood at every step
        variance = amplitude * shapes + floor
        pull, push = weight * power / variance**2, weight / variance
        amplitude *= (pull * shapes).sum(-1, keepdims=True) / (push * shapes).sum(-1, keepdims=True)
        if noise is None:
            floor *= pull.sum(-1, keepdims=True) / push.sum(-1, keepdims=True)
    ratio = power / (amplitude * shapes + floor)
    cost = (weight * (ratio - np.log(ratio))).sum(-1)
    cost += 0.5 * ((slopes - SLOPE) / SLOPE_STD) ** 2
    cost += 0.5 * (np.log(sigmas / TYPICAL_SIGMA)[:, None] / LOG_SIGMA_STD) ** 2
    posterior = np.exp(cost.min() - cost).sum(1)
    mean = np.average(sigmas, weights=posterior)
    doubt = math.sqrt(np.average((sigmas - mean) ** 2, weights=posterior))
    # Too wide a PSF rings, while too narrow a one only leaves some blur. So lean to the narrow side.
    sigma = max(float(mean) - doubt, SIGMA_RANGE[0])
    error = math.sqrt(np.average((sigmas**2 - sigma**2) ** 2, weights=posterior))
    return Estimated(sigma, math.sqrt(floor.flat[cost.argmin()]), error)


def variance_from_blur_error(restored: Tensor, sigma_squared_error: float) -> Tensor:
    """Blur follows the heat equation: an error e in σ² changes the restoration by e ∇²x / 2."""
    padded = functional.pad(restored, (1, 1, 1, 1), "replicate")
    laplacian = padded[..., 1:-1].diff(2, dim=-2) + padded[..., 1:-1, :].diff(2, dim=-1)
    return laplacian.mul_(sigma_squared_error / 2).square_()


def sample_windows(image: np.ndarray) -> np.ndarray:
    """Windows spread evenly over the frame, in float64."""
    starts = [
        np.linspace(0, max(size - WINDOW, 0), min(math.ceil(size / WINDOW), MAX_WINDOWS)).astype(int)
        for size in image.shape
    ]
    return np.array([image[r : r + WINDOW, c : c + WINDOW] for r in starts[0] for c in starts[1]], float)


def _taper(size: int) -> Tensor:
    """A Tukey window of unit mean power."""
    position = torch.linspace(0, 1, size, dtype=torch.float64)
    window = torch.sin(math.pi / 2 * (torch.minimum(position, 1 - position) / TAPER).clamp_max(1)) ** 2
    return window / window.square().mean().sqrt()


def _band_transfer(psf: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """|H|² of any PSF, averaged over each band."""
    size = 256
    gain = np.abs(np.fft.fft2(psf, (size, size))) ** 2
    rows, columns = (np.rint(f * size).astype(int) for f in (spectrum.down, spectrum.across))
    return np.asarray(spectrum.average(gain[rows, columns] + gain[-rows, columns]) / 2)
