"""The LightningModule, which joins a model, a loss and priors."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from bpinn.bayes.camera_losses import camera_terms
from bpinn.bayes.losses import Loss, Supervised, Terms
from bpinn.bayes.priors import ImagePrior, Prior, WeightPrior
from bpinn.bayes.pseudo_labels import shrunk_as_labels
from bpinn.data.batches import Batch
from bpinn.data.module import Step
from bpinn.errors import InputError, RunError, check_choice
from bpinn.models.legacy.networks import new_name, renamed
from bpinn.models.model import Model
from bpinn.networks import Measurement
from bpinn.networks.blind_measurement import BlindMeasurement
from bpinn.networks.devices import CPU
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.networks.precision import autocast, tf32, uses_bf16
from bpinn.physics.camera import Camera
from bpinn.training.recipe import Optimizer, Scheduler
from bpinn.training.settings import TrainerSettings
from bpinn.training.validation import Validation, validate

CHECKPOINT_VERSION = 2  # 1 holds the networks of model formats 1 to 3


class BPINN(LightningModule):
    """Minimises −ln posterior of the weights, divided by the number of training pixels.

    Attributes:
        pixels: How many training pixels have labels, and how many do not.
        history: The rows of history.csv so far. It travels in the checkpoint.
        best: If it `tracks_best`, the `weights`, `step` and `error_db` of the best validation,
            and `first_error_db`.
        ended_early: Whether a callback ended the training, which is then complete.
    """

    def __init__(
        self,
        model: Model,
        loss: Loss,
        priors: dict[str, Prior],
        settings: TrainerSettings,
        seed: int,
        optimizer: dict[str, Any] | None = None,
        scheduler: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.method, self.is_legacy = model.method, model.is_legacy
        self.loss, self.settings, self.seed = loss, settings, seed
        self.image_priors = {name: p for name, p in priors.items() if isinstance(p, ImagePrior)}
        self.weight_priors = [prior for prior in priors.values() if isinstance(prior, WeightPrior)]
        self.make_optimizer = Optimizer.build("optimizer", optimizer or {"name": "muon"})
        self.schedule = Scheduler.build("scheduler", scheduler or {"name": "trapezoid"})
        self.pixels, self.tracks_best, self.ended_early = (1, 0), bool(settings.keep_best), False
        self.best: dict[str, Any] = {}
        self.last_step: dict[str, float] = {}
        self.history: list[dict[str, float]] = []
        for member in self.method.members:
            _freeze(member, settings.frozen or [])

    @property
    def steps(self) -> int:
        return self.settings.steps

    def terms(self, step: Step) -> Terms:
        """Each term of the loss, summed over the members."""
        totals: Terms = {}
        for number, (member, batches) in enumerate(zip(self.method.members, step.batches, strict=True)):
            # The same weight samples on every device, and after a resume.
            torch.manual_seed(int(np.random.default_rng((self.seed, step.index, number)).integers(2**62)))
            parts = [(self.method.weight_terms(member, self.weight_priors), 1)]
            for batch in batches:
                terms, kelvin = self._batch_terms(member, batch)
                for name, prior in self.image_priors.items():
                    terms[f"prior_{name}"] = prior.energy(kelvin).mean()
                parts.append((terms, self.pixels[batch.label is None]))
            for terms, pixels in parts:
                for name, term in terms.items():
                    totals[name] = totals.get(name, 0) + term * (pixels / sum(self.pixels))
        return totals

    def restore(self, member: Estimator, camera: Camera, observed: Tensor, noise: float) -> Estimate:
        return self._draw(member, self.measurement(camera, observed, noise))

    def measurement(self, camera: Camera, observed: Tensor, noise: float) -> Measurement:
        if self.method.members[0].reader is not None:
            return BlindMeasurement(observed, camera.operator.scale)
        return measurement_of(observed, noise, camera.solver(observed))

    def _batch_terms(self, member: Estimator, batch: Batch) -> tuple[Terms, Tensor]:
        if batch.hidden is None:
            return self.loss(partial(self.restore, member), batch)
        assert isinstance(self.loss, Supervised) and member.reader is not None
        hidden, prior = batch.hidden, batch.hidden.prior if member.reader.conditioning else None
        scale, window, flaws = batch.camera.operator.scale, hidden.window, hidden.flaws
        measurement = BlindMeasurement(
            hidden.view, scale, window, flaws, True, hidden.noise, prior, focus=hidden.focus
        )
        terms, kelvin = self.loss.of_estimate(batch, self._draw(member, measurement))
        return terms | camera_terms(batch, measurement.read_by(member.reader)), kelvin

    def _draw(self, member: Estimator, measurement: Measurement) -> Estimate:
        with autocast(measurement.observed.device, self.settings.precision):
            return self.method.draw(member, measurement)

    def training_step(self, step: Step) -> dict[str, Any]:
        with tf32(self.settings.precision):
            terms = self.terms(step)
        total = torch.stack(list(terms.values())).sum()
        if not total.isfinite():
            broken = ", ".join(name for name, term in terms.items() if not term.isfinite())
            raise RunError(f"the loss is not finite at step {step.index}, in the term(s): {broken}")
        return {"loss": total, "terms": {name: term.detach() for name, term in terms.items()}}

    @torch.no_grad()
    def validation(self, batches: Sequence[Batch]) -> Validation:
        """Without labels, it is on pseudo-labels. The best weights so far are kept if they may be wanted."""
        torch.manual_seed(self.seed)
        self.method.eval()
        labelled = [
            (shrunk_as_labels(one, (self.seed,)) if one.label is None else one).to(self.device)
            for one in batches
        ]
        found = validate(self._estimates, labelled)
        self.method.train()
        error = found.figures["validation/error_db"]
        if self.tracks_best and error < self.best.get("error_db", np.inf):
            weights = {name: value.to(CPU, copy=True) for name, value in self.method.state_dict().items()}
            self.best = (
                {"first_error_db": error}
                | self.best
                | {"error_db": error, "step": self.global_step, "weights": weights}
            )
        return found

    def _estimates(self, batch: Batch) -> list[Estimate]:
        camera = batch.camera
        return [
            self.restore(member, camera, batch.observed, camera.noise.level) for member in self.method.members
        ]

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        with tf32(self.settings.precision):
            super().backward(loss, *args, **kwargs)

    def configure_optimizers(self) -> Any:
        bf16 = uses_bf16(self.device, self.settings.precision)
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        optimizer = self.make_optimizer(self.method.parameters(), rate, decay, bf16)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self.schedule(step, self.steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        gradients = [weight.grad for weight in self.method.parameters() if weight.grad is not None]
        is_logged = (self.global_step + 1) % math.gcd(
            self.settings.log_every, self.settings.validate_every
        ) == 0
        if is_logged or self.global_step + 1 == self.steps:
            rate = max(group["lr"] for group in optimizer.param_groups)
            self.last_step = {
                "learning_rate": rate,
                "gradient_norm": float(torch.nn.utils.get_total_norm(gradients)),
            }
        if "gradient_clip_val" in self.settings.lightning:
            return
        # Member by member and head by head, so that clipping does not tie them together.
        for member in self.method.members:
            torch.nn.utils.clip_grad_norm_(
                [*member.network.parameters(), member.mean_head.weight], 1, foreach=True
            )
            for part in (member.scale_head, member.reader):
                if part is not None:
                    torch.nn.utils.clip_grad_norm_(part.parameters(), 1, foreach=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["bpinn"] = {
            "format": 1 if self.is_legacy else CHECKPOINT_VERSION,
            "history": self.history,
            "best": self.best,
            "ended_early": self.ended_early,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["bpinn"]["history"]
        self.best = checkpoint["bpinn"].get("best", {})
        checkpoint["state_dict"] = renamed(checkpoint["state_dict"])


def _freeze(member: Estimator, names: list[str]) -> None:
    parts = {name: part for name, part in member.named_modules() if name and name.count(".") < 2}
    for name in map(new_name, names):
        check_choice("trainer.frozen", name, tuple(parts))
        parts[name].requires_grad_(False)
    if not any(parameter.requires_grad for parameter in member.parameters()):
        raise InputError("trainer.frozen leaves nothing to train")
