"""Fits a calibrated model's sampler to its own errors on training images. The model stays as it is."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from bpinn.training.draw_examples import Crops, Example
from bpinn.training.optimizer import schedule
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.noise import whole
from bpinn.uncertainty.sampler import Randomness, Sampler, sizes

CROPS, SIDE, DRAWS, LEARNING_RATE = 4, 48, 6, 0.02
LARGEST_GRADIENT = 300.0  # about five times the usual norm. Clipping more would discount the bad misses
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning
BOX_SIDES = (2, 3, 5, 8, 14, 24, 36)
RIM = 4  # pixels left out: at a frame's edge errors do not cancel, and that would widen every box


def fit_sampler(examples: Iterable[Example], calibration: Calibration, steps: int, seed: int) -> Sampler:
    """By the means of boxes, which show how the errors of neighbouring pixels add up or cancel."""
    crops = Crops(examples, np.random.default_rng(seed))
    torch.manual_seed(seed)
    sampler, factors, logits = Sampler(), sizes(calibration, crops.rng), list[Tensor]()
    optimizer = torch.optim.Adam(sampler.draw_head.parameters(), LEARNING_RATE)
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, steps))
    with sampler.draw_head.exit.register_forward_hook(lambda _layer, _inputs, output: logits.append(output)):
        for _ in range(steps):
            truth, restored = crops.batch(CROPS, SIDE)
            random = Randomness(restored, list(islice(factors, DRAWS)), torch.default_generator)
            errors = torch.cat(
                [truth - restored.mean, sampler.errors(restored, random, whole(truth.shape))], 1
            )
            optimizer.zero_grad()
            torch.autograd.backward(_box_likelihood(errors) + LOGIT_WEIGHT * logits.pop().square().mean())
            torch.nn.utils.clip_grad_norm_(sampler.draw_head.parameters(), LARGEST_GRADIENT)
            optimizer.step()
            scheduler.step()
    return sampler


def _box_likelihood(errors: Tensor) -> Tensor:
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
