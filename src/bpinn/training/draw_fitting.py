"""Fits a calibrated model's draws to its own errors on training images. The model stays as it is."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.data.batches import Batch
from bpinn.inference.estimating.drawing import gaussian_std, sizes
from bpinn.inference.models.model import Model
from bpinn.training.optimizer import schedule
from bpinn.uncertainty.draws import DrawHead

BATCH, CROP, LEARNING_RATE = 4, 48, 0.005  # the crop is a multiple of every scale
DRAWS, STUDENT_90 = 6, 1.943  # the t distribution's bound, for a spread that is estimated from DRAWS draws
MISS_RATE = 0.1
BOX_SIDES, PEAK_SIDE, PEAK_WEIGHT = (2, 3, 5, 8, 14, 24, 36), 7, 4.0
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning
MAX_GRADIENT = 10.0  # rare misses are what widens a bound, so only the wildest are clipped


class Example(NamedTuple):
    """Signals shaped (batch, 1, rows, columns). The last two are on the observed grid."""

    truth: Tensor
    mean: Tensor
    std: Tensor
    observed: Tensor
    residual: Tensor


def fit_draw_head(model: Model, batches: Iterable[Batch], steps: int, seed: int, precision: str) -> DrawHead:
    assert model.calibration is not None
    by_scale: dict[int, list[Example]] = defaultdict(list)
    for batch in batches:
        assert batch.label is not None
        found = model.predict(batch.camera, batch.observed, precision=precision)
        truth, std = batch.camera.response.signal(batch.label), gaussian_std(found, model.calibration)
        images = (part.split(1) for part in (truth, found.mean, std, batch.observed, found.residual))
        by_scale[batch.camera.operator.scale] += (Example(*parts) for parts in zip(*images, strict=True))
    torch.manual_seed(seed)
    head, rng, generator = DrawHead(), np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    optimizer, factors = torch.optim.Adam(head.parameters(), LEARNING_RATE), sizes(model.calibration, rng)
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, steps))
    scales = [scale for scale, examples in by_scale.items() for _ in examples]
    logits: list[Tensor] = []
    watching = head.exit.register_forward_hook(lambda _layer, _inputs, output: logits.append(output))
    for _ in range(steps):
        pool = by_scale[rng.choice(scales)]
        example = _crops([pool[index] for index in rng.integers(len(pool), size=BATCH)], rng)
        field = head(*example[1:])
        errors = field.draw(generator, DRAWS)
        sized = errors * errors.new_tensor([next(factors) for _ in range(DRAWS)])[:, None, None]
        optimizer.zero_grad()
        loss = _box_loss(errors, example.truth - example.mean) + PEAK_WEIGHT * _peak_loss(sized, example)
        (loss + LOGIT_WEIGHT * logits.pop().square().mean()).backward()
        torch.nn.utils.clip_grad_norm_(head.parameters(), MAX_GRADIENT)
        optimizer.step()
        scheduler.step()
    watching.remove()
    return head


def _box_loss(errors: Tensor, true_error: Tensor) -> Tensor:
    """The pinball loss of the 90% bound, on a log scale, for the means of boxes and their differences."""
    both = torch.cat([true_error, errors], 1)
    means = {
        side: _box_means(both.shape[-2], side) @ both @ _box_means(both.shape[-1], side).T
        for side in BOX_SIDES
        if side <= min(both.shape[-2:])
    }
    differences = [means[3][..., 3:] - means[3][..., :-3]] if min(both.shape[-2:]) >= 6 else []
    total = torch.zeros(())
    for values in (*means.values(), *differences):
        bound = STUDENT_90 * (values[:, 1:].square().mean(1) + 1e-14).sqrt()
        total = total + (bound.log() + (values[:, 0].abs() / bound).clamp_min(1).log() / MISS_RATE).mean()
    return total


@lru_cache(maxsize=32)
def _box_means(size: int, side: int) -> Tensor:
    """Averages `side` pixels along an axis, at places a third of that apart."""
    offsets = torch.arange(size) - torch.arange(0, size - side + 1, max(side // 3, 1))[:, None]
    return ((offsets >= 0) & (offsets < side)) / side


def _peak_loss(errors: Tensor, example: Example) -> Tensor:
    """The CRPS of the maxima of boxes, each in units of its largest standard deviation."""
    drawn, true, unit = (
        functional.max_pool2d(images, PEAK_SIDE, PEAK_SIDE - 2, PEAK_SIDE // 2)
        for images in (example.mean + errors, example.truth, example.std)
    )
    apart = (drawn[:, None] - drawn[:, :, None]).abs().sum((1, 2)) / (DRAWS * (DRAWS - 1))
    return (((drawn - true).abs().mean(1) - apart / 2) / unit[:, 0]).mean()


def _crops(examples: list[Example], rng: np.random.Generator) -> Example:
    scale = examples[0].mean.shape[-1] // examples[0].observed.shape[-1]
    shape = np.minimum(np.min([example.observed.shape[-2:] for example in examples], 0), CROP // scale)
    crops = []
    for example in examples:
        start = rng.integers(np.subtract(example.observed.shape[-2:], shape) + 1)
        corners = [(start * zoom, (start + shape) * zoom) for zoom in (scale, scale, scale, 1, 1)]
        crops.append(
            [part[..., a[0] : b[0], a[1] : b[1]] for part, (a, b) in zip(example, corners, strict=True)]
        )
    return Example(*(torch.cat(parts) for parts in zip(*crops, strict=True)))
