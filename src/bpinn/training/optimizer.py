"""Muon for the hidden kernels and Adam for the rest.

Muon replaces each kernel's momentum by the nearest orthogonal matrix, and reaches a given error in
about half of Adam's time here. torch.optim.Muon takes only matrices, one at a time; this one takes
convolutions, and batches those of equal shape.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

MIN_ORTHOGONAL_SIZE = 8
MOMENTUM = 0.9
ADAM_SHARE = 0.5  # of the learning rate
WARM_UP, COOL_DOWN = 0.03, 0.7  # shares of the run


class Muon(torch.optim.Adam):
    def __init__(
        self, parameters: Iterable[nn.Parameter], learning_rate: float, decay: float, bf16: bool
    ) -> None:
        by_shape: dict[torch.Size, list[nn.Parameter]] = defaultdict(list)
        others: list[nn.Parameter] = []
        for parameter in parameters:
            hidden = parameter.ndim == 4 and min(parameter.shape[:2]) >= MIN_ORTHOGONAL_SIZE
            (by_shape[parameter.shape] if hidden else others).append(parameter)
        groups = [{"params": others, "lr": ADAM_SHARE * learning_rate, "orthogonal": False}]
        groups += [{"params": kernels, "orthogonal": True} for kernels in by_shape.values()]
        super().__init__(groups, learning_rate, betas=(0.9, 0.99), foreach=True)
        self.decay = decay
        self.dtype = torch.bfloat16 if bf16 else torch.float32

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if group["orthogonal"]:
                    self._orthogonal_step([p for p in group["params"] if p.grad is not None], group["lr"])
        super().step()
        return loss

    def _orthogonal_step(self, kernels: list[Any], learning_rate: float) -> None:
        if not kernels:
            return
        directions = []
        for kernel in kernels:
            state = self.state[kernel]
            if not state:  # Adam expects a step count in every state that it loads
                state.update(step=torch.tensor(0.0), momentum=torch.zeros_like(kernel))
            state["momentum"].lerp_(kernel.grad, 1 - MOMENTUM)
            directions.append(kernel.grad.lerp(state["momentum"], MOMENTUM).movedim(1, -1))
            kernel.grad = None  # so that Adam passes it by
        stacked = torch.stack(directions)
        updates = orthogonalise(stacked.flatten(2), self.dtype).float().reshape(stacked.shape)
        for kernel, update in zip(kernels, updates, strict=True):
            kernel.mul_(1 - learning_rate * self.decay).add_(update.movedim(-1, 1), alpha=-learning_rate)


def orthogonalise(matrices: Tensor, dtype: torch.dtype) -> Tensor:
    """Push all singular values towards 1, by five Newton–Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalise(matrices.mT, dtype).mT
    matrices = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)).to(dtype)
    for _ in range(5):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=3.4445)
    return matrices


def schedule(step: int, steps: int) -> float:
    """The share of the learning rate: a short ramp up, a plateau, and a long ramp down to zero."""
    return min((step + 1) / (WARM_UP * steps + 1), 1.0, (steps - step) / (COOL_DOWN * steps))
