"""Images with a known camera, and what a model makes of them. Nothing replaces or blends its estimate."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.models.model import Model, Observation
from bpinn.models.posterior import Posterior
from bpinn.physics.focus import FOCUSES
from bpinn.physics.given import GivenPhysics
from bpinn.physics.psf_prior import PSFPrior


class Trial(NamedTuple):
    """One image's posterior, and its `truth` in kelvin if that is known."""

    posterior: Posterior
    truth: Tensor | None

    @property
    def true_signal(self) -> Tensor:
        assert self.truth is not None
        return self.posterior.response.signal(self.truth)

    @property
    def scores(self) -> Tensor:
        """Each pixel's error in raw standard deviations of its own side."""
        error = self.true_signal - self.posterior.mean_signal
        return error.abs() / (self.posterior.raw_std * self.posterior.stretch ** error.sign())

    def pictures(self) -> dict[str, Tensor]:
        """In kelvin, and shaped (rows, columns)."""
        posterior = self.posterior
        shown = {} if self.truth is None else {"truth": self.truth}
        shown |= {
            "observation": posterior.response.kelvin(posterior.basis.observed),
            "estimate": posterior.mean,
        }
        shown |= {"std": posterior.std} if posterior.calibration else {}
        return {name: image[0, 0] for name, image in shown.items()}


def trials(
    model: Model, batches: Iterable[Batch], precision: str = "auto", given: GivenPhysics | None = None
) -> Iterator[Trial]:
    """Unless something else is `given`, the model is told what it was told in training."""
    for batch in batches:
        observation = Observation(batch.observed, batch.camera.response, guide=batch.guide)
        posterior = model.posterior(observation, given or _told(batch), precision=precision)
        for index, own in enumerate(posterior.split()):
            yield Trial(own, None if batch.label is None else batch.label[index, None])


def _told(batch: Batch) -> GivenPhysics:
    """Whole frames of a blind task come one to a batch."""
    camera, hidden = batch.camera, batch.hidden
    if hidden is None:
        return GivenPhysics(camera.operator.scale, noise=camera.noise.level, operator=camera.operator)
    noise = None if hidden.noise.isnan() else float(hidden.noise)
    prior = PSFPrior(*hidden.prior[:4]) if hidden.fits >= 0 else None
    return GivenPhysics(camera.operator.scale, noise=noise, focus=FOCUSES[int(hidden.focus)], prior=prior)
