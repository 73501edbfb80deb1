"""Turns Gaussian errors into ones that need not be.

A small hot part may be smaller and hotter than it looks, but the board beside it is not colder for
that. No Gaussian says so. A trunk reads the restoration once, and a few thin layers then bend each draw.
Last, a draw is given its peaks, and is held above a floor that wanders slowly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import channels_last, phases, unfolded
from bpinn.uncertainty.description import CHANNELS, block, describe, doubled, even, highest, std_nearby
from bpinn.uncertainty.noise import smooth_noise
from bpinn.uncertainty.peaks import PeakHead, Peaks, give_peaks

TRUNK, WIDTH = 48, 32  # channels, at half the resolution
KNOBS = 4
#: Of further noise, in half-resolution pixels. One part's doubt holds together over the first two.
NOISE_SPACINGS = (2, 4, 4, None)
#: The floor starts this many standard deviations under the lowest of the estimate within so many pixels.
FLOOR_START, FLOOR_WINDOW, FLOOR_SPACING = 2.5, 7, 8


class Floor(NamedTuple):
    """How far an error can fall: `room`, and three terms in a smooth Gaussian z: 1, z and z₊²."""

    room: Tensor
    terms: Tensor

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        (batch, _, *grid), (steady, linear, skewed) = self.terms.shape, self.terms.split(1, 1)
        z = smooth_noise((batch, count, *grid), FLOOR_SPACING, generator)
        height = torch.addcmul(steady, z, torch.addcmul(linear, skewed, z.relu()))
        return self.room + doubled(height, self.room)


@dataclass(frozen=True)
class Shape:
    """What the trunk made of one restoration. The knobs are at half the resolution."""

    mean: Tensor
    std: Tensor
    context: Tensor
    gate: Tensor
    kept: Tensor
    shift: Tensor
    upwards: Tensor
    downwards: Tensor
    peaks: Peaks
    floor: Floor


class Shaper(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Conv2d(CHANNELS, TRUNK, 3, padding=1)
        self.trunk = nn.ModuleList(block(TRUNK, dilation) for dilation in (1, 2))
        self.steering = nn.Conv2d(TRUNK, 2 * WIDTH, 1)
        self.knobs = nn.Conv2d(TRUNK, 4 * KNOBS, 1)
        self.floor = nn.Conv2d(TRUNK, 3, 3, padding=1)
        self.from_noise = nn.Conv2d(4 + len(NOISE_SPACINGS), WIDTH, 3, padding=1, bias=False)
        self.body = block(WIDTH, 1)
        self.exit = nn.Conv2d(WIDTH, 4, 3, padding=1)
        self.peak_head = PeakHead(is_two_sided=False)

    def forward(self, mean: Tensor, std: Tensor, observed: Tensor, *evidence: Tensor) -> Shape:
        """From the fields of a `sampler.Restored`."""
        description, unit = describe(mean, std, observed, *evidence), std_nearby(std)
        (peaks,) = self.peak_head(description, mean, observed, unit)
        features = self.entry(description)
        for one in self.trunk:
            features = features + one(features)
        context, gate = (
            part.contiguous(memory_format=torch.channels_last) for part in self.steering(features).chunk(2, 1)
        )
        kept, shift, upwards, downwards = self.knobs(features).float().chunk(KNOBS, 1)
        upwards, downwards = ((2.5 * torch.tanh(knob / 2.5)).exp() for knob in (upwards, downwards))
        terms = unit * _floor_terms(self.floor(features).float())
        floor = Floor(highest(-mean, FLOOR_WINDOW) + mean, terms)
        return Shape(mean, std, context, 1 + gate, 1 + kept, shift, upwards, downwards, peaks, floor)

    def bend(self, shape: Shape, errors: Tensor, peak_z: Tensor, generator: torch.Generator) -> Tensor:
        """Errors shaped (batch, count, rows, columns), in and out."""
        (batch, count, rows, columns), grid = errors.shape, shape.context.shape[-2:]

        def for_each(images: Tensor) -> Tensor:
            return images if count == 1 else images.repeat_interleave(count, 0)

        standard = phases(even(errors / shape.std).flatten(0, 1)[:, None], 2)
        noise = [smooth_noise((batch * count, *grid), spacing, generator) for spacing in NOISE_SPACINGS]
        inputs = channels_last([*standard, *(field.expand_as(standard[0]) for field in noise)])
        hidden = torch.addcmul(for_each(shape.context), self.from_noise(inputs), for_each(shape.gate)).relu_()
        change = self.exit(self.body(hidden).add_(hidden)).float()
        bent = torch.addcmul(change, inputs[:, :4], for_each(shape.kept))
        stretch = for_each(shape.upwards).where(bent > 0, for_each(shape.downwards))
        image = unfolded(torch.addcmul(for_each(shape.shift), bent, stretch), 2)
        scenes = torch.addcmul(shape.mean, image[..., :rows, :columns].reshape(errors.shape), shape.std)
        with torch.autocast("cpu", enabled=False):
            heights = doubled(shape.peaks.quantiles(doubled(peak_z, shape.peaks.median)), scenes)
            errors = give_peaks(scenes, shape.std, heights) - shape.mean
        return errors.maximum(-shape.floor.draw(count, generator))


def _floor_terms(knobs: Tensor) -> Tensor:
    steady, spreads = knobs.split([1, 2], 1)
    return torch.cat([FLOOR_START + 3 * steady, 0.5 * functional.softplus(2 * spreads)], 1)
