"""How well draws stand for the truth. `errors` holds the true one first, and then the drawn ones."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.sampler import Restored

BOX_SIDES, EXTREME_SIDES = (2, 3, 5, 8, 14, 24, 36), (3, 7, 11)
PIXEL_WEIGHT, EXTREME_WEIGHT, SPOT_WEIGHT = 3.0, 1.0, 6.0  # beside 1 for the means of each size of box
#: Scores are divided by this power of the local doubt. Below 1, hot parts count more than calm walls.
EVENING = 0.7
SPOT_SIDE, SPOTS = 11, 3  # the most prominent ones of each crop are scored once more, as people measure them
LOWEST_WEIGHT = 0.3  # of the minimum of such a box, beside its maximum
#: The errors of wide means are tiny and nearly Gaussian. CRPS alone lets the shaper's noise swell them.
WIDE_SIDES, WIDE_WEIGHT = (5, 8, 14, 24, 36), 0.5


def sampler_loss(errors: Tensor, restored: Restored) -> Tensor:
    return crps_score(errors, restored) + WIDE_WEIGHT * box_likelihood(errors, WIDE_SIDES)


def crps_score(errors: Tensor, restored: Restored) -> Tensor:
    """The sum of the log CRPS of pixels, of the means of boxes and their differences, and of extremes."""
    (rows, columns), unit = errors.shape[-2:], restored.std**EVENING
    total, both = PIXEL_WEIGHT * _crps(errors, unit), torch.cat([errors, unit], 1)
    for side in (side for side in BOX_SIDES if side <= min(rows, columns)):
        means = _box_means(rows, side) @ both @ _box_means(columns, side).T
        total = total + _crps(means[:, :-1], means[:, -1:])
        if side == 3 and columns >= 6:
            left, right = means[..., :-3], means[..., 3:]
            total = total + _crps((left - right)[:, :-1], (left + right)[:, -1:])
    scenes = errors + (restored.mean - restored.mean.mean((-2, -1), keepdim=True))
    for side in EXTREME_SIDES:
        highest, lowest, widest = (
            functional.max_pool2d(images, side, side // 2 + 1, side // 2)
            for images in (scenes, -scenes, unit)
        )
        total = total + EXTREME_WEIGHT * (_crps(highest, widest) + _crps(lowest, widest) / 2)
    return total + SPOT_WEIGHT * _spot_score(scenes, restored)


def box_likelihood(errors: Tensor, sides: tuple[int, ...] = BOX_SIDES) -> Tensor:
    """−2 ln of the density of the true means of boxes, under Gaussians with the draws' variances."""
    (_, count, rows, columns), total = errors.shape, torch.zeros(())
    for side in (side for side in sides if side <= min(rows, columns)):
        squares = (_box_means(rows, side) @ errors @ _box_means(columns, side).T).square()
        variance = squares[:, 1:].mean(1) + 1e-14  # being estimated, it makes this Student's t
        total = total + (variance.log() + count * (squares[:, 0] / ((count - 1) * variance)).log1p()).mean()
    return total


def _spot_score(scenes: Tensor, restored: Restored) -> Tensor:
    """Of the extremes of boxes round the restoration's own peaks, as shares of their heights."""
    heights = restored.mean - smoothed(restored.mean, 2 * SPOT_SIDE - 1)
    is_peak = heights == functional.max_pool2d(heights, SPOT_SIDE, 1, SPOT_SIDE // 2)
    prominence, places = (heights * is_peak).flatten(1).topk(SPOTS)
    boxes = (
        functional.pad(scenes, (SPOT_SIDE // 2,) * 4, "replicate")
        .unfold(2, SPOT_SIDE, 1)
        .unfold(3, SPOT_SIDE, 1)
    )
    down, across = torch.unravel_index(places, heights.shape[-2:])
    chosen = boxes[torch.arange(len(scenes))[:, None], :, down, across].flatten(-2).transpose(1, 2)
    unit = (prominence.clamp_min(0) + 4 * restored.std.mean((1, 2, 3))[:, None])[:, None]
    return _crps(chosen.amax(-1), unit) + LOWEST_WEIGHT * _crps(chosen.amin(-1), unit)


def _crps(values: Tensor, unit: Tensor) -> Tensor:
    """The log of the fair CRPS, whose minimum is at the true distribution however few the draws are."""
    true, drawn = values[:, :1], values[:, 1:]
    turns = range(1, drawn.shape[1])
    apart = sum((drawn - drawn.roll(turn, 1)).abs() for turn in turns) / len(turns)
    return ((((drawn - true).abs() - apart / 2) / unit).mean() + 1e-9).log()


@lru_cache(maxsize=32)
def _box_means(size: int, side: int) -> Tensor:
    """Averages `side` pixels along an axis, at places a third of that apart."""
    offsets = torch.arange(size) - torch.arange(0, size - side + 1, max(side // 3, 1))[:, None]
    return ((offsets >= 0) & (offsets < side)) / side
