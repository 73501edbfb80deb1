"""Fits a calibrated model's sampler to its own errors on training images. The model stays as it is."""

from collections.abc import Callable, Iterable
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from bpinn.networks.devices import CPU
from bpinn.networks.precision import autocast, uses_bf16
from bpinn.training.draw_examples import Crops, Example
from bpinn.training.draw_scores import SamplerLoss, box_likelihood
from bpinn.training.optimizer import Muon, schedule
from bpinn.training.peak_score import peak_score
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.description import describe, doubt_nearby
from bpinn.uncertainty.peaks import PeakHead
from bpinn.uncertainty.sampler import Restored, Sampler, sizes

#: The number of crops and their side, in turns. Small ones hold more hot spots for their time.
BATCHES, FIELD_BATCHES = ((2, 48), (6, 32), (6, 32)), ((4, 48),)
PEAK_SIDES, PEAK_CROPS, STEPS_PER_PEAK_CROP = (40, 28, 28, 28), (6, 32), 40  # a long fitting takes more
LEARNING_RATE, PEAK_LEARNING_RATE, FIELD_LEARNING_RATE = 0.004, 0.004, 0.02
DRAWS, FIELD_DRAWS, FIELD_STEPS, PEAK_DECAY = 8, 6, 150, 0.02
#: About five times the usual norms. Clipping more would discount the bad misses.
LARGEST_GRADIENT, LARGEST_PEAK_GRADIENT = 300.0, 4.0
LOGIT_WEIGHT = 0.003  # without it the logits drift to where tanh is flat, and stop learning


def fit_sampler(
    examples: Iterable[Example],
    calibration: Calibration,
    steps: int,
    seed: int,
    precision: str,
    start: Sampler | None = None,
) -> Sampler:
    crops = Crops(examples, np.random.default_rng(seed))
    torch.manual_seed(seed)
    sampler = start or Sampler()
    fitting = _Fitting(sampler, crops, precision)
    if not start:
        fitting.field(min(steps, FIELD_STEPS))
    if sampler.shaper:
        fitting.peaks(sampler.shaper.peak_head, steps)
    fitting.draws(steps, calibration)
    fitting.watching.remove()
    return sampler


class _Fitting:
    def __init__(self, sampler: Sampler, crops: Crops, precision: str) -> None:
        self.sampler, self.crops, self.precision = sampler, crops, precision
        self.logits = torch.zeros(())
        self.watching = sampler.draw_head.exit.register_forward_hook(
            lambda _layer, _inputs, output: setattr(self, "logits", output)
        )

    def field(self, steps: int) -> None:
        """The Gaussian field alone, by a likelihood, which finds a spread far sooner than a fair score."""
        head = self.sampler.draw_head

        def loss(truth: Tensor, restored: Restored) -> Tensor:
            drawn = head(*restored[:4]).draw(torch.default_generator, FIELD_DRAWS)
            return box_likelihood(torch.cat([truth - restored.mean, drawn], 1)) + self._drift()

        self._descend(loss, torch.optim.Adam(head.parameters(), FIELD_LEARNING_RATE), FIELD_BATCHES, steps)

    def peaks(self, head: PeakHead, steps: int) -> None:
        def loss(truth: Tensor, restored: Restored) -> Tensor:
            mean, std, observed, *_ = restored
            with autocast(CPU, self.precision):
                peaks = head(describe(*restored), mean, observed, doubt_nearby(std))
            return peak_score(peaks, truth, restored)

        optimizer = Muon(head.parameters(), PEAK_LEARNING_RATE, PEAK_DECAY, uses_bf16(CPU, self.precision))
        count = int(np.clip(steps // STEPS_PER_PEAK_CROP, *PEAK_CROPS))
        self._descend(loss, optimizer, [(count, side) for side in PEAK_SIDES], steps, LARGEST_PEAK_GRADIENT)

    def draws(self, steps: int, calibration: Calibration) -> None:
        """Whole draws, round the peaks that they are given."""
        rng, score = self.crops.rng, SamplerLoss()
        factors = sizes(calibration, rng)

        def loss(truth: Tensor, restored: Restored) -> Tensor:
            # Shuffled, since the score is fair only to draws that are independent.
            drawn_sizes = rng.permutation(np.fromiter(factors, np.float32, 8 * DRAWS))[:DRAWS]
            errors = self.sampler(restored, self.precision)
            drawn = errors(torch.from_numpy(drawn_sizes), torch.default_generator)
            return score(torch.cat([truth - restored.mean, drawn], 1), restored) + self._drift()

        optimizer = Muon(self.sampler.parameters(), LEARNING_RATE, 0.0, uses_bf16(CPU, self.precision))
        self._descend(loss, optimizer, BATCHES, steps)

    def _drift(self) -> Tensor:
        return LOGIT_WEIGHT * self.logits.square().mean()

    def _descend(
        self,
        loss: Callable[[Tensor, Restored], Tensor],
        optimizer: Optimizer,
        batches: Iterable[tuple[int, int]],
        steps: int,
        largest_gradient: float = LARGEST_GRADIENT,
    ) -> None:
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: schedule(step, steps))
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        for count, side in islice(cycle(batches), steps):
            optimizer.zero_grad()
            torch.autograd.backward(loss(*self.crops.batch(count, side)))
            torch.nn.utils.clip_grad_norm_(weights, largest_gradient)
            optimizer.step()
            scheduler.step()
