"""Learning curves: to the history, the logger and the progress bar."""

import logging
import time
import warnings
from functools import cached_property
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from bpinn.data.batches import Batch
from bpinn.data.module import ThermalData
from bpinn.files.writers.panel import draw_panel
from bpinn.training.module import BPINN
from bpinn.training.tracking import log_picture


def quieten_lightning() -> None:
    """Its banners and hints are not for someone who did not call it."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", "Grad strides do not match")  # of 1 × 1 kernels, where they are moot


class Progress(Callback):
    """Averages each term of the loss between reports, and validates now and then.

    Validation is run from here so that a checkpoint always holds the validation of its own step.
    """

    def __init__(self, data: ThermalData) -> None:
        self.data = data
        self.recent: list[dict[str, torch.Tensor]] = []

    @cached_property
    def frames(self) -> list[Batch]:
        return self.data.whole_frames("validation")

    def __setstate__(self, state: dict[str, Any]) -> None:
        quieten_lightning()  # this is a DDP worker, before it announces itself
        self.__dict__.update(state)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        module = cast(BPINN, pl_module)
        hidden = not (module.settings.progress_bar and trainer.is_global_zero)
        self.bar = tqdm(
            desc="training",
            total=trainer.max_steps,
            initial=trainer.global_step,
            disable=hidden,
            mininterval=1,
        )
        self.bar_step = trainer.global_step
        if module.tracks_best and not module.best and self.frames:  # what fine-tuning has to beat
            module.validation(self.frames)
        self.started = time.perf_counter() - (module.history[-1]["seconds"] if module.history else 0)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any) -> None:
        module, step = cast(BPINN, pl_module), trainer.global_step
        self.recent.append(outputs["terms"])
        if step == self.bar_step:  # gradients are still being accumulated
            return
        self.bar_step = step
        self.bar.update()
        validating = step % module.settings.validate_every == 0 or step == trainer.max_steps
        if not (validating or step % module.settings.log_every == 0):
            return
        means = {name: torch.stack([terms[name] for terms in self.recent]).mean() for name in self.recent[0]}
        row = {f"loss/{name}": float(trainer.strategy.reduce(mean)) for name, mean in means.items()}
        row["loss/total"] = sum(row.values())
        self.recent.clear()
        row |= module.last_step
        if validating and self.frames:
            figures, pictures = module.validation(self.frames)
            row |= figures
            for logger in trainer.loggers:
                log_picture(logger, "validation", draw_panel(pictures, self.data.source.unit_shown), step)
            self.bar.set_postfix_str(f"validation error {row['validation/error_db']:.2f} dB", refresh=False)
        module.history.append({"step": step, "seconds": time.perf_counter() - self.started, **row})
        trainer.callback_metrics.update({name: torch.tensor(value) for name, value in row.items()})
        for logger in trainer.loggers:
            logger.log_metrics(row, step)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()
