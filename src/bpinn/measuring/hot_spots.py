"""The hottest spots of a frame."""

import numpy as np
from scipy import ndimage

APART = 4  # pixels, at the least
SHOULDER = 0.5  # a spot takes in all that touches it above this share of its height over the median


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
