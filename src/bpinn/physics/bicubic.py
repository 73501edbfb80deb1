"""Resizing as MATLAB's imresize does it, by which super-resolution is benchmarked."""

from functools import lru_cache

import torch
from torch import Tensor

from bpinn.physics.operator import mirrored


@lru_cache(maxsize=32)
def bicubic_matrix(size: int, old_size: int) -> Tensor:
    """Keys's cubic with a = −0.5 and a mirrored border. It is widened to shrink, against aliases."""
    step = old_size / size
    width, centres = max(step, 1), (torch.arange(size, dtype=torch.float64) + 0.5) * step - 0.5
    reach = int(2 * width) + 2
    distance = ((centres[:, None] - torch.arange(-reach, old_size + reach)) / width).abs()
    near = (1.5 * distance - 2.5) * distance**2 + 1
    far = ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
    weights = near.where(distance <= 1, far * (distance < 2))
    matrix = weights.new_zeros(size, old_size).index_add_(
        1, mirrored(-reach, old_size + reach, old_size), weights
    )
    return matrix / matrix.sum(1, keepdim=True)


def resized(images: Tensor, rows: int, columns: int) -> Tensor:
    down, across = (
        bicubic_matrix(*sizes).to(images) for sizes in zip((rows, columns), images.shape[-2:], strict=True)
    )
    return down @ images @ across.T
