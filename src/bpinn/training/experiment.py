"""A config, checked and turned into objects; then trained, calibrated and tested."""

import multiprocessing
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessException

from bpinn.bayes.losses import Loss
from bpinn.bayes.priors import Prior
from bpinn.data.folder import SIDES
from bpinn.data.generated import GaussianField
from bpinn.data.module import DataSettings, ThermalData
from bpinn.data.source import Source
from bpinn.errors import InputError, RunError, blame, explain
from bpinn.evaluation.exact_posterior import distance_from_posterior
from bpinn.evaluation.scoring import Evaluation, evaluate
from bpinn.evaluation.shift import scores_under_shift
from bpinn.files.run_folder import RunFolder
from bpinn.models.legacy.files import specialist_of
from bpinn.models.legacy.networks import make_legacy
from bpinn.models.file import load_model
from bpinn.models.model import Model
from bpinn.networks.foreign import WEIGHTS, Foreign
from bpinn.plugins import built_from
from bpinn.registry import construct
from bpinn.training import finishing, stopping  # noqa: F401  (so that a resumed run finds its callback)
from bpinn.training.camera_files import read_camera_files
from bpinn.training.checkpoints import AtomicCheckpointIO, Checkpoints, read_checkpoint
from bpinn.training.interrupts import Interrupted, StopRequests
from bpinn.training.module import BPINN, CHECKPOINT_VERSION
from bpinn.training.non_blind import absorb_kernel_estimator
from bpinn.training.progress import Progress, quieten_lightning
from bpinn.training.settings import LoggerSettings, RunSettings, TrainerSettings

ROUNDING_NOISE = {"counts": 0.29, "K": 0.01}


class Experiment:
    """Building one checks every setting, and does no other work.

    Attributes:
        config: The config with its files read in: a PSF, and the network of an `init` model.
        caveats: The assumptions of the loss that the noise breaks.
        validation_error_db: Of the model's weights, once it is trained.
    """

    validation_error_db: float | None = None

    def __init__(self, config: dict[str, Any], folder: RunFolder | None = None) -> None:
        """If the run in `folder` has a checkpoint, it no longer needs its `init`."""
        self.config = config = deepcopy(config)
        self.run = construct(RunSettings, "", config)
        self.trainer = TrainerSettings.of(config["trainer"])
        self.logger = construct(LoggerSettings, "logger", config["logger"])
        data = construct(DataSettings, "data", config["data"])
        for name in ("batch_size", "unlabelled_batch_size"):
            if getattr(data, name) % self.trainer.devices:
                raise InputError(f"data.{name} must be a multiple of trainer.devices")
        read_camera_files(config["task"])
        for paths in (data.source, *(part for part in data.source.values() if isinstance(part, dict))):
            for key in SIDES:  # so that a run resumes from any directory
                if isinstance(paths.get(key), str):
                    paths[key] = str(Path(paths[key]).absolute())
        if config["task"].get("noise_kelvin", 0) is None:
            config["task"]["noise_kelvin"] = ROUNDING_NOISE[Source.build("data.source", data.source).unit]
        self.model = self._initial_model(folder if folder and folder.checkpoint.exists() else None)
        self.loss = Loss.build("loss", config["loss"])
        priors = Prior.build_each("prior", config["prior"])
        self.module = BPINN(
            self.model, self.loss, priors, self.trainer, self.run.seed, self.run.optimizer, self.run.scheduler
        )
        self.module.tracks_best |= self.run.init is not None
        self.callbacks = [
            built_from(f"callbacks.{name}", own, Callback) for name, own in (self.run.callbacks or {}).items()
        ]
        self.denoiser = (
            built_from("denoiser", self.run.denoiser, torch.nn.Module).eval() if self.run.denoiser else None
        )
        self.caveats = self.loss.caveats(self.model.task.camera.noise, data.labelled_fraction < 1)
        if self.model.method.members[0].network.is_complete and self.config["uq"].get("layers") == "last":
            self.caveats.append(
                "this network is left as it is, so uq.layers=last drops nothing; its error is learned"
            )
        uses = self.loss.uses_labels, self.loss.uses_observations
        self.data = ThermalData(data, self.model.task, self.run.seed, *uses, self.model.method.member_count)

    @cached_property
    def warnings(self) -> list[str]:
        """The caveats, and what is wrong with the data, which this loads."""
        return [*self.caveats, *self.data.warnings()]

    @property
    def validation_kind(self) -> str:
        """What the validation error is measured against. Errors of two kinds cannot be compared."""
        return "truth" if self.loss.uses_labels else "stand-in"

    def fit(self, folder: RunFolder, logger: Logger | None, stops: StopRequests) -> None:
        """Train from the folder's checkpoint, if it has one, and take on the final weights."""
        self.module.pixels = self.data.pixels
        done = folder.checkpoint.exists()
        if not (done and self._is_complete(read_checkpoint(folder.checkpoint))):
            trainer = self._lightning_trainer(folder, logger, stops)
            stops.patient = True
            try:
                with _spawning():
                    trainer.fit(
                        self.module, datamodule=self.data, ckpt_path=folder.checkpoint if done else None
                    )
            except ProcessException as error:  # a DDP worker's traceback ends with the cause
                if stops.received is None:
                    raise RunError(
                        str(error).strip().splitlines()[-1].removeprefix("bpinn.errors.")
                    ) from error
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
        self.model.to(self.trainer.device)
        errors = [row[key] for row in self.module.history if (key := "validation/error_db") in row]
        self.validation_error_db = errors[-1] if errors else None

    def keep_best(self) -> str | None:
        """Take on the best weights if that was asked for, or if fine-tuning did harm, with a warning."""
        best, last, warning = self.module.best, self.validation_error_db, None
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
            self.validation_error_db = best["error_db"]
        return warning

    def calibrate(self) -> None:
        finishing.calibrate(self.model, self.data, self.module)

    def fit_draws(self) -> None:
        finishing.fit_draws(self.model, self.data, self.module, self.trainer.draw_steps)

    def test(self) -> Evaluation:
        """Runs in one process, so that each image counts once however many devices trained."""
        batches = self.data.whole_frames("test")
        evaluation = evaluate(
            self.model,
            batches,
            self.run.baselines,
            self.trainer.precision,
            unit=self.data.source.unit,
            denoiser=self.denoiser,
        )
        if isinstance(self.data.source, GaussianField):
            evaluation.scores["exact_posterior"] = distance_from_posterior(
                self.model, batches, self.data.source
            )
        records = self.data.records["test"]
        evaluation.scores |= scores_under_shift(
            self.model, records, self.data.data_seed, self.trainer.precision
        )
        return evaluation

    def _is_complete(self, checkpoint: dict[str, Any]) -> bool:
        return bool(checkpoint["global_step"] >= self.trainer.steps or checkpoint["bpinn"].get("ended_early"))

    def _initial_model(self, resumed: RunFolder | None) -> Model:
        start = None
        if self.run.init is not None:
            if resumed is None:
                with blame("init: "):
                    start = _load_init(self.run.init, blind=self.config["task"].get("blind") is not None)
            saved = start.settings if start else resumed.config() if resumed else {}
            self.config |= {section: saved[section] for section in ("network", "uq")}
        torch.manual_seed(self.run.seed)
        model = Model.build(self.config)
        if resumed and read_checkpoint(resumed.checkpoint)["bpinn"]["format"] < CHECKPOINT_VERSION:
            make_legacy(model)
        if (weights := self.config["network"].get(WEIGHTS)) and not (resumed or start):
            for member in model.method.members:
                cast(Foreign, member.network).load_weights(Path(weights))
        if start is not None:
            # A kernel estimator, or a part of one, can be in one and not in the other.
            model.method.load_state_dict(start.method.state_dict(), strict=False)
            if start.task.blind and not (model.task.blind or start.is_legacy):
                absorb_kernel_estimator(model, start)
        return model

    def _lightning_trainer(self, folder: RunFolder, logger: Logger | None, stops: StopRequests) -> Trainer:
        quieten_lightning()
        # Spawned workers do not replay the command line, so DDP also works inside a sweep. Naming the
        # environment stops Lightning from mistaking a Slurm job of a sweep for one rank of many.
        strategy = DDPStrategy(start_method="spawn") if self.trainer.devices > 1 else "auto"
        usual = {"strategy": strategy, "enable_progress_bar": False, "enable_model_summary": False}
        checkpoints = Checkpoints(folder, self.trainer.checkpoint_every, stops)
        try:
            return Trainer(
                accelerator=self.trainer.device.type,
                devices=self.trainer.devices,
                plugins=[AtomicCheckpointIO(), LightningEnvironment()],
                max_steps=self.trainer.steps,
                logger=logger or False,
                callbacks=[Progress(self.data), *self.callbacks, checkpoints],
                default_root_dir=folder.path,
                enable_checkpointing=any(isinstance(one, Checkpoint) for one in self.callbacks),
                **usual | {"use_distributed_sampler": False} | self.trainer.lightning,  # type: ignore[arg-type]
            )
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: Lightning refuses its settings ({explain(error)})") from error


@contextmanager
def _spawning() -> Iterator[None]:
    """A spawned process adopts its parent's start method, and joblib's is one that it cannot find."""
    earlier = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(earlier, force=True)


def _load_init(init: str, blind: bool) -> Model:
    model = load_model(None if init == "shipped" else init)
    if not blind and (specialist := specialist_of(model)):
        return specialist
    if blind != bool(model.task.blind) and not model.takes_psf_prior:
        kinds = ("is told its camera", "is blind")
        raise InputError(f"{init}: this model {kinds[not blind]}, but the task needs one that {kinds[blind]}")
    return model
