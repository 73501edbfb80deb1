"""What is known of one frame's scene: its mean, intervals and draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_LEVEL, Posterior
from bpinn.physics.gaps import fill_gaps, gap_variance, wide_gaps
from bpinn.physics.shading import Shading
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.restoring.burst_account import BurstAccount
from bpinn.thermography.restoring.check import Failure
from bpinn.uncertainty.marginals import OTHERWISE_SHARE, Marginals
from bpinn.uncertainty.noise import smooth_noise

FILL_SPACING = 12  # pixels of the frame over which the error of a filled gap holds its sign
#: A suspect spike is what the estimate does not take it for in one draw of this many.
SUSPECT_PERIOD = round(1 / OTHERWISE_SHARE)
#: A real hot spot is up to this much higher than it reads, since even a sharp lens spreads a third of it.
SPIKE_GAIN = 1.5


@dataclass(eq=False, repr=False, kw_only=True)
class FramePosterior(Posterior):
    """Of one frame, with what that says which is no measurement.

    A saturated pixel is a bound, a filled gap adds to the variance, and a suspect spike is one of two things.

    Attributes:
        burst: What became of further frames, if there were any.
        shading: The camera's offset, which `prediction` still holds and all answers leave out.
    """

    model: Model
    camera: IdentifiedCamera
    signal: Signal
    failure: Failure | None
    burst: BurstAccount | None = None
    shading: Shading | None = None

    def __post_init__(self) -> None:
        mean = self.prediction.mean
        for end in self.signal.saturations:
            pixels, read = self.enlarged(end.pixels), self.enlarged(self.signal.raw)
            # So little signal lies below a cold limit that a smooth continuation runs to absolute zero.
            mean[pixels] = (mean.maximum(read) if end.sign > 0 else read)[pixels]

    @property
    def psf_sigma(self) -> float | None:
        """None for a model's own operator."""
        if self.found and not self.camera.physics.has_blur:
            return round(self.found.sigma, 2)
        return self.camera.physics.sigma

    @property
    def destripes(self) -> bool:
        return bool(self.model.task.blind) or self.camera.has_stripes

    @cached_property
    def marginals(self) -> Marginals:
        """A saturated pixel stays at its limit."""
        calibration, centre, below, above, _ = super().marginals
        for end in self.signal.saturations:
            pixels = self.enlarged(end.pixels)
            centre = centre.where(~pixels, end.limit - self._offset)
            below[pixels] = above[pixels] = 0
        return Marginals(calibration, centre, below, above, self._otherwise(1.0) if self._otherwise else None)

    def interval(self, level: float = DEFAULT_LEVEL) -> tuple[Tensor, Tensor]:
        """Open-ended where the sensor was saturated."""
        lower, upper = super().interval(level)
        for end in self.signal.saturations:
            (upper if end.sign > 0 else lower)[self.enlarged(end.pixels)] = end.sign * torch.inf
        return lower, upper

    def spreads(self) -> dict[str, Tensor]:
        spreads = super().spreads()
        for end in self.signal.saturations:
            unbounded = self.enlarged(end.pixels)
            spreads["std"][unbounded] = spreads["measurement_std"][unbounded] = torch.inf
        return spreads

    def images(self, level: float) -> dict[str, np.ndarray]:
        """The fields of a Restoration."""
        images: dict[str, Tensor] = {}
        if self.calibration:
            images |= dict(zip(("lower", "upper"), self.interval(level), strict=True))
            vars(self).pop("marginals", None)  # three more images, which a large frame has no room for
            images |= self.spreads()
        images = {"mean": self.mean} | images
        return {name: self._within_scene(image) for name, image in images.items()}

    def signal_draws(self, seed: int, where: np.ndarray | None = None) -> Iterator[Tensor]:
        """Endless scenes that each could be the truth. Where it is saturated, they stop at the limit.

        They are seeded by the frame's place in its file too, so that --frames does not change them. With
        `where`, a mask of observed pixels, the others may be left at the estimate.
        """
        self.model.check_can_draw()
        stream = seed, self.signal.frame.number - 1
        rng = np.random.default_rng((*stream, 1))
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        fill_std = self._calibrated.gaussian_factor * self._fill_variance.sqrt()
        has_fill, ends = bool(fill_std.any()), [(e, self.enlarged(e.pixels)) for e in self.signal.saturations]
        wanted = None if where is None else self.enlarged(where)
        for index, draw in enumerate(self.sampled(stream, wanted)):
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

    def drawn_images(self, seed: int) -> Iterator[np.ndarray]:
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

    def _signal_std(self) -> Tensor:
        std = super()._signal_std()
        return std.hypot(self._otherwise(0.5) / SUSPECT_PERIOD**0.5) if self._otherwise else std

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
