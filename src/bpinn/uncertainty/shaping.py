"""Turns Gaussian errors into ones that need not be.

A small hot part may be smaller and hotter than it looks, but the board beside it is not colder for
that. No Gaussian says so. A trunk reads the restoration once, and a few thin layers then bend each draw.
Last, a draw is held between a floor and a ceiling that wander slowly. Without them, the highest of the
many pixels of a flat part would always be too high.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import channels_last, phases
from bpinn.uncertainty.error_field import smooth_noise, smoothed

TRUNK, WIDTH = 48, 32  # channels, at half the resolution
PLANES, CONDITIONS, KNOBS = 9, 4, 4
#: Of further noise, in half-resolution pixels. One part's doubt holds together over the first two.
NOISE_SPACINGS = (2, 4, 4, None)
#: A bound starts this many standard deviations beyond the extreme of the estimate within so many pixels.
BOUND_START, BOUND_WINDOW, BOUND_SPACING = 2.5, 7, 8


class Bound(NamedTuple):
    """A limit on the error: `room`, and on top of it three terms in a smooth Gaussian z: 1, z and z₊²."""

    room: Tensor
    terms: Tensor

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        (batch, _, *grid), (steady, even, skewed) = self.terms.shape, self.terms.split(1, 1)
        z = smooth_noise((batch, count, *grid), BOUND_SPACING, generator)
        height = torch.addcmul(steady, z, torch.addcmul(even, skewed, z.relu()))
        height = functional.interpolate(height, scale_factor=2)
        return self.room + height[..., : self.room.shape[-2], : self.room.shape[-1]]


@dataclass(frozen=True)
class Shape:
    """What the trunk made of one restoration. All but `std` and each `room` is at half the resolution."""

    std: Tensor
    context: Tensor
    gate: Tensor
    kept: Tensor
    shift: Tensor
    upwards: Tensor
    downwards: Tensor
    ceiling: Bound
    floor: Bound


class Shaper(nn.Module):
    """It starts as nearly the identity, so a short fitting leaves the draws Gaussian and no worse."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Conv2d(4 * PLANES + CONDITIONS, TRUNK, 3, padding=1)
        self.trunk = nn.ModuleList(_block(TRUNK, dilation) for dilation in (1, 2))
        self.steering = nn.Conv2d(TRUNK, 2 * WIDTH, 1)
        self.knobs = nn.Conv2d(TRUNK, 4 * KNOBS, 1)
        self.bounds = nn.Conv2d(TRUNK, 6, 3, padding=1)
        self.from_noise = nn.Conv2d(4 + len(NOISE_SPACINGS), WIDTH, 3, padding=1, bias=False)
        self.body = _block(WIDTH, 1)
        self.exit = nn.Conv2d(WIDTH, 4, 3, padding=1)
        for parameter in (*self.knobs.parameters(), *self.bounds.parameters(), *self.exit.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, mean: Tensor, std: Tensor, *evidence: Tensor) -> Shape:
        """From the fields of a `sampler.Restored`."""
        features = self.entry(_describe(mean, std, *evidence))
        for block in self.trunk:
            features = features + block(features)
        context, gate = (
            part.contiguous(memory_format=torch.channels_last) for part in self.steering(features).chunk(2, 1)
        )
        kept, shift, upwards, downwards = self.knobs(features).float().chunk(KNOBS, 1)
        upwards, downwards = ((2.5 * torch.tanh(knob / 2.5)).exp() for knob in (upwards, downwards))
        unit = functional.avg_pool2d(_even(_highest(smoothed(std, 3), 5)), 2)
        ceiling, floor = (
            Bound(_highest(sign * mean, BOUND_WINDOW) - sign * mean, unit * _bound_terms(knob))
            for sign, knob in zip((1, -1), self.bounds(features).float().chunk(2, 1), strict=True)
        )
        return Shape(std, context, 1 + gate, 1 + kept, shift, upwards, downwards, ceiling, floor)

    def bend(self, shape: Shape, errors: Tensor, generator: torch.Generator) -> Tensor:
        """Errors shaped (batch, count, rows, columns), in and out."""
        (batch, count, rows, columns), grid = errors.shape, shape.context.shape[-2:]

        def for_each(images: Tensor) -> Tensor:
            return images if count == 1 else images.repeat_interleave(count, 0)

        standard = phases(_even(errors / shape.std).flatten(0, 1)[:, None], 2)
        noise = [smooth_noise((batch * count, *grid), spacing, generator) for spacing in NOISE_SPACINGS]
        inputs = channels_last([*standard, *(field.expand_as(standard[0]) for field in noise)])
        hidden = torch.addcmul(for_each(shape.context), self.from_noise(inputs), for_each(shape.gate)).relu_()
        change = self.exit(self.body(hidden).add_(hidden)).float()
        bent = torch.addcmul(change, inputs[:, :4], for_each(shape.kept))
        stretch = for_each(shape.upwards).where(bent > 0, for_each(shape.downwards))
        image = functional.pixel_shuffle(torch.addcmul(for_each(shape.shift), bent, stretch), 2)
        free = image[..., :rows, :columns].reshape(errors.shape) * shape.std
        return free.maximum(-shape.floor.draw(count, generator)).minimum(shape.ceiling.draw(count, generator))


def _bound_terms(knobs: Tensor) -> Tensor:
    steady, spreads = knobs.split([1, 2], 1)
    return torch.cat([BOUND_START + 3 * steady, 0.5 * functional.softplus(2 * spreads)], 1)


def _describe(
    mean: Tensor, std: Tensor, observed: Tensor, residual: Tensor, noise: Tensor, blur: Tensor
) -> Tensor:
    """All in units of the doubt nearby, so that neither gain nor offset matters."""
    size, near = mean.shape[-2:], smoothed(std, 3)
    blurred = smoothed(mean, 3)
    heights = [mean - blurred, mean - functional.interpolate(observed, size, mode="bilinear")]
    heights.append(functional.interpolate(residual, size))
    for sign in (1, -1):  # how far a pixel can fall, or rise, before it passes all that is round it
        close = _highest(sign * mean, 5)
        heights += [close - sign * mean, _highest(sign * blurred, 11) - sign * mean]
    planes = [0.6 * (height / near).asinh() for height in heights]
    planes += [2 * (std / near).log(), (near / smoothed(near, 13)).log()]
    channels = [phase for plane in planes for phase in phases(_even(plane), 2)]
    scale = torch.full_like(blur, size[1] / observed.shape[-1])
    conditions = [
        scale.log(),
        2 * (blur + 0.5).log(),
        blur - 1,
        0.5 * (_even(near)[..., ::2, ::2] / noise).log(),
    ]
    return channels_last([*channels, *(condition[:, 0].expand_as(channels[0]) for condition in conditions)])


def _highest(images: Tensor, width: int) -> Tensor:
    padded = functional.pad(images, (width // 2,) * 4, "replicate")
    return padded.unfold(-2, width, 1).amax(-1).mT.unfold(-2, width, 1).amax(-1).mT


def _even(images: Tensor) -> Tensor:
    rows, columns = images.shape[-2:]
    return (
        functional.pad(images, (0, columns % 2, 0, rows % 2), "replicate")
        if rows % 2 or columns % 2
        else images
    )


def _block(channels: int, dilation: int) -> nn.Sequential:
    spread = nn.Conv2d(channels, channels, 3, padding=dilation, dilation=dilation)
    return nn.Sequential(spread, nn.ReLU(inplace=True), nn.Conv2d(channels, channels, 3, padding=1))
