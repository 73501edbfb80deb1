"""Checkpoints that survive a kill or a full disk."""

import io
import pickle
from pathlib import Path
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import CheckpointIO

from bpinn.errors import InputError
from bpinn.files.run_folder import RunFolder
from bpinn.files.writers.atomic import write_bytes
from bpinn.training.interrupts import StopRequests
from bpinn.training.module import BPINN, CHECKPOINT_VERSION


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
    return checkpoint


class Checkpoints(Callback):
    """Saves every so many steps, at the last step, and on a stop signal."""

    def __init__(self, folder: RunFolder, every: int, stops: StopRequests) -> None:
        self.folder, self.every, self.stops = folder, every, stops

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.stops.listen()  # in each DDP worker, and in place of Lightning's handler, which exits 0
        self.step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if trainer.global_step == self.step:  # gradients are still being accumulated
            return
        self.step, module = trainer.global_step, cast(BPINN, pl_module)
        module.ended_early = trainer.should_stop
        asked = torch.tensor(
            [self.stops.received is not None, self.stops.wants_checkpoint], dtype=torch.float
        )
        stop, save = map(bool, trainer.strategy.reduce(asked.to(pl_module.device), reduce_op="sum"))
        self.stops.wants_checkpoint &= not save
        if (
            stop
            or save
            or module.ended_early
            or trainer.global_step % self.every == 0
            or trainer.global_step == trainer.max_steps
        ):
            trainer.save_checkpoint(self.folder.checkpoint, weights_only=False)
            if trainer.is_global_zero:
                self.folder.write_history(module.history)
        trainer.should_stop |= stop
