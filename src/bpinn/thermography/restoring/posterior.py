"""What is known of one frame's scene: its mean, intervals and draws."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.thermography.restoring.burst_account import BurstAccount
from bpinn.thermography.restoring.check import Failure
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.signal import Signal
from bpinn.models.model import Model, Prediction
from bpinn.networks.camera_estimate import CameraEstimate
from bpinn.physics.gaps import fill_gaps, gap_variance, wide_gaps
from bpinn.physics.shading import Shading
from bpinn.uncertainty.marginals import OTHERWISE_SHARE, Marginals, possible, std_in_kelvin
from bpinn.uncertainty.noise import smooth_noise
from bpinn.uncertainty.sampler import Restored

FILL_SPACING = 12  # pixels of the frame over which the error of a filled gap holds its sign
#: A suspect spike is what the estimate does not take it for in one draw of this many.
SUSPECT_PERIOD = round(1 / OTHERWISE_SHARE)
#: A real hot spot is up to this much higher than it reads, since even a sharp lens spreads a third of it.
SPIKE_GAIN = 1.5


class Basis(NamedTuple):
    """What a restoration rests on, as a `Restored` holds it."""

    observed: Tensor
    residual: Tensor
    stripe_std: Tensor


class Posterior:
    """Held in the sensor's signal, shaped (1, 1, rows, columns). It answers in kelvin.

    The model's prediction is joined here by what a frame says that is no measurement: a saturated
    pixel is a bound, and a suspect spike is one of two things.
    """

    #: What became of further frames, if there were any.
    burst: BurstAccount | None = None
    #: The camera's offset, which `prediction` still holds and all answers leave out.
    shading: Shading | None = None

    def __init__(
        self,
        model: Model,
        camera: IdentifiedCamera,
        signal: Signal,
        prediction: Prediction,
        found: CameraEstimate | None,
        failure: Failure | None = None,
    ) -> None:
        self.model, self.camera, self.signal, self.prediction = model, camera, signal, prediction
        self.found, self.failure = found, failure
        self.calibration = model.calibration
        for end in signal.saturations:
            pixels, read = self.enlarged(end.pixels), self.enlarged(signal.raw)
            # So little signal lies below a cold limit that a smooth continuation runs to absolute zero.
            prediction.mean[pixels] = (prediction.mean.maximum(read) if end.sign > 0 else read)[pixels]

    @property
    def noise(self) -> float:
        if self.camera.physics.noise is not None:
            return self.camera.physics.noise
        assert self.found is not None
        return float(self.found.own_noise)

    @property
    def psf_sigma(self) -> float | None:
        """None for a model's own operator."""
        if self.found and not self.camera.physics.has_blur:
            return round(self.found.sigma, 2)
        return self.camera.physics.sigma

    @property
    def destripes(self) -> bool:
        return bool(self.model.task.blind) or self.camera.has_stripes

    def mean(self) -> Tensor:
        return self.signal.response.kelvin(self.mean_signal)

    @cached_property
    def marginals(self) -> Marginals:
        """A saturated pixel stays at its limit."""
        assert self.calibration is not None
        below, above = self.raw_std / self.stretch, self.raw_std * self.stretch
        centre = possible(self.signal.response, self.mean_signal)
        for end in self.signal.saturations:
            pixels = self.enlarged(end.pixels)
            centre = centre.where(~pixels, end.limit - self._offset)
            below[pixels] = above[pixels] = 0
        otherwise = self._otherwise(1.0) if self._otherwise else None
        return Marginals(self.calibration, centre, below, above, otherwise)

    def interval(self, level: float) -> tuple[Tensor, Tensor]:
        """Open-ended where the sensor was saturated."""
        lower, upper = map(self.signal.response.kelvin, self.marginals.interval(level))
        for end in self.signal.saturations:
            (upper if end.sign > 0 else lower)[self.enlarged(end.pixels)] = end.sign * torch.inf
        return lower, upper

    def spreads(self) -> dict[str, Tensor]:
        """The calibrated standard deviation, and its two parts."""
        assert self.calibration is not None
        spread = (2 * self.skew).cosh_().sqrt_().mul_(self.raw_std).mul_(self.calibration.rms)
        if self._otherwise is not None:
            spread = spread.hypot(self._otherwise(0.5) / SUSPECT_PERIOD**0.5)
        std = std_in_kelvin(self.signal.response, self.mean_signal, spread)
        weight_share = self.prediction.weight_variance.sqrt().mul_(self.calibration.rms).div_(spread)
        measurement = weight_share.square().neg_().add_(1).clamp_min_(0).sqrt_().mul_(std)
        weights = weight_share.mul_(std)
        for saturation in self.signal.saturations:
            unbounded = self.enlarged(saturation.pixels)
            std[unbounded] = measurement[unbounded] = torch.inf
        return {"std": std, "weight_std": weights, "measurement_std": measurement}

    def images(self, level: float) -> dict[str, np.ndarray]:
        """The fields of a Restoration."""
        images = {"mean": self.mean()}
        if self.calibration:
            images |= dict(zip(("lower", "upper"), self.interval(level), strict=True)) | self.spreads()
        return {name: self._within_scene(image) for name, image in images.items()}

    def restored(self) -> Restored:
        """What a sampler reads."""
        assert self.calibration is not None
        std = self.prediction.raw_std() * self.calibration.gaussian_factor
        return Restored(self.prediction.mean, std, skew=self.prediction.skew, **self.basis()._asdict())

    def basis(self) -> Basis:
        observed = self.signal.observation().signal
        stripe_std = (
            self.found.stripe_std
            if self.found and self.destripes
            else torch.zeros(()).expand(1, 2, *observed.shape[-2:])
        )
        return Basis(observed, self.prediction.residual, stripe_std)

    def signal_draws(self, seed: int, where: np.ndarray | None = None) -> Iterator[Tensor]:
        """Endless scenes that each could be the truth. Where it is saturated, they stop at the limit.

        They are seeded by the frame's place in its file too, so that --frames does not change them. With
        `where`, a mask of observed pixels, the others may be left at the estimate.
        """
        self.model.check_can_draw()
        assert self.calibration is not None and self.model.sampler is not None
        stream = seed, self.signal.frame.number - 1
        rng = np.random.default_rng((*stream, 1))
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        fill_std = self.calibration.gaussian_factor * self._fill_variance.sqrt()
        has_fill, ends = bool(fill_std.any()), [(e, self.enlarged(e.pixels)) for e in self.signal.saturations]
        wanted = None if where is None else self.enlarged(where)
        draws = self.model.sampler.draws(self.restored(), self.calibration, stream, wanted)
        for index, draw in enumerate(draws):
            if has_fill:
                draw.addcmul_(fill_std, smooth_noise(draw.shape, FILL_SPACING * self.camera.scale, generator))
            # All suspects at once, or a region with many would never be drawn without any.
            if self._otherwise is not None and index % SUSPECT_PERIOD == SUSPECT_PERIOD // 2:
                draw += self._otherwise(rng.random())
            for end, pixels in ends:
                draw[pixels] = end.limit
            if self.shading:
                draw -= self._offset + torch.from_numpy(self.shading.error(draw.shape[-2:], rng))
            yield draw

    def draws(self, seed: int) -> Iterator[np.ndarray]:
        return (self._within_scene(self.signal.response.kelvin(draw)) for draw in self.signal_draws(seed))

    def enlarged(self, observed: np.ndarray) -> Tensor:
        """An image on the observed grid, repeated onto that of the result."""
        image = torch.from_numpy(observed)[None, None]
        return functional.interpolate(image.float(), self.prediction.mean.shape[-2:]).to(image.dtype)

    @cached_property
    def mean_signal(self) -> Tensor:
        return self.prediction.mean - self._offset if self.shading else self.prediction.mean

    @cached_property
    def raw_std(self) -> Tensor:
        variance = self.prediction.raw_std().square_().add_(self._fill_variance)
        if self.shading and self.calibration:
            of_shading = torch.from_numpy(self.shading.variance(variance.shape[-2:]))
            variance += of_shading / self.calibration.gaussian_factor**2
        return variance.sqrt_()

    @cached_property
    def skew(self) -> Tensor:
        """What a filled gap or the shading adds to the variance is symmetric."""
        if not (self._fill_variance.any() or self.shading):
            return self.prediction.skew
        return self.prediction.skew * (self.prediction.raw_std() / self.raw_std).square_()

    @cached_property
    def stretch(self) -> Tensor:
        """The factor on `raw_std` above the estimate, and its divisor below."""
        return self.skew.exp()

    @cached_property
    def _offset(self) -> Tensor:
        shape = self.prediction.mean.shape[-2:]
        return torch.from_numpy(self.shading.image(shape)) if self.shading else torch.zeros(())

    def _within_scene(self, image: Tensor) -> np.ndarray:
        if self.signal.outside.any():
            image = image.masked_fill(self.enlarged(self.signal.outside), torch.nan)
        return image[0, 0].numpy()

    @cached_property
    def _fill_variance(self) -> Tensor:
        """The variance of filled pixels that the model has not learned: no network sees across a wide gap."""
        signal = self.signal
        unseen = wide_gaps(signal.missing) if self.model.heeds_flaws else ~signal.measured
        if not unseen.any():
            return torch.zeros(())
        wanted = self.enlarged(gap_variance(signal.filled, unseen))
        return (
            (wanted - self.prediction.measurement_variance).clamp_min_(0)
            if self.model.heeds_flaws
            else wanted
        )

    @cached_property
    def _otherwise(self) -> "_Alternative | None":
        signal, suspect = self.signal, self.signal.bad.suspect
        if not suspect.any():
            return None
        beneath = fill_gaps(np.where(suspect, np.nan, signal.filled))
        heights, repaired = np.where(suspect, signal.raw - beneath, 0), signal.bad.repaired
        # A spike that was kept has been sharpened too, and all of that goes if it is a bad pixel.
        if_bad = self.enlarged(beneath) - self.prediction.mean
        least = self.enlarged(np.nan_to_num(heights)).where(
            self.enlarged(repaired), if_bad * self.enlarged(suspect)
        )
        return _Alternative(least, (SPIKE_GAIN - 1) * least.clamp_min(0) * self.enlarged(repaired))


class _Alternative:
    """The change of the estimate if each suspect spike is what it was not taken for."""

    def __init__(self, least: Tensor, more: Tensor) -> None:
        self.least, self.more = least, more

    def __call__(self, share: float) -> Tensor:
        return torch.add(self.least, self.more, alpha=share)
