"""The sections of a config that no component owns."""

from dataclasses import dataclass
from typing import Any

import torch

from bpinn.errors import InputError, check_choice, check_range
from bpinn.evaluation.baselines import BASELINES
from bpinn.networks.devices import choose_device
from bpinn.networks.precision import PRECISIONS


@dataclass(frozen=True)
class RunSettings:
    """The top level."""

    seed: int
    init: str | None
    plugins: list[str]
    baselines: list[str]
    task: dict[str, Any]
    data: dict[str, Any]
    network: dict[str, Any]
    loss: dict[str, Any]
    prior: dict[str, Any]
    uq: dict[str, Any]
    trainer: dict[str, Any]
    logger: dict[str, Any]

    def __post_init__(self) -> None:
        check_range("seed", self.seed, 0, 2**32)
        for name in self.baselines:
            check_choice("baselines", name, tuple(BASELINES))


@dataclass(frozen=True)
class TrainerSettings:
    steps: int
    learning_rate: float
    weight_decay: float
    precision: str
    accelerator: str
    devices: int
    log_every: int
    validate_every: int
    checkpoint_every: int
    progress_bar: bool
    draw_steps: int = 0
    frozen: list[str] | None = None

    def __post_init__(self) -> None:
        for name in ("steps", "devices", "log_every", "validate_every", "checkpoint_every"):
            check_range(name, getattr(self, name), 1)
        check_range("learning_rate", self.learning_rate, 1e-9)
        check_range("draw_steps", self.draw_steps, 0)
        check_range("weight_decay", self.weight_decay, 0)
        check_choice("precision", self.precision, PRECISIONS)
        check_choice("accelerator", self.accelerator, ("auto", "cpu", "cuda"))
        found = torch.cuda.device_count()
        if self.devices > found and (self.accelerator == "cuda" or self.device.type == "cuda"):
            raise InputError(f"devices is {self.devices}, but this machine has {found} GPU(s)")

    @property
    def device(self) -> torch.device:
        return choose_device(self.accelerator)


@dataclass(frozen=True)
class LoggerSettings:
    """Every run writes history.csv. The name "wandb" adds a W&B run."""

    name: str
    mode: str = "offline"
    project: str = "bpinn"
    entity: str | None = None
    group: str | None = None
    log_model: bool = False

    def __post_init__(self) -> None:
        check_choice("name", self.name, ("wandb", "csv"))
        check_choice("mode", self.mode, ("offline", "online"))
