"""A config, checked and turned into objects; then trained, calibrated and tested."""

import multiprocessing
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessException

from bpinn.bayes.losses import Loss, pretend_batch
from bpinn.bayes.priors import Prior
from bpinn.data.batches import Batch
from bpinn.data.generated import GaussianField
from bpinn.data.independence import independent_groups
from bpinn.data.module import DataSettings, ThermalData
from bpinn.errors import InputError, RunError, blame
from bpinn.evaluation.regions import extreme_stretches
from bpinn.evaluation.scoring import Evaluation, evaluate
from bpinn.evaluation.shift import scores_under_shift
from bpinn.evaluation.trials import calibrate, trials
from bpinn.evaluation.yardstick import distance_from_posterior
from bpinn.files.run_folder import RunFolder
from bpinn.inference.legacy.files import specialist_of
from bpinn.inference.legacy.networks import make_legacy
from bpinn.inference.models.file import load_model
from bpinn.inference.models.model import Model
from bpinn.networks import Measurement
from bpinn.registry import construct
from bpinn.training.camera_files import read_camera_files
from bpinn.training.checkpoints import AtomicCheckpointIO, Checkpoints, read_checkpoint
from bpinn.training.draw_examples import example_of
from bpinn.training.draw_fitting import fit_sampler
from bpinn.training.interrupts import Interrupted, StopRequests
from bpinn.training.module import BPINN, CHECKPOINT_VERSION
from bpinn.training.progress import Progress, quieten_lightning
from bpinn.training.settings import LoggerSettings, RunSettings, TrainerSettings

STEPS_PER_DRAW_EXAMPLE, MOST_DRAW_EXAMPLES = 3, 2400
STEPS_PER_PEAK_IMAGE = 8  # of draw_steps, for each image on which the extremes of boxes are calibrated
MEASUREMENTS_FITTED = 200  # by a UQ method that is fitted after training


class Experiment:
    """Building one checks every setting, and does no other work.

    Attributes:
        config: The config with its files read in: a PSF, and the network of an `init` model.
        caveats: The assumptions of the loss that the noise breaks.
    """

    def __init__(self, config: dict[str, Any], folder: RunFolder | None = None) -> None:
        """If the run in `folder` has a checkpoint, it no longer needs its `init`."""
        self.config = config = deepcopy(config)
        self.run = construct(RunSettings, "", config)
        self.trainer = construct(TrainerSettings, "trainer", config["trainer"])
        self.logger = construct(LoggerSettings, "logger", config["logger"])
        data = construct(DataSettings, "data", config["data"])
        for name in ("batch_size", "unlabelled_batch_size"):
            if getattr(data, name) % self.trainer.devices:
                raise InputError(f"data.{name} must be a multiple of trainer.devices")
        read_camera_files(config["task"])
        for key in ("truths", "observations"):  # so that a run resumes from any directory
            if isinstance(data.source.get(key), str):
                data.source[key] = str(Path(data.source[key]).absolute())
        self.model = self._initial_model(folder if folder and folder.checkpoint.exists() else None)
        self.loss = Loss.build("loss", config["loss"])
        priors = Prior.build_each("prior", config["prior"])
        self.module = BPINN(self.model, self.loss, priors, self.trainer, self.run.seed)
        self.caveats = self.loss.caveats(self.model.task.camera.noise, data.labelled_fraction < 1)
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
        done = read_checkpoint(folder.checkpoint)["global_step"] if folder.checkpoint.exists() else 0
        if done < self.trainer.steps:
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
        if checkpoint["global_step"] < self.trainer.steps:  # only a worker got the signal
            raise Interrupted(stops.requeue_signal or signal.SIGTERM)
        self.module.on_load_checkpoint(checkpoint)
        self.module.load_state_dict(checkpoint["state_dict"])
        self.model.to(self.trainer.device)

    def calibrate(self) -> None:
        """The UQ method's own fitting, if it has any, and the pixel intervals."""
        model, precision = self.model, self.trainer.precision
        if not model.method.has_variance:
            return
        model.method.eval()
        model.method.fit(self._training_measurements(), sum(self.data.pixels))
        observed = self.data.whole_frames("calibration")
        torch.manual_seed(self.run.seed)
        batches = [self._with_truth(batch) for batch in observed]
        groups = independent_groups(self.data.records["calibration"])
        model.calibration = calibrate(model, batches, observed[0].label is not None, precision, groups)

    def fit_draws(self) -> None:
        """After `calibrate`, since draws start from the intervals."""
        model, precision = self.model, self.trainer.precision
        if model.calibration and (steps := self.trainer.draw_steps):
            frames = self.data.training_frames(min(steps // STEPS_PER_DRAW_EXAMPLE + 1, MOST_DRAW_EXAMPLES))
            generator = torch.Generator().manual_seed(self.run.seed)
            found = trials(model, map(self._with_truth, frames), precision)
            examples = (example_of(trial, generator) for trial in found)
            model.sampler = fit_sampler(examples, model.calibration, steps, self.run.seed, precision)
            observed = self.data.whole_frames("calibration")
            if observed[0].label is not None:  # stand-ins are too smooth to say how high a peak may be
                some = islice(trials(model, observed, precision), steps // STEPS_PER_PEAK_IMAGE + 1)
                model.sampler.peak_head.stretches = extreme_stretches(some)

    def test(self) -> Evaluation:
        """Runs in one process, so that each image counts once however many devices trained."""
        batches = self.data.whole_frames("test")
        evaluation = evaluate(self.model, batches, self.run.baselines, self.trainer.precision)
        if isinstance(self.data.source, GaussianField):
            evaluation.scores["exact_posterior"] = distance_from_posterior(
                self.model, batches, self.data.source
            )
        records = self.data.records["test"]
        evaluation.scores |= scores_under_shift(self.model, records, self.run.seed, self.trainer.precision)
        return evaluation

    def _training_measurements(self) -> Iterator[Measurement]:
        for batch in self.data.training_frames(MEASUREMENTS_FITTED):
            camera, observed = batch.camera, batch.observed.to(self.model.device)
            yield self.module.measurement(camera, observed, camera.noise.level)

    def _with_truth(self, batch: Batch) -> Batch:
        """Without labels, shrunken restorations stand in."""
        if batch.label is not None:
            return batch
        found = trials(self.model, [batch], self.trainer.precision)
        return pretend_batch(batch, torch.cat([trial.posterior.prediction.mean for trial in found]))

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
        if start is not None:
            # A kernel estimator, or a part of one, can be in one and not in the other.
            model.method.load_state_dict(start.method.state_dict(), strict=False)
        return model

    def _lightning_trainer(self, folder: RunFolder, logger: Logger | None, stops: StopRequests) -> Trainer:
        quieten_lightning()
        # Spawned workers do not replay the command line, so DDP also works inside a sweep. Naming the
        # environment stops Lightning from mistaking a Slurm job of a sweep for one rank of many.
        strategy = DDPStrategy(start_method="spawn") if self.trainer.devices > 1 else "auto"
        return Trainer(
            accelerator=self.trainer.device.type,
            devices=self.trainer.devices,
            strategy=strategy,
            plugins=[AtomicCheckpointIO(), LightningEnvironment()],
            max_steps=self.trainer.steps,
            logger=logger or False,
            callbacks=[Progress(self.data), Checkpoints(folder, self.trainer.checkpoint_every, stops)],
            default_root_dir=folder.path,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
        )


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
