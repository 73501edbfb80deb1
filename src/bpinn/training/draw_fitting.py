"""Fits a calibrated model's sampler to its own errors on training images. The model stays as it is."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from bpinn.evaluation.trials import Trial
from bpinn.networks.devices import CPU
from bpinn.networks.precision import uses_bf16
from bpinn.training.draw_examples import Example, batch_of, example_of
from bpinn.training.draw_scores import box_likelihood, sampler_loss
from bpinn.training.optimizer import Muon, schedule
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.sampler import Sampler, sizes

#: The batch and the side of its crops, in turns. Small ones hold more hot spots for their time.
BATCHES, DRAWS = ((4, 48), (8, 32), (8, 32)), 4
LEARNING_RATE = 0.004
HEAD_STEPS, HEAD_DRAWS, HEAD_LEARNING_RATE = 120, 6, 0.008
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning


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
        by_scale[trial.posterior.camera.scale].append(example_of(trial, generator))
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
        (batch_of(by_scale[rng.choice(scales)], BATCHES[0], rng) for _ in range(warm_up)),
        warm_up,
        logits,
    )
    for step in range(steps):
        truth, restored = batch_of(by_scale[rng.choice(scales)], BATCHES[step % len(BATCHES)], rng)
        # Shuffled, since the score is fair only to draws that are independent.
        drawn_sizes = rng.permutation(np.fromiter(factors, np.float32, 8 * DRAWS))[:DRAWS]
        errors = sampler(restored, precision)(torch.from_numpy(drawn_sizes), generator)
        optimizer.zero_grad()
        loss = sampler_loss(torch.cat([truth - restored.mean, errors], 1), restored)
        (loss + LOGIT_WEIGHT * logits.pop().square().mean()).backward()
        torch.nn.utils.clip_grad_norm_(sampler.parameters(), 1.0)
        optimizer.step()
        scheduler.step()
    watching.remove()
    return sampler


def _fit_head(sampler: Sampler, batches: Iterable[Example], steps: int, logits: list[Tensor]) -> None:
    """The Gaussian field alone, by a likelihood, which finds a spread far sooner than CRPS."""
    optimizer = torch.optim.Adam(sampler.draw_head.parameters(), HEAD_LEARNING_RATE)
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, max(steps, 1)))
    for truth, restored in batches:
        drawn = sampler.draw_head(*restored[:4]).draw(torch.default_generator, HEAD_DRAWS)
        loss = box_likelihood(torch.cat([truth - restored.mean, drawn], 1))
        optimizer.zero_grad()
        (loss + LOGIT_WEIGHT * logits.pop().square().mean()).backward()
        optimizer.step()
        scheduler.step()
