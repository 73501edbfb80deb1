"""How high the truth is at its highest, near each place. Every draw is given peaks of such heights.

A peak is what people report, and the highest of many drawn pixels says little of it: too much on a flat
part, and too little on a tiny one. So its quantiles are learned directly.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import channels_last, phases
from bpinn.uncertainty.description import CHANNELS, block, doubled, even, highest

WIDTH, DILATIONS = 48, (1, 2, 1)
#: A quantile is a broken line in a standard Gaussian z, whose pieces span these.
PIECES = ((-math.inf, -1.0), (-1.0, 0.0), (0.0, 1.0), (1.0, math.inf))
START_HEIGHT, START_SLOPE = 0.8, 0.6  # in standard deviations, as suits Gaussian errors
LEAST_WEALTH = 0.3  # so that a few calm pixels never pay for a whole flat part


def cell_tops(images: Tensor) -> Tensor:
    """The highest of each cell of 2 × 2 pixels."""
    images = even(images)
    rows = images[..., ::2, :].maximum(images[..., 1::2, :])
    return rows[..., ::2].maximum(rows[..., 1::2])


def peaks_of(images: Tensor) -> Tensor:
    """The highest of the 6 × 6 pixels round each cell."""
    return highest(cell_tops(images), 3)


class Peaks(NamedTuple):
    """The distribution of `peaks_of` the truth: its median, and the slope of each of the PIECES."""

    median: Tensor
    slopes: Tensor

    def quantiles(self, z: Tensor) -> Tensor:
        height = self.median
        for slope, (low, high) in zip(self.slopes.split(1, 1), PIECES, strict=True):
            height = torch.addcmul(height, slope, z.clamp(low, high) - min(max(0.0, low), high))
        return height

    def heights(self, scenes: Tensor, shares: Tensor) -> Tensor:
        """For each of n scenes and each pixel, one of the quantiles at n rising `shares`.

        The scene whose own peak is the highest there gets the highest, and so on. Peaks that are right
        already therefore stay nearly as they are.
        """
        order = peaks_of(scenes).argsort(1)
        z = torch.special.ndtri(shares)[:, None, None].expand_as(order)
        return doubled(self.quantiles(torch.empty_like(z).scatter_(1, order, z)), scenes)


def give_peaks(scenes: Tensor, std: Tensor, heights: Tensor) -> Tensor:
    """Cut each scene off at `heights`, and lift its own peaks to them.

    A camera measures a part's whole light well. So the pixels nearby pay for the change, each by its
    variance: a higher peak is narrower, and a lower one wider.
    """
    is_set = scenes >= doubled(peaks_of(scenes), scenes).minimum(heights)
    variance = std.square()
    payers = variance * ~is_set
    wealth = _near(_cell_sums(payers)) + LEAST_WEALTH * _cell_sums(variance)
    rate = _near(_cell_sums((heights - scenes) * is_set) / wealth)
    paid = torch.addcmul(scenes, payers, doubled(rate, scenes), value=-1)
    return heights.where(is_set, paid.minimum(heights))


class PeakHead(nn.Module):
    """Gives the peaks of the scene and, if `is_two_sided`, those of its negative too.

    Attributes:
        stretches: For each of those, the calibrated factors on the spread below and above the median.
    """

    stretches: Tensor

    def __init__(self, is_two_sided: bool = True) -> None:
        super().__init__()
        self.signs = (1, -1) if is_two_sided else (1,)
        self.entry = nn.Conv2d(CHANNELS + 9 + 4 * is_two_sided, WIDTH, 3, padding=1)
        self.blocks = nn.ModuleList(block(WIDTH, dilation) for dilation in DILATIONS)
        self.exit = nn.Conv2d(WIDTH, len(self.signs) * (1 + len(PIECES)), 3, padding=1)
        self.register_buffer("stretches", torch.ones(2, 2), persistent=is_two_sided)
        for parameter in self.exit.parameters():
            nn.init.zeros_(parameter)

    def forward(
        self, description: Tensor, mean: Tensor, observed: Tensor, unit: Tensor, skew: Tensor | None = None
    ) -> list[Peaks]:
        """`unit` is the standard deviation nearby."""
        skews = [] if skew is None else [channels_last(phases(even(2 * skew), 2))]
        features = self.entry(torch.cat([description, _relief(mean, observed, unit), *skews], 1))
        for one in self.blocks:
            features = features + one(features)
        found, outputs = [], self.exit(features).float().chunk(len(self.signs), 1)
        for sign, knobs, stretches in zip(self.signs, outputs, self.stretches, strict=False):
            start = START_SLOPE * stretches.repeat_interleave(2)[:, None, None]
            height, slopes = knobs[:, :1], start * (4 * torch.tanh(knobs[:, 1:] / 4)).exp()
            found.append(Peaks(peaks_of(sign * mean) + unit * (START_HEIGHT + height), unit * slopes))
        return found


def _cell_sums(images: Tensor) -> Tensor:
    """Several times quicker than pooling an image of one channel."""
    images = even(images)
    rows = images[..., ::2, :] + images[..., 1::2, :]
    return rows[..., ::2] + rows[..., 1::2]


def _near(cells: Tensor) -> Tensor:
    """The sum of each cell and the eight round it."""
    padded = functional.pad(cells, (1, 1, 1, 1))
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]


def _relief(mean: Tensor, observed: Tensor, unit: Tensor) -> Tensor:
    """The estimate and the observation as shares of the heights nearby, which shows a part's shape."""
    top = highest(cell_tops(mean), 5)
    span = top + highest(cell_tops(-mean), 5) + unit
    images = mean, functional.interpolate(observed, mean.shape[-2:], mode="bilinear")
    shares = [3 * (phase - top[:, 0]) / span[:, 0] + 1.5 for one in images for phase in phases(even(one), 2)]
    return channels_last([*shares, (span / unit).log()[:, 0] - 1.5]).clamp(-4, 4)
