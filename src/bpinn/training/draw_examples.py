"""What a sampler learns from: restorations with their truths, and crops of them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.evaluation.trials import Trial
from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.sampler import Restored

AIMED_SHARE, AIMS = 0.8, 40  # of crops, and how many places of each kind an image offers them
SPOT_SIDE = 11


class Example(NamedTuple):
    truth: Tensor
    restored: Restored


def example_of(trial: Trial, generator: torch.Generator) -> Example:
    """Stand-ins lack the grain that the intervals allow for."""
    posterior, truth = trial.posterior, trial.true_signal
    assert posterior.calibration is not None
    if grain := posterior.calibration.hidden_grain * posterior.noise:
        truth = truth + grain * torch.randn(truth.shape, generator=generator)
    return Example(truth, posterior.restored())


def prominence(mean: Tensor) -> Tensor:
    """How far each peak of an estimate stands above its surroundings, and 0 elsewhere."""
    heights = mean - smoothed(mean, 2 * SPOT_SIDE - 1)
    return heights.relu() * (heights == functional.max_pool2d(heights, SPOT_SIDE, 1, SPOT_SIDE // 2))


class Crops:
    """Random batches. Most crops hold a peak, or a place where the uncertainty is large or stands out."""

    def __init__(self, examples: Iterable[Example], rng: np.random.Generator) -> None:
        self.rng = rng
        self.by_scale: dict[int, list[tuple[Example, np.ndarray]]] = defaultdict(list)
        for example in examples:
            self.by_scale[example.restored.scale].append(
                (example, self._aims(example.restored) // example.restored.scale)
            )
        self.scales = [scale for scale, pool in self.by_scale.items() for _ in pool]

    def batch(self, count: int, side: int) -> Example:
        scale = self.scales[self.rng.integers(len(self.scales))]
        pool = self.by_scale[scale]
        chosen = [pool[index] for index in self.rng.integers(len(pool), size=count)]
        smallest = np.min([example.restored.observed.shape[-2:] for example, _ in chosen], 0)
        shape = np.minimum(smallest, side // scale)
        crops = [self._crop(example, aims, shape) for example, aims in chosen]
        flips = [axis for axis in (-2, -1) if self.rng.random() < 0.5]
        truth, *fields = (torch.cat(parts).flip(flips) for parts in zip(*crops, strict=True))
        return Example(truth, Restored(*fields))

    def _aims(self, restored: Restored) -> np.ndarray:
        std, peaks = restored.std, prominence(restored.mean)
        merits = std.square(), (std / smoothed(std, 9)) ** 10, (peaks / (peaks + 12 * std.median())) ** 3
        chances = (merit.double().numpy().ravel() + 1e-30 for merit in merits)
        places = [self.rng.choice(len(chance), AIMS, p=chance / chance.sum()) for chance in chances]
        return np.column_stack(np.unravel_index(np.concatenate(places), std.shape[-2:]))

    def _crop(self, example: Example, aims: np.ndarray, shape: np.ndarray) -> list[Tensor]:
        (truth, restored), rng, scale = example, self.rng, example.restored.scale
        room = np.subtract(restored.observed.shape[-2:], shape)
        start = rng.integers(room + 1)
        if rng.random() < AIMED_SHARE:
            aim = aims[rng.integers(len(aims))]
            start = (aim - rng.integers(shape // 4, shape - shape // 4)).clip(0, room)
        down, across = (
            slice(scale * first, scale * (first + size)) for first, size in zip(start, shape, strict=True)
        )
        return [truth[..., down, across], *restored.within((down, across))]
