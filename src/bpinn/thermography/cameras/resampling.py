"""The traces by which a frame shows that it was enlarged after the sensor read it."""

import numpy as np
import torch

from bpinn.physics.periodogram import narrow_peaks, periodogram

LEAST_SIDE, VIEW = 48, 192  # pixels: of a frame that can show it, and of the middle that is searched
LEAST_CHANGES, BAND = 16, 4
#: In cycles a pixel. Ripples are sought from the first, so that one of JPEG's blocks is found at its own ⅛.
SLOWEST_RIPPLE, SLOWEST_OF_ENLARGING = 0.09, 0.15
#: The Fourier coefficient of a ripple, over the mean roughness and over the median coefficient.
#: Linear interpolation leaves up to 1 of the mean, cubic about 0.3, and Lanczos often too little to find.
LEAST_DEPTH, LEAST_HEIGHT = 0.15, 8.0


def repetition(values: np.ndarray) -> int:
    """The side of the blocks of equal pixels that a frame is made of."""
    sides = []
    for lines in (values[:: len(values) // 16 + 1], values.T[:: len(values.T) // 16 + 1]):
        changes = np.flatnonzero((lines[:, 1:] != lines[:, :-1]).any(0))
        sides.append(int(np.gcd.reduce(np.diff(changes))) if len(changes) >= LEAST_CHANGES else 1)
    return sides[0] if sides[0] == sides[1] else 1


def is_interpolated(values: np.ndarray) -> bool:
    """Pixels that lie between the sensor's are smoother than those on them, at one rhythm along both axes."""
    if min(values.shape) < LEAST_SIDE:
        return False
    top, left = (max(size - VIEW, 0) // 2 for size in values.shape)
    view = values[top : top + VIEW, left : left + VIEW]
    frequencies = np.fft.rfftfreq(8 * VIEW)
    # At a factor of 2, one of these orders is alike in all columns.
    depths = np.max([np.minimum(_ripples(view, n), _ripples(view.T, n)) for n in (2, 3)], 0)
    depths[frequencies < SLOWEST_RIPPLE] = 0
    is_clear = depths.max() > max(LEAST_DEPTH, LEAST_HEIGHT * np.median(depths))
    if not is_clear or frequencies[depths.argmax()] < SLOWEST_OF_ENLARGING:
        return False
    # A fine lattice ripples too, but it repeats itself.
    power = periodogram(torch.from_numpy(np.diff(np.diff(view, axis=0), axis=1)))
    return bool((power * narrow_peaks(power)).sum() < power.sum() / 2)


def _ripples(view: np.ndarray, order: int) -> np.ndarray:
    """The spectrum of the roughness from column to column, as shares of its mean."""
    # Means of a few rows have less of the file's rounding, and their steps have no stripes or upright edges.
    bands = view[: len(view) // BAND * BAND].reshape(-1, BAND, view.shape[1]).mean(1, float)
    roughness = np.median(np.abs(np.diff(np.diff(bands, axis=0), order)), 0)
    nearby = np.convolve(np.pad(roughness, (8, 7), "symmetric"), np.ones(16) / 16, "valid")
    shares = roughness / (nearby + 1e-12) - 1
    taper = np.hanning(len(shares))
    return np.abs(np.fft.rfft(shares * taper / taper.sum(), 8 * VIEW))
