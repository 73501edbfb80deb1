"""How well predicted peaks stand for the true ones."""

import torch
from torch import Tensor

from bpinn.uncertainty.description import doubt_nearby
from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.peaks import Peaks, cell_tops, peaks_of
from bpinn.uncertainty.sampler import Restored

LEVELS = torch.tensor([-2.05, -1.645, -1.0, 0.0, 1.0, 1.645, 2.05])[:, None, None]  # as z
STANDING_OUT = 10  # a spot counts for half once it is so many usual standard deviations high
CALM_WEIGHT = 0.02  # of a peak of noise, beside 1 for a hot spot


def peak_score(peaks: Peaks, truth: Tensor, restored: Restored) -> Tensor:
    """The pinball loss of each quantile. Weights come from the estimate alone, so it stays proper."""
    unit, tops, own = doubt_nearby(restored.std), cell_tops(restored.mean), peaks_of(restored.mean)
    over, shares = peaks.quantiles(LEVELS) - peaks_of(truth), torch.special.ndtr(LEVELS)
    pinball: Tensor = over * ((over > 0).float() - shares) / (shares * (1 - shares)) ** 0.5
    height = (own - smoothed(tops, 11)).relu()
    usual = restored.std.flatten(1).median(1).values[:, None, None, None]
    standing = (height / (height + STANDING_OUT * usual)).square()
    # Far down a slope, no draw comes near the peak above it.
    weights: Tensor = (CALM_WEIGHT + standing) * (4 * (tops - own) / (height + 4 * unit)).exp()
    return (weights * pinball / (unit + height / 30)).sum() / weights.sum() / len(LEVELS)
