"""The LightningModule, which joins a model, a loss and priors. Hydra builds this same class."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn

from bpinn import migrations
from bpinn.bayes.losses import Loss, Terms
from bpinn.bayes.priors import ImagePrior, Prior, WeightPrior
from bpinn.bayes.pseudo_labels import shrunk_as_labels
from bpinn.data.batches import Batch
from bpinn.data.module import Step, ThermalDataModule
from bpinn.errors import InputError, RunError, check_choice, check_range
from bpinn.evaluation.baselines import USUAL_BASELINES, check_baselines
from bpinn.evaluation.metrics import Protocol, are_eight_bit
from bpinn.evaluation.scoring import Evaluation, mean_of, validation_figures
from bpinn.evaluation.trials import trials
from bpinn.files.run_folder import flatten
from bpinn.models.model import Model
from bpinn.networks import Measurement
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.networks.foreign import WEIGHTS
from bpinn.networks.precision import PRECISIONS, autocast, tf32, uses_bf16
from bpinn.physics.task import Task
from bpinn.physics.unknowns import with_values
from bpinn.registry import as_entries, as_settings
from bpinn.training import finishing
from bpinn.training.hierarchy import Hierarchy
from bpinn.training.recipe import Optimizer, Scheduler
from bpinn.training.starting import starting_model
from bpinn.training.tracking import is_logged
from bpinn.uncertainty.method import kernels

CHECKPOINT_VERSION = 3
Settings = dict[str, Any] | str


class BPINNModule(LightningModule):
    """A network with a loss, priors and a UQ method. It minimises −ln posterior for each training pixel.

    A component is a name, its settings as in conf/ such as `{"name": "unet", "channels": 16}`, or an object.
    The defaults are those of `python train.py`. After training, `calibrated` gives the model.

    Parameters
    ----------
    data : ThermalDataModule
        Or the settings of its task, as a checkpoint has them.
    network : nn.Module, dict or str
        One of bpinn's, or any module that maps images (batch, 1, rows, columns) to ones of the same or the
        right larger size. A module is trained in place, on the device that it is on or the Trainer's.
    arguments : dict, optional
        Those that built the module. A model that they do not build again cannot be saved.
    value_range : list[float], optional
        The signals that the module sees as 0 and 1. By default, each frame's own extremes.
    uq, loss, optimizer, scheduler : dict or str
        By default, the loss is supervised if there are truths.
    prior : dict, str or list, optional
        One or several.
    learning_rate : float, optional
        By default, the optimizer's own.
    weight_decay, precision, frozen
        As the keys of `trainer` in a config.
    init : path, optional
        A model to go on from, or "shipped". Its network and its UQ method are used.
    baselines : list of str
        With the `denoiser` of "plug_and_play", what `Trainer.test` also scores.

    Examples
    --------
    >>> import bpinn
    >>> data = bpinn.ThermalDataModule({"downsample": {"factor": 2}}, noise_kelvin=0.1)
    >>> module = bpinn.BPINNModule(data, "unet", prior=["tv", "weights"], uq="ensemble")

    `lightning.Trainer(max_steps=4000).fit(module, data)` then trains it.
    """

    def __init__(
        self,
        data: ThermalDataModule | dict[str, Any],
        network: nn.Module | Settings | None = None,
        *,
        arguments: dict[str, Any] | None = None,
        value_range: list[float] | None = None,
        uq: Settings | None = None,
        loss: Settings | None = None,
        prior: Prior | Settings | Sequence[Prior | Settings] | None = None,
        optimizer: Settings | None = None,
        scheduler: Settings | None = None,
        learning_rate: float | None = None,
        weight_decay: float = 0.0,
        precision: str = "auto",
        frozen: Sequence[str] | None = None,
        init: str | os.PathLike[str] | None = None,
        baselines: Sequence[str] = USUAL_BASELINES,
        denoiser: nn.Module | None = None,
    ) -> None:
        super().__init__()
        has_data = isinstance(data, ThermalDataModule)
        task, self.seed = (
            (data.task_settings, data.seed) if isinstance(data, ThermalDataModule) else (data, 0)
        )
        with torch.random.fork_rng([]):
            torch.manual_seed(self.seed)
            self.model = starting_model(
                task, network or "unrolled", uq or "mc_dropout", init, arguments, value_range
            )
        has_labels = cast(ThermalDataModule, data).source.has_labels if has_data else True
        loss, prior = as_settings(loss or ("supervised" if has_labels else "unsupervised")), as_entries(prior)
        self.loss, self.priors = Loss.build("loss", loss), Prior.build_each("prior", prior)
        self.hierarchy = Hierarchy(Task.build(task), prior)
        self.make_optimizer = Optimizer.build("optimizer", optimizer := as_settings(optimizer or "muon"))
        self.schedule = Scheduler.build("scheduler", scheduler := as_settings(scheduler or "trapezoid"))
        self.learning_rate = self.make_optimizer.usual_rate if learning_rate is None else learning_rate
        self.weight_decay, self.precision, self.frozen = weight_decay, precision, list(frozen or [])
        check_range("trainer.learning_rate", self.learning_rate, 1e-9)
        check_range("trainer.weight_decay", weight_decay, 0)
        check_choice("trainer.precision", precision, PRECISIONS)
        check_baselines(baselines, denoiser is not None)
        self._references = list(baselines), denoiser  # a tuple keeps the denoiser out of the weights
        self._recent: list[Terms] = []
        self._place = self.model.device
        self.evaluation: Evaluation | None = None
        self._freeze()
        self.to(self._place)
        if isinstance(data, ThermalDataModule):
            self._prepare(data)
        built = self.model.settings
        self._arguments = {
            "data": task,
            "network": {key: value for key, value in built["network"].items() if key != WEIGHTS},
            "uq": built["uq"],
            "loss": loss,
            "prior": prior,
            "optimizer": optimizer,
            "scheduler": scheduler,
            "learning_rate": self.learning_rate,
            "weight_decay": weight_decay,
            "precision": precision,
            "frozen": self.frozen,
        }

    def calibrated(self, data: ThermalDataModule, draw_steps: int = 300) -> Model:
        """The model, with intervals and draws. With no `draw_steps`, it has no draws and cannot `measure`."""
        check_range("draw_steps", draw_steps, 0)
        self.find_unknowns(data)
        if self.device.type == "cpu":  # where Lightning leaves a module when it is done
            self.to(self._place)
        with torch.inference_mode(False), torch.random.fork_rng([]):
            finishing.calibrate(self.model, data, self.precision)
            finishing.fit_draws(self.model, data, self.precision, draw_steps)
        if seen := data.seen.union(self.model.provenance.get("seen", ())):
            self.model.provenance["seen"] = sorted(seen)
        return self.model.eval()

    def find_unknowns(self, data: ThermalDataModule) -> None:
        """Those that the data show. The data module then tells the network of the camera that was found."""
        self._prepare(data)
        if self.hierarchy.unknowns:
            if not self.hierarchy.probits:
                with self._own_precision():
                    self.hierarchy.learn_from_data(data)
            self._adopt_unknowns()
            data.believed = None if self.model.task.blind else self.model.task

    def setup(self, stage: str) -> None:
        self.find_unknowns(self._data)
        self.seed = self._data.seed
        if stage == "fit" and self.trainer.max_steps < 1:
            raise InputError("the training data is endless, so give the Trainer max_steps")

    def on_train_start(self) -> None:
        self.model.calibration = self.model.sampler = None
        self.model.train()
        self._place = self.device

    def training_step(self, step: Step) -> Tensor:
        if self.hierarchy.of_weights and (not self.global_step or is_logged(self.trainer, self.global_step)):
            weights = [
                x.detach().flatten() for one in self.model.method.members for x in kernels(one).values()
            ]
            self.hierarchy.learn_from_weights(torch.cat(weights).cpu().double())
            self._adopt_unknowns()
        with self._own_precision(), tf32(self.precision):
            terms = self.terms(step)
        total = torch.stack(list(terms.values())).sum()
        if not total.isfinite():
            broken = ", ".join(name for name, term in terms.items() if not term.isfinite())
            raise RunError(f"the loss is not finite at step {step.index}, in the term(s): {broken}")
        self._recent.append({name: term.detach() for name, term in (terms | {"total": total}).items()})
        return total

    def terms(self, step: Step) -> Terms:
        # Each term of the loss, summed over the members.
        totals: Terms = {}
        method = self.model.method
        on_weights = [p for p in self.priors.values() if isinstance(p, WeightPrior)]
        for number, (member, batches) in enumerate(zip(method.members, step.batches, strict=True)):
            # The same weight samples on every device, and after a resume.
            torch.manual_seed(int(np.random.default_rng((self.seed, step.index, number)).integers(2**62)))
            parts = [(method.weight_terms(member, on_weights), 1)]
            for batch in batches:
                terms, kelvin = self._batch_terms(member, batch)
                for name, prior in self.priors.items():
                    if isinstance(prior, ImagePrior):
                        terms[f"prior_{name}"] = prior.energy(kelvin).mean()
                parts.append((terms, step.pixels[batch.label is None]))
            for terms, pixels in parts:
                for name, term in terms.items():
                    totals[name] = totals.get(name, 0) + term * (pixels / sum(step.pixels))
        return totals

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        with tf32(self.precision):
            super().backward(loss, *args, **kwargs)

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        step, trainer = self.global_step + 1, self.trainer
        if is_logged(trainer, step):
            row = {
                f"loss/{name}": torch.stack([x[name] for x in self._recent]).mean()
                for name in self._recent[0]
            }
            gradients = [weight.grad for weight in self.parameters() if weight.grad is not None]
            self.log_dict(
                row | {"gradient_norm": nn.utils.get_total_norm(gradients)}, sync_dist=True, batch_size=1
            )
            self.log_dict(flatten({"unknowns": self.model.unknowns}, "/"), batch_size=1)
            self.log("learning_rate", max(group["lr"] for group in optimizer.param_groups), batch_size=1)
            self.log("step", float(step), batch_size=1)  # Lightning's own counts from 0
            self._recent.clear()
        # Member by member and head by head, so that clipping does not tie them together.
        for member in self.model.method.members if trainer.gradient_clip_val is None else ():
            nn.utils.clip_grad_norm_([*member.network.parameters(), member.mean_head.weight], 1, foreach=True)
            for part in filter(None, (member.scale_head, member.reader)):
                nn.utils.clip_grad_norm_(part.parameters(), 1, foreach=True)

    def on_train_batch_end(self, *_: Any) -> None:
        if self.global_step == self.trainer.max_steps:  # Lightning then validates the last step too
            self.trainer.should_stop = True

    def validation_step(self, batch: Batch, batch_idx: int) -> dict[str, Tensor]:
        # Without labels, it is on pseudo-labels. It returns the pictures of the first image.
        with self._own_precision():
            batch = shrunk_as_labels(batch, (self.seed,)) if batch.label is None else batch
            found = list(trials(self.model, [batch], self.precision))
            figures = mean_of([validation_figures(trial, self.model.method.has_variance) for trial in found])
        self.log_dict(flatten({"validation": figures}, "/"), batch_size=len(found), sync_dist=True)
        if self.trainer.state.fn == "fit":
            self.log("step", float(self.global_step), batch_size=1, reduce_fx="max", sync_dist=True)
        return found[0].pictures()

    def on_test_start(self) -> None:
        self._place = self.device
        if self.model.calibration is None:
            self.calibrated(self._data)
        unit, truths = self._data.source.unit, (record.label for record in self._data.records["test"])
        protocol = Protocol(is_eight_bit=are_eight_bit(truths, unit))
        self.evaluation = Evaluation(self.model, *self._references, self.precision, None, protocol, unit=unit)

    def test_step(self, batch: Batch) -> None:
        assert self.evaluation is not None
        with self._own_precision():
            self.evaluation.add(batch)

    def on_test_epoch_end(self) -> None:
        assert self.evaluation is not None
        with self._own_precision():
            self.evaluation.extra = finishing.further_scores(self.model, self._data, self.precision)
        self.log_dict(flatten({"test": self.evaluation.scores}, "/"), sync_dist=True)

    def configure_optimizers(self) -> Any:
        bf16, steps = uses_bf16(self.device, self.precision), self.trainer.max_steps
        optimizer = self.make_optimizer(self.parameters(), self.learning_rate, self.weight_decay, bf16)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self.schedule(step, steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        has_old_layers = migrations.OLD_LAYERS in self.model.settings
        checkpoint.setdefault("bpinn", {}).update(
            {
                "format": CHECKPOINT_VERSION,
                migrations.OLD_LAYERS: has_old_layers,
                "unknowns": self.hierarchy.probits,
            }
        )
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = self._arguments

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        migrations.checkpoint(checkpoint)
        if probits := checkpoint["bpinn"].get("unknowns"):
            self.hierarchy.probits = probits
            self._adopt_unknowns()
        if checkpoint["bpinn"][migrations.OLD_LAYERS]:
            self.model.use_old_layers()
            self._freeze()

    @property
    def _data(self) -> ThermalDataModule:
        if not isinstance(data := getattr(self.trainer, "datamodule", None), ThermalDataModule):
            raise InputError("give the Trainer the ThermalDataModule itself, as in trainer.fit(module, data)")
        return data

    def _prepare(self, data: ThermalDataModule) -> None:
        loss = self.loss
        data.serve(loss.uses_labels, loss.uses_unlabelled, loss.has_data_term, self.model.method.member_count)

    def _adopt_unknowns(self) -> None:
        model, values = self.model, self.hierarchy.values
        self.priors, model.unknowns = self.hierarchy.priors(values), self.hierarchy.summaries
        if (task := with_values("task", model.settings["task"], values)) != model.settings["task"]:
            model.settings["task"], model.task = task, Task.build(task)

    @contextmanager
    def _own_precision(self) -> Iterator[None]:
        """Physics and scores run in float32, and some operators need autograd, whatever the Trainer says."""
        has_grad = torch.is_grad_enabled()
        with (
            torch.inference_mode(False),
            torch.autocast(self.device.type, enabled=False),
            torch.set_grad_enabled(has_grad),
        ):
            yield

    def _batch_terms(self, member: Estimator, batch: Batch) -> tuple[Terms, Tensor]:
        if batch.hidden is None:
            return self.loss(partial(self._restore, member), batch)

        from bpinn.bayes.camera_losses import blind_terms

        return blind_terms(self.loss, member, partial(self._draw, member), batch)

    def _restore(self, member: Estimator, batch: Batch, noise: float) -> Estimate:
        return self._draw(member, self.model.measurement(batch.camera, batch.observed, noise, batch.guide))

    def _draw(self, member: Estimator, measurement: Measurement) -> Estimate:
        with autocast(measurement.observed.device, self.precision):
            return self.model.method.draw(member, measurement)

    def _freeze(self) -> None:
        for member in self.model.method.members:
            parts = {name: part for name, part in member.named_modules() if name and name.count(".") < 2}
            for name in self.frozen:
                check_choice("trainer.frozen", name, tuple(parts))
                parts[name].requires_grad_(False)
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise InputError("trainer.frozen leaves nothing to train")
