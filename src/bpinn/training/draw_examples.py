"""What a sampler learns from: restorations with their truths, and crops of them."""

import numpy as np
import torch
from torch import Tensor

from bpinn.evaluation.trials import Trial
from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.sampler import Restored

AIMED_SHARE = 0.7  # of crops, which hold a place where the doubt is large or stands out

Example = tuple[Tensor, Restored]


def example_of(trial: Trial, generator: torch.Generator) -> Example:
    """Stand-ins lack the grain that the intervals allow for. Where it is saturated, no draw is used."""
    posterior, truth = trial.posterior, trial.true_signal
    assert posterior.calibration is not None
    if grain := posterior.calibration.hidden_grain * posterior.noise:
        truth = truth + grain * torch.randn(truth.shape, generator=generator)
    return truth, posterior.restored()


def batch_of(pool: list[Example], shape: tuple[int, int], rng: np.random.Generator) -> Example:
    """`shape` is the number of crops, and their side."""
    return _crops([pool[index] for index in rng.integers(len(pool), size=shape[0])], shape[1], rng)


def _crops(examples: list[Example], side: int, rng: np.random.Generator) -> Example:
    scale = examples[0][0].shape[-1] // examples[0][1].observed.shape[-1]
    shape = np.minimum(np.min([restored.observed.shape[-2:] for _, restored in examples], 0), side // scale)
    crops = []
    for truth, restored in examples:
        room = np.subtract(restored.observed.shape[-2:], shape)
        start = rng.integers(room + 1)
        if rng.random() < AIMED_SHARE:
            std = restored.std[..., ::scale, ::scale]
            doubt = (
                (std if rng.random() < 0.5 else (std / smoothed(std, 9)) ** 5)[0, 0].double().square().numpy()
            )
            place = np.unravel_index(rng.choice(doubt.size, p=(doubt / doubt.sum()).ravel()), doubt.shape)
            start = np.clip(place - rng.integers(shape // 4, shape - shape // 4), 0, room)
        corners = [(start * zoom, (start + shape) * zoom) for zoom in (scale, scale, scale, 1, 1)]
        parts = zip((truth, *restored), corners, strict=False)
        crops.append([part[..., a[0] : b[0], a[1] : b[1]] for part, (a, b) in parts] + [*restored[4:]])
    truth, *images = (torch.cat(parts) for parts in zip(*crops, strict=True))
    return truth, Restored(*images)
