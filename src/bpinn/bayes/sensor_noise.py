"""What the calmest parts of a frame say about a real sensor's noise, which is seldom white."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bpinn.bayes.estimation import sample_windows
from bpinn.physics.conjugate_gradient import cosine_basis

PATCH, CALM_SHARE, MAX_PATCHES = 8, 0.2, 6000
#: White noise is level at high frequencies. If it still falls by this factor, it was filtered.
FILTERED_RATIO = 1.2
#: Stripes are removed if they are this many times stronger than white noise would make them.
STRIPE_EVIDENCE = 2.0


class NoiseLevels(NamedTuple):
    """Standard deviations: at the highest frequencies, and of white noise that is safe to assume."""

    floor: float
    effective: float


def noise_in_calm_patches(image: np.ndarray) -> NoiseLevels | None:
    """None if too few patches are free of gaps and clipping.

    Deblurring would amplify filtered noise if it were taken to be as weak as its floor. So its
    effective level is read at middle frequencies.
    """
    windows = sample_windows(image)
    stride = max(round(math.sqrt(windows.size / MAX_PATCHES)), 2)
    patches = sliding_window_view(windows, (PATCH, PATCH), (1, 2))[:, ::stride, ::stride].reshape(
        -1, PATCH, PATCH
    )
    patches = patches[(np.diff(patches) == 0).mean((1, 2)) < 0.9]
    patches = patches[np.isfinite(patches).all((1, 2))]
    if len(patches) < 10:
        return None
    basis = cosine_basis(PATCH).numpy()
    power = (basis @ patches @ basis.T) ** 2
    down, across = np.indices((PATCH, PATCH))
    radius, calm = np.hypot(down, across), np.zeros((PATCH, PATCH))
    # Half of the coefficients choose the patches and the other half measure them, so that the
    # choice does not bias the measurement.
    for measuring in ((down + across) % 2 == parity for parity in (0, 1)):
        order = power[:, ~measuring & (radius > 0)].sum(1).argsort()
        calm[measuring] = power[order[: int(CALM_SHARE * len(order))]].mean(0)[measuring]
    middle, upper, top = (
        math.sqrt(calm[(down > 0) & (across > 0) & (low <= radius) & (radius < high)].mean())
        for low, high in ((2.6, 3.9), (4.4, 6), (6.5, 10))
    )
    return NoiseLevels(top, min(middle, 3 * top) if upper > FILTERED_RATIO * top else top)


def column_stripes(image: np.ndarray, noise: float) -> np.ndarray | None:
    """The fine part of each column's offset, or None if the frame shows no stripes."""
    rows, columns = image.shape
    if min(rows, columns) < 32:
        return None
    sample = image[:: max(rows // 256, 1)]
    padded = np.pad(sample, ((0, 0), (2, 2)), "reflect")
    detail = sample - sliding_window_view(padded, 5, 1) @ (np.array([1, 4, 6, 4, 1], np.float32) / 16)
    # A stripe runs the whole height of the frame, as few things in a scene do.
    thirds = np.stack([np.median(part, 0) for part in np.array_split(detail, 3)])
    offsets = np.median(thirds, 0)
    chance = 0.72 * noise * 1.45 / math.sqrt(len(sample))  # the filter's gain, and two medians' cost
    strength = 1.4826 * float(np.median(np.abs(offsets)))
    disagreement = 1.4826 * float(np.median(np.abs(thirds[0] - thirds[2]))) / math.sqrt(2)
    if strength < max(STRIPE_EVIDENCE * chance, disagreement) or strength > 2 * noise:
        return None
    return np.asarray(offsets.clip(-3 * strength, 3 * strength) * (1 - (chance / strength) ** 2))
