"""Images with a known camera, and what a model makes of them. Nothing replaces or blends its estimate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.files.frame import Frame
from bpinn.thermography.restoring.posterior import Posterior
from bpinn.models.given import GivenPhysics
from bpinn.models.model import Model, Observation
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.restoring.settings import Settings
from bpinn.physics import Blur
from bpinn.physics.focus import Focus
from bpinn.physics.psf_prior import PSFPrior


@dataclass(frozen=True)
class Trial:
    """One image's posterior, and its `truth` in kelvin if that is known."""

    posterior: Posterior
    truth: Tensor | None

    @property
    def true_signal(self) -> Tensor:
        assert self.truth is not None
        return self.posterior.signal.response.signal(self.truth)

    @property
    def scores(self) -> Tensor:
        """Each pixel's error in raw standard deviations of its own side."""
        error = self.true_signal - self.posterior.prediction.mean
        return error.abs() / (self.posterior.raw_std * self.posterior.stretch ** error.sign())


def trials(
    model: Model,
    batches: Iterable[Batch],
    precision: str = "auto",
    given: GivenPhysics | None = None,
    unit: str = "K",
) -> Iterator[Trial]:
    """Unless something else is `given`, the model is told what it was told in training."""
    for batch in batches:
        stored = batch.hidden.stored if batch.hidden else batch.observed
        for index, image in enumerate(batch.camera.response.kelvin(stored)):
            focus = Focus(int(batch.hidden.focus[index])) if batch.hidden and not given else Focus.AUTO
            settings = Settings(precision=precision, focus=focus.name.lower(), is_raw=True)
            pipeline = Pipeline(model, given or _given_with(model, batch, index), settings)
            frame = Frame(image[0].numpy(), unit)
            burst = Observation(stored[index, None]) if len(image) > 1 else None
            posterior = pipeline.estimate(frame, pipeline.identify([frame]), burst)
            yield Trial(posterior, None if batch.label is None else batch.label[index, None])


def _given_with(model: Model, batch: Batch, index: int) -> GivenPhysics:
    operator, told = batch.camera.operator, GivenPhysics(batch.camera.operator.scale)
    if hidden := batch.hidden:
        if hidden.fits[index] < 0:
            return told
        kernel, spread, finest_noise, weights = (part[index, None] for part in hidden.prior[:4])
        noise = None if hidden.noise[index].isnan() else float(hidden.noise[index])
        prior = PSFPrior(kernel, spread, finest_noise, weights)
        return replace(told, psf=kernel[0].double().numpy(), noise=noise, prior=prior)
    if model.task.variation:
        blur = next(step for step in operator.modules() if isinstance(step, Blur))
        return replace(told, psf=blur.psf, noise=batch.camera.noise.level)
    return told
