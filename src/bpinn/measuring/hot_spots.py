"""The hottest spots of a frame."""

import math

import numpy as np
from scipy import ndimage

APART = 4  # pixels, at the least
SHOULDER = 0.5  # a spot takes in all that touches it above this share of its height over the median
POINT_RADIUS, CLEAR_HEIGHT = 1.5, 10.0  # at half height, in σ of the PSF; and in units of the noise


def hottest_pixels(frame: np.ndarray, count: int) -> list[tuple[int, int]]:
    """The peaks, as (row, column), of up to `count` spots. Ripples on one hot object are one spot."""
    smooth = ndimage.gaussian_filter(frame, 0.6)
    background, free = float(np.median(smooth)), smooth == ndimage.maximum_filter(smooth, 2 * APART + 1)
    peaks: list[tuple[int, int]] = []
    while free.any() and len(peaks) < count:
        row, column = divmod(int(np.where(free, smooth, -np.inf).argmax()), frame.shape[1])
        height = smooth[row, column] - background
        if peaks and height <= 0:
            break
        labels, _ = ndimage.label(smooth >= smooth[row, column] - (1 - SHOULDER) * abs(height))
        spot = labels == labels[row, column]
        # A lesser peak on the flank of a greater one is part of it, but what lies further out is not.
        if any(spot[peak] for peak in peaks):
            free &= ~(spot & (smooth >= smooth[row, column]))
        else:
            free &= ~spot
            peaks.append((row, column))
    return peaks


def is_point_like(frame: np.ndarray, peak: tuple[int, int], sigma: float, noise: float) -> bool:
    """Whether a restored spot is as small as a point's. A smaller, hotter one then looks the same."""
    reach = math.ceil(3 * sigma + 2)
    top, left = (max(place - reach, 0) for place in peak)
    near = frame[top : peak[0] + reach + 1, left : peak[1] + reach + 1]
    height = frame[peak] - np.median(near)
    if height <= CLEAR_HEIGHT * noise:
        return False
    labels, _ = ndimage.label(near > frame[peak] - height / 2)
    area = (labels == labels[peak[0] - top, peak[1] - left]).sum()
    return bool(area <= math.pi * (POINT_RADIUS * sigma) ** 2)
