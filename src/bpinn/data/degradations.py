"""What cheap sensors, apps and file formats do to a frame, beyond the noise that a loss can whiten."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage

from bpinn.data.shapes import log_uniform

RESAMPLINGS = tuple(Image.Resampling[name] for name in ("NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"))

#: Takes and returns a frame stacked on its noiseless twin, by which its stripes are still known afterwards.
Degradation = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]


def degrade(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    kinds, chances = zip(*CHANCES.items(), strict=True)
    return np.asarray(kinds[rng.choice(len(kinds), p=chances)](frames, noise, rng), np.float32)


def _compressed(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """As an 8-bit JPEG whose range is that of the frame, or of a larger one round it."""
    low, step = frames.min(), np.ptp(frames) * log_uniform(rng, 1, 2) / 255
    stored = io.BytesIO()
    picture = Image.fromarray(((frames[0] - low) / step).round().astype(np.uint8))
    picture.save(stored, "JPEG", quality=int(rng.integers(45, 96)))
    return np.stack([low + step * np.asarray(Image.open(stored), np.float32), frames[1]])


def _enlarged(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """As a phone's app saves a small sensor's frame."""
    factor = rng.choice([2, 2, 3, 4, 4, log_uniform(rng, 1.3, 8)])
    sensor = [max(round(size / factor), 2) for size in frames.shape[:0:-1]]
    resampling = RESAMPLINGS[rng.integers(len(RESAMPLINGS))]
    small = np.array([Image.fromarray(one).resize(sensor, Image.Resampling.BOX) for one in frames])
    small[0] += noise * rng.standard_normal(small[0].shape, np.float32)  # what binning took away
    return np.array([Image.fromarray(one).resize(frames.shape[:0:-1], resampling) for one in small])


def _rounded(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """To 8 bits, or to whole or half degrees."""
    step = min(noise * log_uniform(rng, 2, 20), np.ptp(frames) / 8)
    return np.stack([(frames[0] / step).round() * step, frames[1]])


def _uneven(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """Noisier on one side, or in the corners, where a dark lens was made up for."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, size) for size in frames.shape[1:]), indexing="ij")
    angle = rng.uniform(0, 2 * np.pi)
    place = down**2 + across**2 if rng.random() < 0.3 else np.cos(angle) * down + np.sin(angle) * across
    more = log_uniform(rng, 1.5, 12) * noise * (place - place.min()) / np.ptp(place)
    return np.stack([frames[0] + more * rng.standard_normal(more.shape), frames[1]])


def _banded(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """A few columns or rows that are far off, or the repeating offsets of several amplifiers."""
    axis = int(rng.random() < 0.75)
    count = frames.shape[1 + axis]
    offsets: np.ndarray | float
    if rng.random() < 0.6:
        offsets = (rng.random(count) < log_uniform(rng, 0.01, 0.1)) * rng.normal(0, 2, count)
    else:
        offsets = np.resize(rng.normal(0, 0.5, rng.choice([2, 2, 4, 8, 16])), count)
    offsets = np.expand_dims(log_uniform(rng, 0.7, 4) * noise * offsets, 1 - axis)
    return np.stack([frames[0] + offsets, frames[1]])


def _denoised(frames: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """Firmware that smooths calm parts and spares edges."""
    detail = frames[0] - ndimage.gaussian_filter(frames[0], rng.uniform(0.7, 1.5))
    limit = rng.uniform(1, 4) * noise
    return np.stack([frames[0] - rng.uniform(0.6, 1) * limit * np.tanh(detail / limit), frames[1]])


CHANCES: dict[Degradation, float] = {
    _compressed: 0.24,
    _enlarged: 0.22,
    _rounded: 0.12,
    _uneven: 0.14,
    _banded: 0.18,
    _denoised: 0.1,
}
