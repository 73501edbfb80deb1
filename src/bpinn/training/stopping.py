"""Ends a run whose validation has stopped improving."""

from typing import Any, cast

from lightning import Callback, LightningModule, Trainer

from bpinn.errors import check_range
from bpinn.training.module import BPINN


class EarlyStopping(Callback):
    """Lightning's own waits for the end of an epoch, and a run here is one endless epoch."""

    def __init__(self, patience: int = 3) -> None:
        check_range("patience", patience, 1)
        self.patience = patience

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        history = cast(BPINN, pl_module).history
        errors = [row["validation/error_db"] for row in history if "validation/error_db" in row]
        if errors and len(errors) - 1 - errors.index(min(errors)) >= self.patience:
            trainer.should_stop = True
