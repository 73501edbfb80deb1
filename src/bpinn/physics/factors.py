"""An operator as one matrix down and one across for each frame, found by probing it."""

from typing import NamedTuple

import torch
from torch import Tensor

from bpinn.physics.operator import Operator, Shape

PROBES_AT_ONCE, ROUNDING = 128, 1e-4


class Factors(NamedTuple):
    """Frame k is about down[k] @ scene @ across[k].T. If the operator is separable, that `is_exact`."""

    down: Tensor
    across: Tensor
    is_exact: bool

    @staticmethod
    @torch.no_grad()
    def of(operator: Operator, shape: Shape, device: torch.device) -> "Factors":
        """From what it makes of lines that run right across a narrow scene."""
        matrices = []
        for axis, narrow in enumerate([(shape[0], 1), (1, shape[1])]):
            scene_shape = operator.scene_shape(narrow)
            lines = torch.eye(scene_shape[axis], device=device).unsqueeze(2 - axis)[:, None]
            seen = [
                operator(some.expand(-1, -1, *scene_shape).contiguous())
                for some in lines.split(PROBES_AT_ONCE)
            ]
            matrices.append(torch.cat(seen).flatten(2).permute(1, 2, 0).contiguous())
        down, across = matrices
        gains = across.sum(2).mean(1)[:, None, None]  # each matrix holds the whole gain, which counts once
        across = across / gains.where(gains.abs() > ROUNDING, 1)
        generator = torch.Generator().manual_seed(0)
        scene = torch.randn(1, 1, *operator.scene_shape(shape), generator=generator).to(device)
        wanted = operator(scene)
        return Factors(
            down, across, bool((down @ scene @ across.mT - wanted).norm() <= ROUNDING * wanted.norm())
        )
