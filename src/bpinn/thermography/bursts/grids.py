"""Images shaped (frames, channels, rows, columns): smoothing them, and reading them between pixels."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

LOBES = 4  # of the Lanczos kernel
#: Points along a pixel of the sensor, between which straight lines are true to a few parts in a thousand.
DENSITY = 6


class Interpolant:
    """An image with `fineness` pixels along one of the sensor's, as a function of position."""

    def __init__(self, image: Tensor, fineness: int = 1, density: int = DENSITY) -> None:
        zoom = max(density // fineness, 1)
        self.dense = image if zoom == 1 else _enlarged(_enlarged(image, zoom, -1), zoom, -2)

    def at(self, places: Tensor) -> Tensor:
        """`places` are from `places_of`."""
        dense = self.dense.expand(len(places), -1, -1, -1)
        return functional.grid_sample(dense, places, padding_mode="border", align_corners=False)


def places_of(flow: Tensor) -> Tensor:
    """Where each pixel lies once moved by `flow`, down and across, as `grid_sample` takes it."""
    rows, columns = flow.shape[-2:]
    down, across = ((2 * torch.arange(size) + 1) / size - 1 for size in (rows, columns))
    parts = (
        torch.add(across, flow[:, 1], alpha=2 / columns),
        torch.add(down[:, None], flow[:, 0], alpha=2 / rows),
    )
    return torch.stack(parts, -1)


def inside(places: Tensor) -> Tensor:
    return (places[..., 0].abs().maximum(places[..., 1].abs()) < 1)[:, None]


def boxed(images: Tensor) -> Tensor:
    """The mean of each 3 × 3 pixels."""
    padded = functional.pad(images, (1, 1, 1, 1), "replicate")
    rows = (padded[..., :-2, :] + padded[..., 1:-1, :]).add_(padded[..., 2:, :])
    return (rows[..., :-2] + rows[..., 1:-1]).add_(rows[..., 2:]).div_(9)


def blurred(images: Tensor, sigma: float) -> Tensor:
    """By a Gaussian of any width. It takes dense products, and so suits small images."""
    down, across = (_gaussian_matrix(size, sigma) for size in images.shape[-2:])
    return down @ functional.linear(images, across)


def cells_of(images: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(images, side, ceil_mode=True)


def from_cells(cells: Tensor, side: int, like: Tensor) -> Tensor:
    spread: Tensor = functional.interpolate(cells, scale_factor=side, mode="bilinear")
    return spread[..., : like.shape[-2], : like.shape[-1]]


def slopes(images: Tensor) -> tuple[Tensor, Tensor]:
    """Down and across. Five points, since three would understate a sharp edge by half."""
    padded = functional.pad(images, (2, 2, 2, 2), "replicate")

    def along(line: Tensor, dim: int) -> Tensor:
        far_back, back, on, far_on = (line.narrow(dim, start, images.shape[dim]) for start in (0, 1, 3, 4))
        return (on - back).mul_(0.75).sub_(far_on - far_back, alpha=0.125)

    return along(padded[..., 2:-2], -2), along(padded[..., 2:-2, :], -1)


@lru_cache(maxsize=64)
def _gaussian_matrix(size: int, sigma: float) -> Tensor:
    distances = (torch.arange(size) - torch.arange(size)[:, None]) / sigma
    weights = (-0.5 * distances**2).exp() * (distances.abs() < 4)  # subnormal tails would be slow
    return weights / weights.sum(1, keepdim=True)


def _enlarged(images: Tensor, zoom: int, dim: int) -> Tensor:
    padded = functional.pad(images, (LOBES, LOBES, 0, 0) if dim == -1 else (0, 0, LOBES, LOBES), "replicate")
    distances = ((torch.arange(zoom) + 0.5) / zoom - 0.5)[:, None] - torch.arange(-LOBES, LOBES + 1)
    taps = distances.sinc() * (distances / (LOBES + 0.5)).sinc()
    taps /= taps.sum(1, keepdim=True)
    shifted = padded.unfold(dim, 2 * LOBES + 1, 1)
    if dim == -1:
        return (shifted @ taps.T).flatten(-2)
    return (taps @ shifted.mT).flatten(-3, -2)
