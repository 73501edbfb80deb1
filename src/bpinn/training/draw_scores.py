"""How well draws stand for the truth. `errors` holds the true one first, and then the drawn ones."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.training.draw_examples import SPOT_SIDE, prominence
from bpinn.training.fair_score import FairScore
from bpinn.uncertainty.sampler import Restored

BOX_SIDES, EXTREME_SIDES = (2, 3, 5, 8, 14, 24, 36), (3, 7, 11)
PIXEL_WEIGHT, EXTREME_WEIGHT, FOOT_WEIGHT = 4.0, 1.0, 2.4  # beside 1 for the means of each size of box
LOWEST_WEIGHT = 0.4  # of the minimum of a box, beside its maximum
#: Scores are divided by this power of the local doubt. Below 1, hot parts count more than calm walls.
EVENING = 0.7
SPOTS = 3  # the most prominent ones of each crop are scored once more, as people measure them
#: The errors of wide means are tiny and nearly Gaussian. Only a likelihood keeps them from swelling.
WIDE_SIDE, WIDE_WEIGHT = 5, 1.0


class _Scored(NamedTuple):
    name: str
    weight: float
    values: Tensor
    unit: Tensor


class SamplerLoss:
    """Scores pixels, the means of boxes and their differences, their extremes, and the feet of hot spots."""

    def __init__(self) -> None:
        self.scores: dict[str, FairScore] = defaultdict(FairScore)

    def __call__(self, errors: Tensor, restored: Restored) -> Tensor:
        unit = restored.std**EVENING
        scenes = errors + (restored.mean - restored.mean.mean((-2, -1), keepdim=True))
        # Neighbours say much the same, and a stride of 3 still meets every phase of the shaper's grid.
        scored = [_Scored("pixel", PIXEL_WEIGHT, errors[..., ::3], unit[..., ::3])]
        means = _box_means(errors)
        scored += [*_means(means, _box_means(unit)), *_extremes(scenes, unit), _feet(scenes, restored)]
        terms = [one.weight * self.scores[one.name](one.values, one.unit) for one in scored]
        terms += [WIDE_WEIGHT * _surprise(boxes) for side, boxes in means.items() if side >= WIDE_SIDE]
        return torch.stack(terms).sum()


def box_likelihood(errors: Tensor) -> Tensor:
    return torch.stack([_surprise(boxes) for boxes in _box_means(errors).values()]).sum()


def _surprise(errors: Tensor) -> Tensor:
    """−2 ln of the density of the truth, under a Gaussian with the draws' variance."""
    squares, count = errors.square(), errors.shape[1]
    variance = squares[:, 1:].mean(1) + 1e-14  # being estimated, it makes this Student's t
    return (variance.log() + count * (squares[:, 0] / ((count - 1) * variance)).log1p()).mean()


def _means(means: dict[int, Tensor], units: dict[int, Tensor]) -> Iterator[_Scored]:
    for side in means:
        yield _Scored(f"mean {side}", 1, means[side], units[side])
    if 3 in means and means[3].shape[-1] > 1:  # these boxes lie side by side
        yield _Scored("difference", 1, means[3].diff(), units[3][..., 1:] + units[3][..., :-1])


def _extremes(scenes: Tensor, unit: Tensor) -> Iterator[_Scored]:
    for side in EXTREME_SIDES:
        highest, lowest, widest = (
            functional.max_pool2d(images, side, side // 2 + 2, side // 2)
            for images in (scenes, -scenes, unit)
        )
        yield _Scored(f"highest {side}", EXTREME_WEIGHT, highest, widest)
        yield _Scored(f"lowest {side}", EXTREME_WEIGHT * LOWEST_WEIGHT, lowest, widest)


def _feet(scenes: Tensor, restored: Restored) -> _Scored:
    """The minima of boxes round the restoration's own peaks, as shares of their heights."""
    heights, places = prominence(restored.mean).flatten(1).topk(SPOTS)
    (rows, columns), offsets = scenes.shape[-2:], torch.arange(SPOT_SIDE) - SPOT_SIDE // 2
    down = (places[..., None, None] // columns + offsets[:, None]).clamp(0, rows - 1)
    across = (places[..., None, None] % columns + offsets).clamp(0, columns - 1)
    pixels = (down * columns + across).flatten(1)[:, None].expand(-1, scenes.shape[1], -1)
    boxes = scenes.flatten(2).gather(2, pixels).unflatten(2, (SPOTS, -1))
    unit = (heights + 4 * restored.std.mean((1, 2, 3))[:, None])[:, None]
    return _Scored("foot of spot", FOOT_WEIGHT, boxes.amin(-1), unit)


def _box_means(images: Tensor) -> dict[int, Tensor]:
    rows, columns = images.shape[-2:]
    sides = (side for side in BOX_SIDES if side <= min(rows, columns))
    return {side: _averaging(rows, side) @ images @ _averaging(columns, side).T for side in sides}


@lru_cache(maxsize=32)
def _averaging(size: int, side: int) -> Tensor:
    """Averages `side` pixels along an axis, at places a third of that apart, or 3 pixels."""
    offsets = torch.arange(size) - torch.arange(0, size - side + 1, max(side // 3, 3))[:, None]
    return ((offsets >= 0) & (offsets < side)) / side
