"""Fits a calibrated model's sampler to its own errors on training images. The model stays as it is."""

from collections.abc import Callable, Iterable
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from bpinn.networks.devices import CPU
from bpinn.networks.precision import uses_bf16
from bpinn.training.draw_examples import Crops, Example
from bpinn.training.draw_scores import box_likelihood, peak_score
from bpinn.training.optimizer import Muon, schedule
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.noise import whole
from bpinn.uncertainty.sampler import Randomness, Restored, Sampler, sizes

#: The sides of crops, in turns. Small ones hold more hot spots for their time.
PEAK_SIDES, FIELD_BATCH = (40, 28, 28, 28), (4, 48)
PEAK_CROPS, STEPS_PER_PEAK_CROP = (12, 32), 40  # a long fitting takes more
PEAK_LEARNING_RATE, PEAK_DECAY, FIELD_LEARNING_RATE = 0.004, 0.02, 0.02
FIELD_DRAWS, FIELD_STEPS, FIELD_SHARE = 6, 300, 1 / 4  # the least number of steps, and their share of many
#: About five times the usual norms. Clipping more would discount the bad misses.
LARGEST_FIELD_GRADIENT, LARGEST_PEAK_GRADIENT = 300.0, 6.0
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning
TROUGH_WEIGHT = 0.5  # beside 1 for peaks


def fit_sampler(
    examples: Iterable[Example], calibration: Calibration, steps: int, seed: int, precision: str
) -> Sampler:
    crops = Crops(examples, np.random.default_rng(seed))
    torch.manual_seed(seed)
    fitting = _Fitting(Sampler(), crops, precision)
    fitting.extremes(steps)
    fitting.field(max(min(steps, FIELD_STEPS), round(FIELD_SHARE * steps)), calibration)
    return fitting.sampler


class _Fitting:
    def __init__(self, sampler: Sampler, crops: Crops, precision: str) -> None:
        self.sampler, self.crops, self.precision = sampler, crops, precision

    def extremes(self, steps: int) -> None:
        def loss(truth: Tensor, restored: Restored) -> Tensor:
            (peaks, troughs), (mean, std, *_) = self.sampler.extremes(restored, self.precision), restored
            return peak_score(peaks, truth, mean, std) + TROUGH_WEIGHT * peak_score(
                troughs, -truth, -mean, std
            )

        weights = self.sampler.peak_head.parameters()
        optimizer = Muon(weights, PEAK_LEARNING_RATE, PEAK_DECAY, uses_bf16(CPU, self.precision))
        count = int(np.clip(steps // STEPS_PER_PEAK_CROP, *PEAK_CROPS))
        self._descend(loss, optimizer, [(count, side) for side in PEAK_SIDES], steps, LARGEST_PEAK_GRADIENT)

    def field(self, steps: int, calibration: Calibration) -> None:
        """By the means of boxes, which show how the errors of neighbouring pixels add up or cancel."""
        head, generator, logits = self.sampler.draw_head, torch.default_generator, list[Tensor]()
        factors = sizes(calibration, self.crops.rng)

        def loss(truth: Tensor, restored: Restored) -> Tensor:
            random = Randomness(restored, list(islice(factors, FIELD_DRAWS)), generator)
            errors = torch.cat(
                [truth - restored.mean, self.sampler.errors(restored, random, whole(truth.shape))], 1
            )
            return box_likelihood(errors) + LOGIT_WEIGHT * logits.pop().square().mean()

        with head.exit.register_forward_hook(lambda _layer, _inputs, output: logits.append(output)):
            optimizer = torch.optim.Adam(head.parameters(), FIELD_LEARNING_RATE)
            self._descend(loss, optimizer, [FIELD_BATCH], steps, LARGEST_FIELD_GRADIENT)

    def _descend(
        self,
        loss: Callable[[Tensor, Restored], Tensor],
        optimizer: Optimizer,
        batches: Iterable[tuple[int, int]],
        steps: int,
        largest_gradient: float,
    ) -> None:
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, steps))
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        for count, side in islice(cycle(batches), steps):
            optimizer.zero_grad()
            torch.autograd.backward(loss(*self.crops.batch(count, side)))
            torch.nn.utils.clip_grad_norm_(weights, largest_gradient)
            optimizer.step()
            scheduler.step()
