"""Checkpoints that survive a kill or a full disk."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import CheckpointIO

from bpinn import migrations
from bpinn.errors import InputError
from bpinn.files.run_folder import RunFolder
from bpinn.files.writers.atomic import write_bytes
from bpinn.training.callbacks import History
from bpinn.training.interrupts import StopRequests
from bpinn.training.module import CHECKPOINT_VERSION
from bpinn.training.settings import TrainerSettings


class AtomicCheckpointIO(CheckpointIO):
    """Lightning's own save is not atomic across file systems, and swallows PermissionError."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        write_bytes(Path(path), content.getvalue())

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return dict(torch.load(path, map_location="cpu", weights_only=True))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        checkpoint = AtomicCheckpointIO().load_checkpoint(path)
        version = checkpoint["bpinn"]["format"]
    except (
        OSError,
        RuntimeError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        pickle.UnpicklingError,
    ) as error:
        raise InputError(f"{path}: is damaged; delete it to train from the start") from error
    if version not in range(1, CHECKPOINT_VERSION + 1):
        raise InputError(f"{path}: has checkpoint format {version}, which needs a newer bpinn")
    migrations.checkpoint(checkpoint)
    return checkpoint


class Checkpoints(Checkpoint):
    """Saves every so many steps, on a stop signal and at the end.

    Unlike Lightning's ModelCheckpoint, it waits for its own step's validation, which a resume would skip.
    """

    def __init__(
        self, folder: RunFolder, settings: TrainerSettings, history: History, stops: StopRequests
    ) -> None:
        self.folder, self.settings, self.history, self.stops = folder, settings, history, stops
        self.is_due = self.is_stopped = self.is_complete = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.stops.listen()  # in each DDP worker, and in place of Lightning's handler, which exits 0
        self.step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if (step := trainer.global_step) == self.step:  # gradients are still being accumulated
            return
        asked = torch.tensor(
            [self.stops.received is not None, self.stops.wants_checkpoint], dtype=torch.float
        )
        stop, save = map(bool, trainer.strategy.reduce(asked.to(pl_module.device), reduce_op="sum"))
        self.stops.wants_checkpoint &= not save
        if trainer.should_stop or step == trainer.max_steps:  # the end comes anyway
            return
        self.step, self.is_stopped = step, stop
        self.is_due = stop or save or step % self.settings.checkpoint_every == 0
        if step % self.settings.validate_every or not sum(trainer.num_val_batches):
            self._save_if_due(trainer)
            if stop:  # Lightning would validate once more, which an uninterrupted run does not
                trainer.limit_val_batches = 0

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.should_stop:  # for good, by another callback
            self.is_due = self.is_stopped = False
        self._save_if_due(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.is_due = self.is_complete = not self.is_stopped
        self._save_if_due(trainer)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint.setdefault("bpinn", {})["is_complete"] = self.is_complete

    def _save_if_due(self, trainer: Trainer) -> None:
        if self.is_due:
            trainer.save_checkpoint(self.folder.checkpoint, weights_only=False)
            if trainer.is_global_zero:
                self.folder.write_history(self.history.rows)
        self.is_due, trainer.should_stop = False, trainer.should_stop or self.is_stopped
