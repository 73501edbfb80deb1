"""Preconditioned conjugate gradients for batches of images."""

import math
from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor

from bpinn.physics.products import sandwich

LinearMap = Callable[[Tensor], Tensor]


def conjugate_gradient(
    apply: LinearMap, target: Tensor, precondition: LinearMap, tolerance: float, max_steps: int
) -> Tensor:
    """Solve apply(x) = target for each image, until its residual is `tolerance` of its target."""
    solution, residual = torch.zeros_like(target), target
    direction = precondition(residual)
    energy = inner(residual, direction)
    goal = tolerance**2 * inner(target, target)
    for _ in range(max_steps):
        # A finished image stands still, so that its result does not depend on the rest of the batch.
        active = inner(residual, residual) > goal
        if not active.any():
            break
        image = apply(direction)
        step = torch.where(active, energy / inner(direction, image), 0)
        solution, residual = solution + step * direction, residual - step * image
        search = precondition(residual)
        previous, energy = energy, inner(residual, search)
        direction = search + torch.where(active, energy / previous, 0) * direction
    return solution


class CosinePreconditioner:
    """Approximates (G + λ)⁻¹ for a symmetric map G that acts almost alike everywhere.

    The cosine transform nearly diagonalises such a map, and its response to one bright pixel gives
    the eigenvalues. `alive` marks the pixels on which G is not zero.
    """

    def __init__(self, gram: LinearMap, alive: Tensor) -> None:
        rows, columns = (torch.arange(size).to(alive) for size in alive.shape[-2:])
        off_centre = (rows[:, None] - len(rows) // 2) ** 2 + (columns - len(columns) // 2) ** 2
        row, column = divmod(int((off_centre + 1e9 * (1 - alive[..., 0, :, :])).argmin()), len(columns))
        impulse = torch.zeros_like(alive)
        impulse[..., row, column] = 1
        waves = [
            torch.cos(math.pi / len(axis) * torch.outer(axis, axis - centre))
            for axis, centre in ((rows, row), (columns, column))
        ]
        with torch.autocast(alive.device.type, enabled=False):  # it is built on first use, inside a network
            self.eigenvalues = (waves[0] @ gram(impulse) @ waves[1].T).abs()
        self.bases = [cosine_basis(len(axis)).to(alive) for axis in (rows, columns)]
        self.alive = alive

    def __call__(self, residual: Tensor, weight: Tensor | float) -> Tensor:
        down, across = self.bases
        spectrum = sandwich(down, residual * self.alive, across) / (self.eigenvalues + weight)
        return sandwich(down.T, spectrum, across.T) * self.alive + residual * (1 - self.alive) / weight


@lru_cache(maxsize=24)
def cosine_basis(size: int) -> Tensor:
    """The orthonormal DCT-II matrix, in float64."""
    index = torch.arange(size, dtype=torch.float64)
    basis = torch.cos(math.pi / size * torch.outer(index, index + 0.5)) * math.sqrt(2 / size)
    basis[0] /= math.sqrt(2)
    return basis


def inner(first: Tensor, second: Tensor) -> Tensor:
    """The inner product of each pair of images, shaped to broadcast against them."""
    return (first * second).sum((-3, -2, -1), keepdim=True)
