"""The dashboard of a training run, and the facts that make a run repeatable."""

import io
import logging
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np
from lightning import Trainer
from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.utilities import rank_zero_only
from PIL import Image

from bpinn.errors import InputError, RunError, explain
from bpinn.files.run_folder import RunFolder, flatten
from bpinn.models.file import FILE_NAME
from bpinn.training.settings import LoggerSettings

CHECKOUT = Path(__file__).parents[3]  # if bpinn runs from one; otherwise the working directory counts
PACKAGES = ("bpinn", "torch", "lightning", "hydra-core", "torchmetrics", "wandb", "numpy", "scipy", "pillow")


class _Logger(WandbLogger):
    """W&B's own step is the training's, so that a resumed part goes on where the last one stopped."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.experiment.log({**metrics, "trainer/global_step": step}, step=step)


def quieten_lightning() -> None:
    """Its banners and hints are not for someone who did not call it."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", "Grad strides do not match")  # of 1 × 1 kernels, where they are moot


def is_logged(trainer: Trainer, step: int) -> bool:
    every: int = trainer.log_every_n_steps  # type: ignore[attr-defined]
    return step == trainer.max_steps or bool(every and step % every == 0)


def open_logger(
    settings: LoggerSettings, folder: RunFolder, validation_kind: str
) -> AbstractContextManager[Logger]:
    if settings.name == "wandb":
        return _wandb_logger(settings, folder, validation_kind)
    if settings.name == "tensorboard":
        return _tensorboard_logger(folder)
    return nullcontext(DummyLogger())  # some callbacks need one


@rank_zero_only
def log_picture(logger: Logger, name: str, png: Callable[[], bytes], step: int) -> None:
    if isinstance(logger, DummyLogger):
        return
    picture = Image.open(io.BytesIO(png()))
    if isinstance(logger, TensorBoardLogger):
        logger.experiment.add_image(name, np.array(picture.convert("RGB")), step, dataformats="HWC")
    elif isinstance(logger, WandbLogger):
        import wandb

        logger.experiment.log({name: wandb.Image(picture)}, step=step, commit=False)


@contextmanager
def _tensorboard_logger(folder: RunFolder) -> Iterator[Logger]:
    try:
        logger = TensorBoardLogger(folder.path, name="", version="", default_hp_metric=False)
    except ModuleNotFoundError:
        raise InputError(
            "logger=tensorboard needs the extra bpinn[tensorboard]: pip install tensorboard"
        ) from None
    try:
        yield logger
    finally:
        logger.finalize("finished")


@contextmanager
def _wandb_logger(settings: LoggerSettings, folder: RunFolder, validation_kind: str) -> Iterator[WandbLogger]:
    """Open the folder's W&B run, which a resumed run continues, and always close it."""
    import wandb

    record, config = folder.record(), folder.config()
    facts = {"prior.names": "+".join(config["prior"]) or "none", "validation_kind": validation_kind}
    try:
        mode = _mode(settings)
        run = wandb.init(
            project=settings.project,
            entity=settings.entity,
            group=settings.group or record["sweep"],
            name=folder.path.name,
            id=record["id"],
            resume="allow",
            mode=mode,
            dir=folder.path,
            config=flatten(config) | facts,
            settings=wandb.Settings(console="off", silent=mode != "online"),
        )
        run.define_metric("*", step_metric="trainer/global_step")
        exit_code = 1
        try:
            yield _Logger(experiment=run, log_model=False, save_dir=folder.path)
            exit_code = 0
        finally:
            run.finish(exit_code)
    except wandb.Error as error:
        raise RunError(f"W&B failed ({explain(error)}); logger=csv runs without it") from error


def publish(logger: Logger, settings: LoggerSettings, folder: RunFolder, steps: int) -> None:
    """Send a finished run's figures, pictures and, on request, its model."""
    for path in sorted(folder.path.glob("*.png")):
        log_picture(logger, path.stem, path.read_bytes, steps + 1)
    metrics = folder.metrics()
    figures = flatten({section: metrics.get(section, {}) for section in ("test", "unknowns")}, "/")
    figures = {name: value for name, value in figures.items() if value is not None}
    if isinstance(logger, TensorBoardLogger):
        logger.log_hyperparams(flatten(folder.config()), figures, steps + 1)
    elif isinstance(logger, WandbLogger):
        logger.experiment.summary.update(figures)
        logger.experiment.log(_tables(folder, metrics["reliability"]), step=steps + 1)
        if settings.log_model:
            logger.experiment.log_artifact(folder.path / FILE_NAME, f"model-{logger.experiment.id}", "model")


def _tables(folder: RunFolder, reliability: dict[str, list[float]]) -> dict[str, Any]:
    """W&B overlays a chart that is made from a table, for all the runs that have it."""
    import wandb

    tables: dict[str, Any] = {}
    if reliability:
        curves = wandb.Table(["promised", "raw", "calibrated"])
        for row in zip(*(reliability[name] for name in ("levels", "raw", "calibrated")), strict=True):
            curves.add_data(*row)
        tables["reliability_curve"] = wandb.plot.line(curves, "promised", "calibrated", title="Reliability")
    if rows := folder.image_rows():
        tables["scores"] = wandb.Table(list(rows[0]), [list(row.values()) for row in rows])
    return tables


def provenance() -> dict[str, Any]:
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in PACKAGES}
    commit = None
    with suppress(OSError, subprocess.SubprocessError):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        commit = subprocess.run(
            command,
            cwd=CHECKOUT if (CHECKOUT / ".git").exists() else None,
            capture_output=True,
            text=True,
            timeout=10,
            check=True,
        ).stdout.strip()
    return {"versions": versions, "git_commit": commit}


def _mode(settings: LoggerSettings) -> Literal["online", "offline", "disabled"]:
    """Of the config and WANDB_MODE, the one that sends less wins."""
    asked = os.environ.get("WANDB_MODE", "").lower()
    if asked == "disabled":
        return "disabled"
    if asked in ("offline", "dryrun") or settings.mode == "offline":
        return "offline"
    if _has_key():
        return "online"
    print("warning: no W&B key (run `wandb login`), so this run is logged offline", file=sys.stderr)
    return "offline"


def _has_key() -> bool:
    """Without a key W&B would wait at a prompt. Neither call contacts the server."""
    import wandb

    wandb.setup(wandb.Settings(silent=True))
    return wandb.login(prompt=False, verify=False)
