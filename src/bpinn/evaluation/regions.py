"""Whether the intervals of `bpinn measure` hold the means and the peaks of boxes, in images with a truth."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage

from bpinn.evaluation.trials import Trial
from bpinn.models.posterior import DEFAULT_DRAWS, DEFAULT_LEVEL
from bpinn.uncertainty.marginals import quantiles

MAX_IMAGES = 60  # each takes DEFAULT_DRAWS draws
SIDES = (1, 2, 3, 5, 8, 13, 24)  # in observed pixels
BOXES, HOT_SPOTS = 42, 6
SHARES = (0.5 - DEFAULT_LEVEL / 2, 0.5 + DEFAULT_LEVEL / 2)
APART = 4  # pixels between hot spots, at the least
SHOULDER = 0.5  # a spot takes in all that touches it above this share of its height over the median


def region_coverage(trial: Trial, seed: int) -> dict[str, float]:
    """For the means of random boxes, and for the peaks of some of those and of boxes round hot spots."""
    assert trial.truth is not None
    posterior, observed = trial.posterior, trial.posterior.basis.observed[0, 0].numpy()
    scale = trial.truth.shape[-1] // observed.shape[-1]
    indices = np.arange(trial.truth.numel()).reshape(trial.truth.shape[-2:])
    places = np.random.default_rng(seed).integers(observed.shape, size=(BOXES, 2))
    boxes = [_box(indices, place, SIDES[i % len(SIDES)], scale) for i, place in enumerate(places)]
    spots = [
        _box(indices, spot, side, scale) for spot in _hottest_pixels(observed, HOT_SPOTS) for side in (3, 7)
    ]
    stack = torch.cat([trial.truth[None], posterior.draws(DEFAULT_DRAWS, seed)]).numpy()
    means = np.stack([stack.reshape(len(stack), -1)[:, box].mean(1, dtype=float) for box in boxes], 1)
    lower, upper = quantiles(means[1:], SHARES)
    held = []
    for box in map(torch.from_numpy, spots + boxes[: len(spots)]):
        least, most = posterior.marginals.at(box).extremes(SHARES, posterior.response)[0]
        held.append(bool(least <= trial.truth.take(box).max() <= most))
    return {
        "mean_coverage": float(np.mean((lower <= means[0]) & (means[0] <= upper))),
        "peak_coverage": float(np.mean(held)),
    }


def _box(indices: np.ndarray, centre: Sequence[int], side: int, scale: int) -> np.ndarray:
    """The flat indices of its pixels. The frame's border may cut it."""
    top, left = (max(place - side // 2, 0) * scale for place in centre)
    return indices[top : top + side * scale, left : left + side * scale].flatten()


def _hottest_pixels(frame: np.ndarray, count: int) -> list[tuple[int, int]]:
    """Up to `count` peaks, by height and not by prominence, so that runs stay comparable across releases."""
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
