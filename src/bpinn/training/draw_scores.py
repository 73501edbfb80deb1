"""How well a sampler stands for the truth."""

from functools import lru_cache

import torch
from torch import Tensor

from bpinn.uncertainty.description import std_nearby
from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.peaks import Peaks, cell_tops, peaks_of

BOX_SIDES = (2, 3, 5, 8, 14, 24, 36)
RIM = 4  # pixels left out: at a frame's edge errors do not cancel, and that would widen every box
LEVELS = torch.tensor([-2.05, -1.645, -1.0, 0.0, 1.0, 1.645, 2.05])[:, None, None]  # as z
STANDING_OUT = 10  # a spot counts for half once it is so many usual standard deviations high
CALM_WEIGHT = 0.02  # of a peak of noise, beside 1 for a hot spot


def peak_score(peaks: Peaks, truth: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    """The pinball loss of each quantile. Weights come from the estimate alone, so it stays proper."""
    unit, tops, own = std_nearby(std), cell_tops(mean), peaks_of(mean)
    over, shares = peaks.quantiles(LEVELS) - peaks_of(truth), torch.special.ndtr(LEVELS)
    pinball: Tensor = over * ((over > 0).float() - shares) / (shares * (1 - shares)) ** 0.5
    height = (own - smoothed(tops, 11)).relu()
    usual = std.flatten(1).median(1).values[:, None, None, None]
    standing = (height / (height + STANDING_OUT * usual)).square()
    # Far down a slope, no draw comes near the peak above it.
    weights: Tensor = (CALM_WEIGHT + standing) * (4 * (tops - own) / (height + 4 * unit)).exp()
    return (weights * pinball / (unit + height / 30)).sum() / weights.sum() / len(LEVELS)


def box_likelihood(errors: Tensor) -> Tensor:
    """Of the means of boxes of each size. Along the second axis come the true error and the drawn ones."""
    if min(errors.shape[-2:]) >= 4 * RIM:
        errors = errors[..., RIM:-RIM, RIM:-RIM]
    rows, columns = errors.shape[-2:]
    sides = (side for side in BOX_SIDES if side <= min(rows, columns))
    means = (_averaging(rows, side) @ errors @ _averaging(columns, side).T for side in sides)
    return torch.stack([_surprise(boxes) for boxes in means]).sum()


def _surprise(errors: Tensor) -> Tensor:
    """−2 ln of the density of the truth, under a Gaussian with the draws' variance."""
    squares, count = errors.square(), errors.shape[1]
    variance = squares[:, 1:].mean(1) + 1e-14  # being estimated, it makes this Student's t
    return (variance.log() + count * (squares[:, 0] / ((count - 1) * variance)).log1p()).mean()


@lru_cache(maxsize=32)
def _averaging(size: int, side: int) -> Tensor:
    """Averages `side` pixels along an axis, at places a third of that apart, or 3 pixels."""
    offsets = torch.arange(size) - torch.arange(0, size - side + 1, max(side // 3, 3))[:, None]
    return ((offsets >= 0) & (offsets < side)) / side
