"""Area averaging onto a coarser grid."""

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.errors import check_choice
from bpinn.physics.operator import LinearOperator


class Downsample(LinearOperator, name="downsample"):
    """Each output pixel is the mean of a `factor` × `factor` block."""

    tileable = keeps_level = True

    def __init__(self, factor: int = 2) -> None:
        super().__init__()
        check_choice("factor", factor, (1, 2, 3, 4))
        self.geometry = factor, 0

    def forward(self, scene: Tensor) -> Tensor:
        return functional.avg_pool2d(scene, self.scale)

    def adjoint(self, observed: Tensor) -> Tensor:
        return functional.interpolate(observed, scale_factor=self.scale) / self.scale**2

    def axis_matrix(self, axis: int, size: int) -> Tensor:
        return torch.eye(size, dtype=torch.float64).repeat_interleave(self.scale, 1) / self.scale
