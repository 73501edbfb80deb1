"""What a run adds to Lightning's loop: its history, its best weights and its progress bar."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch import Tensor
from tqdm import tqdm

from bpinn.files.writers.panel import draw_panel
from bpinn.networks.devices import CPU
from bpinn.training.tracking import is_logged, log_picture, quieten_lightning

ERROR = "validation/error_db"


def validated(logged: Mapping[str, Any]) -> dict[str, float]:
    """The figures of validation among those that were logged."""
    return {name.partition("/")[2]: float(x) for name, x in logged.items() if name.startswith("validation/")}


class History(Callback):
    """The rows of history.csv, which travel in the checkpoint. It also logs a picture at each validation."""

    def __init__(self, unit: str) -> None:
        self.unit, self.rows = unit, list[dict[str, float]]()

    @property
    def last_validation(self) -> dict[str, float]:
        return validated(next((row for row in reversed(self.rows) if ERROR in row), {}))

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        quieten_lightning()  # this is a DDP worker, before it announces itself
        vars(self).update(state)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.started = time.perf_counter() - (self.rows[-1]["seconds"] if self.rows else 0)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if is_logged(trainer, trainer.global_step):
            self._note(trainer, is_validation=False)

    def on_validation_batch_end(  # type: ignore[override]
        self, trainer: Trainer, _: LightningModule, pictures: dict[str, Tensor], __: Any, batch_idx: int
    ) -> None:
        for logger in trainer.loggers if batch_idx == 0 and not trainer.sanity_checking else ():
            shown = {name: image.numpy() for name, image in pictures.items()}
            shown["error"] = abs(shown["estimate"] - shown["truth"])
            log_picture(logger, "validation", partial(draw_panel, shown, self.unit), trainer.global_step)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._note(trainer, is_validation=True)

    def _note(self, trainer: Trainer, is_validation: bool) -> None:
        if not (step := trainer.global_step):  # gradients are still being accumulated
            return
        if not self.rows or self.rows[-1]["step"] != step:
            self.rows.append({"step": step, "seconds": time.perf_counter() - self.started})
        for name, value in trainer.callback_metrics.items():
            if name != "step" and name.startswith("validation/") == is_validation:
                self.rows[-1][name] = float(value)


class KeepBest(Callback):
    """Its `best` has the `weights`, `step`, `error_db` and `figures` of the best one, and `first_error_db`.

    The weights before the first step count too, as the Trainer's sanity check, since fine-tuning can harm.
    """

    def __init__(self) -> None:
        self.best: dict[str, Any] = {}

    def state_dict(self) -> dict[str, Any]:
        return self.best

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict

    def on_validation_batch_start(self, _: Trainer, module: Any, __: Any, batch_idx: int, *___: Any) -> None:
        if batch_idx == 0:  # and not later, when a callback that averages weights has put its own back
            self.weights = {
                name: x.to(CPU, copy=True) for name, x in module.model.method.state_dict().items()
            }

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        error = float(trainer.callback_metrics[ERROR])
        if error < self.best.get("error_db", float("inf")):
            newest = {"error_db": error, "step": trainer.global_step, "weights": self.weights}
            newest["figures"] = validated(trainer.callback_metrics)
            self.best = {"first_error_db": error} | self.best | newest


class Progress(Callback):
    """Lightning's own bar counts the batches of an epoch, and a run is one endless epoch."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        steps = {"total": trainer.max_steps, "initial": trainer.global_step}
        self.bar = tqdm(desc="training", disable=not trainer.is_global_zero, mininterval=1, **steps)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(trainer.global_step - self.bar.n)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.bar.set_postfix_str(
                f"validation error {trainer.callback_metrics[ERROR]:.2f} dB", refresh=False
            )

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()
