"""The sections of a config that no component owns."""

import inspect
from dataclasses import dataclass, field, fields
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.strategies import DDPStrategy

from bpinn.errors import InputError, check_choice, check_range
from bpinn.networks.devices import choose_device
from bpinn.registry import construct

#: Lightning's arguments that a run has its own way to, and that way.
OURS_TO_SET = {
    **dict.fromkeys(
        ("max_steps", "min_steps", "max_epochs", "min_epochs", "limit_train_batches"), "use trainer.steps"
    ),
    **dict.fromkeys(("val_check_interval", "check_val_every_n_epoch"), "use trainer.validate_every"),
    **dict.fromkeys(("logger", "callbacks"), "use the group of that name"),
    **dict.fromkeys(
        ("enable_checkpointing", "plugins", "default_root_dir"), "the run's folder holds its checkpoint"
    ),
    "log_every_n_steps": "use trainer.log_every",
    "fast_dev_run": "use debug=smoke",
}
UNUSED = "_find_unused_parameters_true"
STRATEGIES = (
    "auto",
    *(name + end for name in ("ddp", "ddp_spawn") for end in ("", UNUSED, UNUSED.replace("true", "false"))),
)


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
    optimizer: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None
    callbacks: dict[str, Any] | None = None
    denoiser: dict[str, Any] | None = None
    unknowns: dict[str, Any] | None = None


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
    keep_best: bool | None = None
    #: Further arguments of Lightning's Trainer.
    lightning: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(section: dict[str, Any]) -> "TrainerSettings":
        own = {one.name for one in fields(TrainerSettings)}
        theirs = inspect.signature(Trainer).parameters.keys() - own
        for key in section.keys() & OURS_TO_SET.keys():
            raise InputError(f"trainer.{key} is not for a run to set; {OURS_TO_SET[key]}")
        lightning = {key: value for key, value in section.items() if key in theirs and value is not None}
        rest = {key: value for key, value in section.items() if key not in theirs}
        return construct(TrainerSettings, "trainer", rest | {"lightning": lightning})

    def __post_init__(self) -> None:
        for name in ("steps", "devices", "log_every", "validate_every", "checkpoint_every"):
            check_range(name, getattr(self, name), 1)
        check_range("draw_steps", self.draw_steps, 0)
        check_choice("accelerator", self.accelerator, ("auto", "cpu", "cuda"))
        check_choice("strategy", self.lightning.get("strategy", "auto"), STRATEGIES)
        found = torch.cuda.device_count()
        if self.devices > found and (self.accelerator == "cuda" or self.device.type == "cuda"):
            raise InputError(f"devices is {self.devices}, but this machine has {found} GPU(s)")

    @property
    def device(self) -> torch.device:
        return choose_device(self.accelerator)

    def for_lightning(self, validates_first: bool) -> dict[str, Any]:
        # Spawned workers do not replay the command line, so DDP also works inside a sweep.
        finds_unused = self.lightning.get("strategy", "").endswith(UNUSED)
        ddp = DDPStrategy(start_method="spawn", find_unused_parameters=finds_unused)
        return {
            **dict.fromkeys(
                ("enable_progress_bar", "enable_model_summary", "use_distributed_sampler"), False
            ),
            **self.lightning,
            "strategy": ddp if self.devices > 1 else "auto",
            "accelerator": self.device.type,
            "devices": self.devices,
            "max_steps": self.steps,
            "log_every_n_steps": self.log_every,
            "val_check_interval": self.validate_every * self.lightning.get("accumulate_grad_batches", 1),
            "check_val_every_n_epoch": None,
            "num_sanity_val_steps": -1 if validates_first else 0,
        }


@dataclass(frozen=True)
class LoggerSettings:
    """Every run writes history.csv. The name "wandb" adds a W&B run, and "tensorboard" its event files."""

    name: str
    mode: str = "offline"
    project: str = "bpinn"
    entity: str | None = None
    group: str | None = None
    log_model: bool = False

    def __post_init__(self) -> None:
        check_choice("name", self.name, ("wandb", "tensorboard", "csv"))
        check_choice("mode", self.mode, ("offline", "online"))
