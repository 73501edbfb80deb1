"""The LightningDataModule and the LightningModule with ordinary arguments, for a Trainer of your own."""

import os
from collections.abc import Iterator
from typing import Any, cast

import torch
from torch import nn

from bpinn.bayes.losses import Loss
from bpinn.bayes.priors import Prior
from bpinn.data.batches import Batch
from bpinn.data.module import DataSettings, ThermalData
from bpinn.errors import InputError
from bpinn.models.model import Model
from bpinn.networks.foreign import RANGE, Foreign
from bpinn.physics.task import Task
from bpinn.plugins import TARGET
from bpinn.training import finishing
from bpinn.training.module import BPINN
from bpinn.training.settings import TrainerSettings

Settings = dict[str, Any]
SYNTHETIC = {
    "name": "synthetic",
    "size": 128,
    "train": 800,
    "validation": 24,
    "calibration": 200,
    "test": 200,
}


class ThermalDataModule(ThermalData):
    """Scenes as one camera sees them, in random crops with fresh noise.

    Parameters
    ----------
    operator : dict
        Its steps in order, such as `{"downsample": {"factor": 2}, "blur": {"width": 0.7}}`.
    noise_kelvin : float
        The standard deviation of its noise, in counts for files of counts.
    truths : path, optional
        A folder of sharp frames, and `observations` one of measured ones. With neither, scenes are
        generated. With observations alone, the loss must be unsupervised.
    response : str
        "planck", "stefan_boltzmann" or "identity", which counts need.
    source
        Further keys of `data.source`, such as `unit`, or `train` for the number of generated scenes.
    """

    def __init__(
        self,
        operator: Settings,
        noise_kelvin: float = 0.1,
        *,
        truths: str | os.PathLike[str] | None = None,
        observations: str | os.PathLike[str] | None = None,
        response: str = "planck",
        batch_size: int = 8,
        crop: int | None = 48,
        seed: int = 0,
        **source: Any,
    ) -> None:
        self.task_settings = {
            "name": "own",
            "operator": operator,
            "response": {"name": response},
            "noise_kelvin": noise_kelvin,
        }
        folders = {
            key: os.fspath(path) for key, path in (("truths", truths), ("observations", observations)) if path
        }
        source = ({"name": "folder", **folders} if folders else SYNTHETIC) | source
        settings = DataSettings(source, batch_size, crop, batch_size, crop, 1.0, 0.0)
        super().__init__(
            settings, Task.build(self.task_settings), seed, bool(truths or not observations), True, 1
        )

    def train_dataloader(self) -> Any:
        if self.trainer is not None and self.trainer.max_steps < 1:
            raise InputError("the training data is endless, so give the Trainer max_steps")
        return super().train_dataloader()

    def val_dataloader(self) -> "_Whole":
        return _Whole(self.whole_frames("validation"))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return (
            batch
            if isinstance(batch, _Whole)
            else super().transfer_batch_to_device(batch, device, dataloader_idx)
        )


class BPINNModule(BPINN):
    """A network with the physics loss and a UQ method. After training, `calibrated` gives the model.

    Parameters
    ----------
    network : nn.Module or dict, optional
        Any module that maps images (batch, 1, rows, columns) to ones of the same or the right larger size.
        Or the settings of one of bpinn's, such as `{"name": "unet"}`. By default, `unrolled`.
    arguments : dict, optional
        Those that built the module, which a saved model needs in order to build it again.
    value_range : list[float], optional
        The signals that the module sees as 0 and 1. By default, each frame's own extremes.
    uq : dict, optional
        With `loss`, `optimizer` and `scheduler`, settings as in conf/, such as `{"name": "adam"}`.

    Examples
    --------
    >>> import bpinn
    >>> data = bpinn.ThermalDataModule({"downsample": {"factor": 2}}, noise_kelvin=0.1)
    >>> module = bpinn.BPINNModule(data, {"name": "unet"}, uq={"name": "mc_dropout"})

    `lightning.Trainer(max_steps=4000).fit(module, data)` then trains it.
    """

    def __init__(
        self,
        data: ThermalDataModule,
        network: nn.Module | Settings | None = None,
        *,
        arguments: Settings | None = None,
        value_range: list[float] | None = None,
        uq: Settings | None = None,
        loss: Settings | None = None,
        optimizer: Settings | None = None,
        scheduler: Settings | None = None,
        learning_rate: float = 0.005,
    ) -> None:
        own = None
        if isinstance(network, nn.Module):
            own, kind = Foreign(network, value_range), type(network)
            network = {TARGET: f"{kind.__module__}.{kind.__name__}", RANGE: value_range, **(arguments or {})}
        settings = {
            "task": data.task_settings,
            "network": network or {"name": "unrolled"},
            "uq": uq or {"name": "heteroscedastic"},
        }
        model = Model.build(settings, own)
        if own and model.method.member_count > 1:
            raise InputError(
                "an ensemble builds its own members, so give the network as settings with _target_"
            )
        built = Loss.build("loss", loss or {"name": "supervised" if data.uses_labels else "unsupervised"})
        if built.uses_labels and not data.uses_labels:
            raise InputError("loss: observations alone need an unsupervised one")
        data.members, data.uses_labels = model.method.member_count, built.uses_labels
        trainer = TrainerSettings(1, learning_rate, 0.0, "auto", "auto", 1, 1, 1, 1, False)
        super().__init__(model, built, dict[str, Prior](), trainer, data.seed, optimizer, scheduler)
        self.model = model

    @property
    def steps(self) -> int:
        return self.trainer.max_steps

    def on_fit_start(self) -> None:
        self.pixels = cast(ThermalData, self.trainer.datamodule).pixels  # type: ignore[attr-defined]

    def on_train_batch_end(self, outputs: Any, *_: Any) -> None:
        self.log_dict({f"loss/{name}": term for name, term in outputs["terms"].items()}, batch_size=1)

    def validation_step(self, whole: "_Whole") -> None:
        self.log_dict(self.validation(whole.batches).figures, batch_size=1)

    def calibrated(self, data: ThermalDataModule, draw_steps: int = 300) -> Model:
        """The model for `bpinn.restore` and `bpinn.save_model`. With no `draw_steps`, it cannot `measure`."""
        finishing.calibrate(self.model, data, self)
        finishing.fit_draws(self.model, data, self, draw_steps)
        return self.model


class _Whole:
    """A loader with one step, since figures are means over all the images."""

    def __init__(self, batches: list[Batch]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return int(bool(self.batches))

    def __iter__(self) -> Iterator["_Whole"]:
        return iter([self] * len(self))
