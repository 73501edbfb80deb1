"""A restoration as the sampler's networks read it: at half the resolution, with no gain or offset."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import channels_last, phases
from bpinn.uncertainty.error_field import smoothed

CHANNELS = 4 * 9 + 4  # nine planes of four phases each, and the conditions


def describe(
    mean: Tensor, std: Tensor, observed: Tensor, residual: Tensor, noise: Tensor, blur: Tensor
) -> Tensor:
    """From the fields of a `sampler.Restored`. All is in units of the standard deviation nearby."""
    size, near = mean.shape[-2:], smoothed(std, 3)
    blurred = smoothed(mean, 3)
    heights = [mean - blurred, mean - functional.interpolate(observed, size, mode="bilinear")]
    heights.append(functional.interpolate(residual, size))
    for sign in (1, -1):  # how far a pixel can fall, or rise, before it passes all that is round it
        close = highest(sign * mean, 5)
        heights += [close - sign * mean, highest(sign * blurred, 11) - sign * mean]
    planes = [0.6 * (height / near).asinh() for height in heights]
    planes += [2 * (std / near).log(), (near / smoothed(near, 13)).log()]
    channels = [phase for plane in planes for phase in phases(even(plane), 2)]
    scale = torch.full_like(blur, size[1] / observed.shape[-1])
    conditions = [
        scale.log(),
        2 * (blur + 0.5).log(),
        blur - 1,
        0.5 * (even(near)[..., ::2, ::2] / noise).log(),
    ]
    return channels_last([*channels, *(condition[:, 0].expand_as(channels[0]) for condition in conditions)])


def std_nearby(std: Tensor) -> Tensor:
    """The largest standard deviation within a few pixels, at half the resolution."""
    return functional.avg_pool2d(even(highest(smoothed(std, 3), 5)), 2)


def highest(images: Tensor, width: int) -> Tensor:
    """Within a square round each pixel."""
    images = functional.pad(images, (width // 2,) * 4, "replicate")
    for axis in (-2, -1):
        covered = 1
        while covered < width:  # each pass doubles the span
            step = min(covered, width - covered)
            length = images.shape[axis] - step
            images = images.narrow(axis, 0, length).maximum(images.narrow(axis, step, length))
            covered += step
    return images


def doubled(cells: Tensor, like: Tensor) -> Tensor:
    """Each cell's value at its 2 × 2 pixels."""
    return functional.interpolate(cells, scale_factor=2)[..., : like.shape[-2], : like.shape[-1]]


def even(images: Tensor) -> Tensor:
    rows, columns = images.shape[-2:]
    return (
        functional.pad(images, (0, columns % 2, 0, rows % 2), "replicate")
        if rows % 2 or columns % 2
        else images
    )


def block(channels: int, dilation: int) -> nn.Sequential:
    spread = nn.Conv2d(channels, channels, 3, padding=dilation, dilation=dilation)
    return nn.Sequential(spread, nn.ReLU(inplace=True), nn.Conv2d(channels, channels, 3, padding=1))
