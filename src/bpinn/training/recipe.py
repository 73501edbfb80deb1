"""The optimiser and the schedule of its learning rate, as the config names them."""

import math
from collections.abc import Iterable

import torch
from torch import nn

from bpinn.errors import check_range
from bpinn.registry import Component
from bpinn.training.optimizer import Muon, schedule


class Optimizer(Component):
    usual_rate = 0.005

    def __call__(
        self, weights: Iterable[nn.Parameter], rate: float, decay: float, bf16: bool
    ) -> torch.optim.Optimizer:
        raise NotImplementedError


class _Muon(Optimizer, name="muon"):
    def __call__(
        self, weights: Iterable[nn.Parameter], rate: float, decay: float, bf16: bool
    ) -> torch.optim.Optimizer:
        return Muon(weights, rate, decay, bf16)


class _Adam(Optimizer, name="adam"):
    usual_rate, is_decoupled = 0.0002, False

    def __init__(self, betas: list[float] | None = None) -> None:
        self.first, self.second = betas or (0.9, 0.999)
        for beta in (self.first, self.second):
            check_range("betas", beta, 0, 0.999999)

    def __call__(
        self, weights: Iterable[nn.Parameter], rate: float, decay: float, bf16: bool
    ) -> torch.optim.Optimizer:
        betas = float(self.first), float(self.second)
        return torch.optim.Adam(
            weights, rate, betas, weight_decay=decay, decoupled_weight_decay=self.is_decoupled
        )


class _AdamW(_Adam, name="adamw"):
    is_decoupled = True


class _SGD(Optimizer, name="sgd"):
    usual_rate = 0.001

    def __init__(self, momentum: float = 0.9) -> None:
        check_range("momentum", momentum, 0, 0.999999)
        self.momentum = momentum

    def __call__(
        self, weights: Iterable[nn.Parameter], rate: float, decay: float, bf16: bool
    ) -> torch.optim.Optimizer:
        return torch.optim.SGD(weights, rate, self.momentum, weight_decay=decay)


class Scheduler(Component):
    """Gives the share of the learning rate at one of so many steps."""

    def __call__(self, step: int, steps: int) -> float:
        raise NotImplementedError


class _Trapezoid(Scheduler, name="trapezoid"):
    def __call__(self, step: int, steps: int) -> float:
        return schedule(step, steps)


class _Cosine(Scheduler, name="cosine"):
    def __call__(self, step: int, steps: int) -> float:
        return (1 + math.cos(math.pi * step / steps)) / 2


class _Constant(Scheduler, name="constant"):
    def __call__(self, step: int, steps: int) -> float:
        return 1.0


class _Step(Scheduler, name="step"):
    def __init__(self, milestones: list[float], factor: float = 0.5) -> None:
        for share in (*milestones, factor):
            check_range("milestones and factor", share, 0, 1)
        self.milestones, self.factor = milestones, factor

    def __call__(self, step: int, steps: int) -> float:
        return self.factor ** sum(step >= share * steps for share in self.milestones)
