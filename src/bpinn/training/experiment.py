"""A config, checked and turned into the public DataModule, the LightningModule and a Trainer."""

import multiprocessing
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from torch.multiprocessing.spawn import ProcessException

from bpinn.data.module import DataSettings, ThermalDataModule
from bpinn.data.source import FOLDERS
from bpinn.errors import InputError, RunError, explain
from bpinn.evaluation.scoring import Evaluation
from bpinn.files.run_folder import RunFolder
from bpinn.networks.foreign import WEIGHTS
from bpinn.plugins import built_from
from bpinn.registry import construct
from bpinn.training.callbacks import History, KeepBest, Progress
from bpinn.training.checkpoints import AtomicCheckpointIO, Checkpoints, read_checkpoint
from bpinn.training.interrupts import Interrupted, StopRequests
from bpinn.training.module import BPINNModule
from bpinn.training.settings import LoggerSettings, RunSettings, TrainerSettings
from bpinn.training.tracking import quieten_lightning


class Experiment:
    """Building one checks every setting, and does no other work.

    Attributes:
        config: The config with its files read in: a PSF, and the network of an `init` model.
        validation: The figures of the model's weights, once it is trained.
    """

    def __init__(self, config: dict[str, Any], folder: RunFolder | None = None) -> None:
        """If the run in `folder` has a checkpoint, it no longer needs the weights that it began with."""
        self.config = config = deepcopy(config)
        self.validation: dict[str, float] = {}
        self.run = run = construct(RunSettings, "", config)
        self.trainer = trainer = TrainerSettings.of(config["trainer"])
        self.logger = construct(LoggerSettings, "logger", config["logger"])
        self.data = _data_module(config, trainer.devices)
        config["task"], init = self.data.task_settings, run.init
        network = config["network"]
        if folder and folder.checkpoint.exists():
            config |= {section: folder.config()[section] for section in ("network", "uq") if init}
            network, init = {key: value for key, value in config["network"].items() if key != WEIGHTS}, None
        self.module = BPINNModule(
            self.data,
            network,
            uq=config["uq"],
            loss=run.loss,
            prior=run.prior,
            optimizer=run.optimizer,
            scheduler=run.scheduler,
            learning_rate=trainer.learning_rate,
            weight_decay=trainer.weight_decay,
            precision=trainer.precision,
            frozen=trainer.frozen,
            init=init,
            baselines=run.baselines,
            denoiser=built_from("denoiser", run.denoiser, torch.nn.Module).eval() if run.denoiser else None,
        )
        self.model = self.module.model
        config |= {section: self.model.settings[section] for section in ("network", "uq") if init}
        self.history, self.keeper = History(self.data.source.unit_shown), KeepBest()
        self.callbacks: list[Callback] = [
            built_from(f"callbacks.{name}", own, Callback) for name, own in (run.callbacks or {}).items()
        ]

    @cached_property
    def warnings(self) -> list[str]:
        """What the loss assumes in vain, and what is wrong with the data, which this loads."""
        self.module.find_unknowns(self.data)
        caveats = self.module.loss.caveats(self.model.task.camera.noise, self.data.settings.labels_only_some)
        return [
            *caveats,
            *self.model.method.caveats(),
            *self.data.warnings(),
            *self.module.hierarchy.warnings(),
        ]

    @property
    def validation_kind(self) -> str:
        """What the validation error is measured against. Errors of two kinds cannot be compared."""
        return "truth" if self.module.loss.uses_labels else "stand-in"

    def fit(self, folder: RunFolder, logger: Logger, stops: StopRequests) -> None:
        """Train from the folder's checkpoint, if it has one, and take on the final weights."""
        earlier = folder.checkpoint if folder.checkpoint.exists() else None
        if not (earlier and self._is_complete(read_checkpoint(earlier))):
            stops.patient = True
            try:
                with _spawning(), _lightnings_errors():
                    self._trainer(folder, logger, stops).fit(
                        self.module, datamodule=self.data, ckpt_path=earlier
                    )
            except ProcessException as error:  # a DDP worker's traceback ends with the cause
                if stops.received is None:
                    cause = str(error).strip().splitlines()[-1]
                    raise RunError(cause.removeprefix("bpinn.errors.")) from error
            finally:
                stops.patient = False
                stops.listen()
        if stops.received is not None:
            raise Interrupted(stops.received)
        checkpoint = read_checkpoint(folder.checkpoint)
        if not self._is_complete(checkpoint):  # only a worker got the signal
            raise Interrupted(stops.requeue_signal or signal.SIGTERM)
        self.module.on_load_checkpoint(checkpoint)
        self.module.load_state_dict(checkpoint["state_dict"])
        for callback in (self.history, self.keeper):
            callback.load_state_dict(checkpoint["callbacks"].get(callback.state_key, {}))
        self.module.to(self.trainer.device)
        self.validation = self.history.last_validation

    def keep_best(self) -> str | None:
        """Take on the best weights if that was asked for, or if fine-tuning did harm, with a warning."""
        best, last, warning = self.keeper.best, self.validation.get("error_db"), None
        if last is None or not best:
            return None
        if self.run.init is not None and last > best["first_error_db"]:
            warning = (
                f"fine-tuning ended {last - best['first_error_db']:.2f} dB worse in validation than it "
                f"began, so the model has the weights of step {best['step']}; try a lower "
                "trainer.learning_rate, or more data"
            )
            self.warnings.append(warning)
        if warning or self.trainer.keep_best:
            self.model.method.load_state_dict(best["weights"])
            self.validation = {"error_db": best["error_db"]} | best.get("figures", {})
        return warning

    def test(self) -> Evaluation:
        """In one process, so that each image counts once however many devices trained."""
        quiet: dict[str, Any] = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False}
        quieten_lightning()
        tester = Trainer(
            accelerator=self.trainer.device.type, devices=1, plugins=[LightningEnvironment()], **quiet
        )
        tester.test(self.module, datamodule=self.data, verbose=False)
        return self.module.evaluation or Evaluation(self.model)

    def _is_complete(self, checkpoint: dict[str, Any]) -> bool:
        return bool(checkpoint["global_step"] >= self.trainer.steps or checkpoint["bpinn"].get("is_complete"))

    def _trainer(self, folder: RunFolder, logger: Logger, stops: StopRequests) -> Trainer:
        quieten_lightning()
        settings, keeps_best = self.trainer, bool(self.trainer.keep_best or self.run.init)
        ours = [self.history, *[self.keeper] * keeps_best, *[Progress()] * settings.progress_bar]
        return Trainer(
            # Or Lightning would mistake a Slurm job of a sweep for one rank of many.
            plugins=[AtomicCheckpointIO(), LightningEnvironment()],
            logger=logger,
            callbacks=[*self.callbacks, *ours, Checkpoints(folder, settings, self.history, stops)],
            default_root_dir=folder.path,
            **settings.for_lightning(validates_first=keeps_best),
        )


def _data_module(config: dict[str, Any], devices: int) -> ThermalDataModule:
    data = construct(DataSettings, "data", config["data"])
    for name in ("batch_size", "unlabelled_batch_size"):
        if getattr(data, name) % devices:
            raise InputError(f"data.{name} must be a multiple of trainer.devices")
    for paths in (data.source, *(part for part in data.source.values() if isinstance(part, dict))):
        for key in (key for key in FOLDERS if isinstance(paths.get(key), str)):
            paths[key] = str(Path(paths[key]).absolute())  # so that a run resumes from any directory
    keys = asdict(data)
    keys["unknowns"] = config.get("unknowns")
    return ThermalDataModule(task=config["task"], data_seed=keys.pop("seed"), seed=config["seed"], **keys)


@contextmanager
def _lightnings_errors() -> Iterator[None]:
    """It raises these types for a setting or a callback that does not suit the run."""
    try:
        yield
    except (MisconfigurationException, TypeError, ValueError, RuntimeError, AssertionError) as error:
        innermost = error.__traceback__
        while innermost and innermost.tb_next:
            innermost = innermost.tb_next
        if not (innermost and innermost.tb_frame.f_globals["__name__"].startswith("lightning")):
            raise
        raise InputError(f"Lightning refuses the trainer or a callback ({explain(error)})") from error


@contextmanager
def _spawning() -> Iterator[None]:
    """A spawned process adopts its parent's start method, and joblib's is one that it cannot find."""
    earlier = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(earlier, force=True)
