"""Fits a calibrated model's sampler to its own errors on training images. The model stays as it is."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.evaluation.trials import Trial
from bpinn.networks.devices import CPU
from bpinn.networks.precision import uses_bf16
from bpinn.training.optimizer import Muon, schedule
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import smoothed
from bpinn.uncertainty.sampler import Restored, Sampler, sizes

#: The batch and the side of its crops, in turns. Small ones hold more hot spots for their time.
BATCHES, DRAWS = ((4, 48), (8, 32), (8, 32)), 4
LEARNING_RATE = 0.004
HEAD_STEPS, HEAD_DRAWS, HEAD_LEARNING_RATE = 120, 6, 0.008
BOX_SIDES, EXTREME_SIDES = (2, 3, 5, 8, 14, 24, 36), (3, 7, 11)
PIXEL_WEIGHT, EXTREME_WEIGHT, SPOT_WEIGHT = 3.0, 1.0, 6.0  # beside 1 for the means of each size of box
#: Scores are divided by this power of the local doubt. Below 1, hot parts count more than calm walls.
EVENING = 0.7
SPOT_SIDE, SPOTS = 11, 3  # the most prominent ones of each crop are scored once more, as people measure them
LOWEST_WEIGHT = 0.3  # of the minimum of such a box, beside its maximum
AIMED_SHARE = 0.7  # of crops, which hold a place where the doubt is large or stands out
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning

Example = tuple[Tensor, Restored]


def fit_sampler(
    trials: Iterable[Trial],
    calibration: Calibration,
    steps: int,
    seed: int,
    precision: str,
    start: Sampler | None = None,
) -> Sampler:
    torch.manual_seed(seed)
    rng, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    by_scale: dict[int, list[Example]] = defaultdict(list)
    for trial in trials:
        by_scale[trial.posterior.camera.scale].append(_example(trial, generator))
    scales = [scale for scale, examples in by_scale.items() for _ in examples]
    sampler, factors = start or Sampler(), sizes(calibration, rng)
    optimizer = Muon(sampler.parameters(), LEARNING_RATE, 0.0, uses_bf16(CPU, precision))
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, steps))
    logits: list[Tensor] = []
    watching = sampler.draw_head.exit.register_forward_hook(
        lambda _layer, _inputs, output: logits.append(output)
    )
    warm_up = 0 if start else min(steps, HEAD_STEPS)
    _fit_head(
        sampler,
        (_batch(by_scale[rng.choice(scales)], BATCHES[0], rng) for _ in range(warm_up)),
        warm_up,
        logits,
    )
    for step in range(steps):
        truth, restored = _batch(by_scale[rng.choice(scales)], BATCHES[step % len(BATCHES)], rng)
        # Shuffled, since the score is fair only to draws that are independent.
        drawn_sizes = rng.permutation(np.fromiter(factors, np.float32, 8 * DRAWS))[:DRAWS]
        errors = sampler(restored, precision)(torch.from_numpy(drawn_sizes), generator)
        optimizer.zero_grad()
        loss = _score(torch.cat([truth - restored.mean, errors], 1), restored)
        (loss + LOGIT_WEIGHT * logits.pop().square().mean()).backward()
        torch.nn.utils.clip_grad_norm_(sampler.parameters(), 1.0)
        optimizer.step()
        scheduler.step()
    watching.remove()
    return sampler


def _fit_head(sampler: Sampler, batches: Iterable[Example], steps: int, logits: list[Tensor]) -> None:
    """The Gaussian field alone, by the likelihood of box means, which finds a spread far sooner than CRPS."""
    optimizer = torch.optim.Adam(sampler.draw_head.parameters(), HEAD_LEARNING_RATE)
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, max(steps, 1)))
    for truth, restored in batches:
        drawn = sampler.draw_head(*restored[:4]).draw(torch.default_generator, HEAD_DRAWS)
        errors, loss = (
            torch.cat([truth - restored.mean, drawn], 1),
            LOGIT_WEIGHT * logits.pop().square().mean(),
        )
        rows, columns = errors.shape[-2:]
        for side in (side for side in BOX_SIDES if side <= min(rows, columns)):
            squares = (_box_means(rows, side) @ errors @ _box_means(columns, side).T).square()
            variance = squares[:, 1:].mean(1) + 1e-14  # being estimated, it makes this Student's t
            loss = (
                loss
                + (
                    variance.log() + (HEAD_DRAWS + 1) * (squares[:, 0] / (HEAD_DRAWS * variance)).log1p()
                ).mean()
            )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        scheduler.step()


def _batch(pool: list[Example], shape: tuple[int, int], rng: np.random.Generator) -> Example:
    """`shape` is the number of crops, and their side."""
    return _crops([pool[index] for index in rng.integers(len(pool), size=shape[0])], shape[1], rng)


def _example(trial: Trial, generator: torch.Generator) -> Example:
    """Stand-ins lack the grain that the intervals allow for. Where it is saturated, no draw is used."""
    posterior, truth = trial.posterior, trial.true_signal
    assert posterior.calibration is not None
    if grain := posterior.calibration.hidden_grain * posterior.noise:
        truth = truth + grain * torch.randn(truth.shape, generator=generator)
    return truth, posterior.restored()


def _score(errors: Tensor, restored: Restored) -> Tensor:
    """The sum of the log CRPS of pixels, of the means of boxes and their differences, and of extremes.

    The first of `errors` is the true one.
    """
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
    apart = sum((drawn - drawn.roll(turn, 1)).abs() for turn in range(1, DRAWS)) / (DRAWS - 1)
    return ((((drawn - true).abs() - apart / 2) / unit).mean() + 1e-9).log()


@lru_cache(maxsize=32)
def _box_means(size: int, side: int) -> Tensor:
    """Averages `side` pixels along an axis, at places a third of that apart."""
    offsets = torch.arange(size) - torch.arange(0, size - side + 1, max(side // 3, 1))[:, None]
    return ((offsets >= 0) & (offsets < side)) / side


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
