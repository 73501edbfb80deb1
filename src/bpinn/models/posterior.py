"""What a model knows of the scenes behind some observations: the estimate, its quantiles and draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from bpinn.errors import InputError, check_range
from bpinn.physics.responses import Response
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.marginals import Marginals, possible, std_in_kelvin
from bpinn.uncertainty.sampler import Restored, Sampler

if TYPE_CHECKING:
    from bpinn.networks.blind.camera_estimate import CameraEstimate

DEFAULT_LEVEL, DEFAULT_SAMPLES, DEFAULT_DRAWS = 0.9, 8, 40


class Prediction(NamedTuple):
    """The frames' signal, the two parts of its raw variance, its skew, and g − Hx on the observed grid."""

    mean: Tensor
    weight_variance: Tensor
    measurement_variance: Tensor
    skew: Tensor
    residual: Tensor

    def raw_std(self) -> Tensor:
        return (self.weight_variance + self.measurement_variance).sqrt_().clamp_min_(1e-6)


class Basis(NamedTuple):
    """What a prediction rests on, as a `Restored` holds it."""

    observed: Tensor
    residual: Tensor
    stripe_std: Tensor


@dataclass(eq=False, repr=False)
class Posterior:
    """What `Model.predict` returns. It answers in kelvin, with tensors (batch, 1, rows, columns) on the CPU.

    All but `mean` need a model with calibrated error bars.
    """

    # It is held in the sensor's signal. `found` is the camera, if a kernel estimator has inferred it.
    prediction: Prediction
    basis: Basis
    response: Response
    noise: float
    calibration: Calibration | None
    sampler: Sampler | None
    found: "CameraEstimate | None"

    @property
    def mean(self) -> Tensor:
        """The estimate."""
        return self.response.kelvin(self.mean_signal)

    @property
    def std(self) -> Tensor:
        """Its calibrated standard deviation."""
        return self.spreads()["std"]

    def quantile(self, share: float) -> Tensor:
        """The temperature under which each pixel lies with this chance."""
        check_range("share", share, 0, 1)
        return self.response.kelvin(self.marginals.quantile(share))

    def interval(self, level: float = DEFAULT_LEVEL) -> tuple[Tensor, Tensor]:
        """The lower and the upper bound, which should hold this share of the true pixels."""
        check_range("level", level, 0, 1)
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def draws(self, count: int = DEFAULT_DRAWS, seed: int = 0) -> Tensor:
        """Scenes that each could be the truth, along a new first axis."""
        check_range("count", count, 1)
        return self.response.kelvin(torch.stack(list(islice(self.sampled((seed, 0)), count))))

    @property
    def mean_signal(self) -> Tensor:
        return self.prediction.mean

    @cached_property
    def raw_std(self) -> Tensor:
        return self.prediction.raw_std()

    @property
    def skew(self) -> Tensor:
        return self.prediction.skew

    @property
    def stretch(self) -> Tensor:
        """The factor on `raw_std` above the estimate, and its divisor below."""
        return self.skew.exp()

    @cached_property
    def marginals(self) -> Marginals:
        centre = possible(self.response, self.mean_signal)
        below, above = self.stretch.reciprocal_().mul_(self.raw_std), self.stretch.mul_(self.raw_std)
        return Marginals(self._calibrated, centre, below, above)

    def spreads(self) -> dict[str, Tensor]:
        """The calibrated standard deviation, and its two parts."""
        spread = self._signal_std()
        std = std_in_kelvin(self.response, self.mean_signal, spread)
        weight_share = self.prediction.weight_variance.sqrt().mul_(self._calibrated.rms).div_(spread)
        measurement = weight_share.square().neg_().add_(1).clamp_min_(0).sqrt_().mul_(std)
        return {"std": std, "weight_std": weight_share.mul_(std), "measurement_std": measurement}

    def restored(self) -> Restored:
        """What a sampler reads."""
        std = self.prediction.raw_std() * self._calibrated.gaussian_factor
        return Restored(self.prediction.mean, std, skew=self.prediction.skew, **self.basis._asdict())

    def sampled(self, seed: tuple[int, ...], where: Tensor | None = None) -> Iterator[Tensor]:
        """Endless draws of the signal. Outside the mask `where`, pixels may be left at the estimate."""
        if self.sampler is None:
            raise InputError("this model gives no draws, since it was made with draw_steps=0")
        return self.sampler.draws(self.restored(), self._calibrated, seed, where)

    def split(self) -> Iterator["Posterior"]:
        """One for each image."""
        for index in range(len(self.prediction.mean)):
            prediction, basis = ([x[index, None] for x in group] for group in (self.prediction, self.basis))
            yield replace(self, prediction=Prediction(*prediction), basis=Basis(*basis))

    def _signal_std(self) -> Tensor:
        return (2 * self.skew).cosh_().sqrt_().mul_(self.raw_std).mul_(self._calibrated.rms)

    @property
    def _calibrated(self) -> Calibration:
        if self.calibration is None:
            raise InputError("this model has no calibrated error bars")
        return self.calibration
