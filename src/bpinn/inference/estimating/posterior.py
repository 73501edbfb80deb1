"""What is known of one frame's scene: its mean, intervals and draws."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.inference.estimating.drawing import signal_draws
from bpinn.inference.estimating.intervals import Interval, interval, std_in_kelvin
from bpinn.inference.estimating.signal import Signal
from bpinn.inference.models.model import Model, Prediction
from bpinn.physics.gaps import gap_variance
from bpinn.physics.saturation import Saturation
from bpinn.uncertainty.calibration import MATCHED_LEVEL, gaussian_multiplier
from bpinn.uncertainty.draws import smooth_noise

SPILL_STD = 0.7  # so that a 90% interval reaches from a lit pixel down to its dark surroundings
FILL_SPACING = 12  # pixels of the frame over which the error of a filled gap holds its sign


class Posterior:
    """Held in the sensor's signal, shaped (1, 1, rows, columns). It answers in kelvin.

    The network took filled-in pixels for measurements, so the doubt about them is added here.
    """

    def __init__(self, model: Model, signal: Signal, prediction: Prediction, physics: dict[str, Any]) -> None:
        self.model, self.signal, self.prediction, self.physics = model, signal, prediction, physics
        self.fill_variance = torch.zeros(())
        if signal.missing.any():
            self.fill_variance = self.enlarged(gap_variance(signal.patched, signal.missing))
        for saturation in signal.saturations:
            # How much light spills is unknown, so the zone keeps the camera's own reading.
            zone = self.enlarged(saturation.zone)
            prediction.mean[zone] = self.enlarged(signal.patched)[zone]
            self.fill_variance = self.fill_variance + self.enlarged(SPILL_STD * saturation.spill).square_()

    def mean(self) -> Tensor:
        return self.signal.response.kelvin(self.prediction.mean)

    def interval(self, level: float) -> Interval:
        """Open-ended where the sensor was saturated."""
        assert self.model.calibration is not None
        multiplier, mean = self.model.calibration.multiplier(level), self.prediction.mean
        bounds = interval(self.signal.response, mean, multiplier * self._raw_std)
        for end in self.signal.saturations:
            near, far = bounds if end.sign > 0 else bounds[::-1]
            own_bound = mean - end.sign * multiplier * self.prediction.raw_std()
            unlit = self.signal.response.kelvin(self._unlit(own_bound, end))
            beyond = self.enlarged(end.zone & ~self.signal.missing) & (end.sign * (unlit - near) > 0)
            near[beyond] = unlit[beyond]
            near[self.enlarged(end.core)] = float(self.signal.kelvin(end.limit))
            far[self.enlarged(end.pixels)] = end.sign * torch.inf
        return bounds

    def spreads(self) -> dict[str, Tensor]:
        """The calibrated standard deviation, and its two parts."""
        assert self.model.calibration is not None
        std = std_in_kelvin(
            self.signal.response, self.prediction.mean, self.model.calibration.rms * self._raw_std
        )
        weight_share = self.prediction.weight_variance.sqrt().div_(self._raw_std)
        measurement = weight_share.square().neg_().add_(1).clamp_min_(0).sqrt_().mul_(std)
        weights = weight_share.mul_(std)
        for saturation in self.signal.saturations:
            unbounded = self.enlarged(saturation.pixels)
            std[unbounded] = measurement[unbounded] = torch.inf
        return {"std": std, "weight_std": weights, "measurement_std": measurement}

    def images(self, level: float) -> dict[str, np.ndarray]:
        """The fields of a Restoration."""
        images = {"mean": self.mean()}
        if self.model.calibration:
            images |= self.interval(level)._asdict() | self.spreads()
        return {name: self._within_scene(image) for name, image in images.items()}

    def draws(self, seed: tuple[int, ...]) -> Iterator[np.ndarray]:
        """Endless scenes that each could be the truth. Where it is saturated, they stop at the limit."""
        assert self.model.calibration is not None
        observed = torch.from_numpy(self.signal.patched)[None, None]
        widening = self.model.calibration.multiplier(MATCHED_LEVEL) / gaussian_multiplier(MATCHED_LEVEL)
        fill_std = widening * self.fill_variance.sqrt()
        spacing = FILL_SPACING * self.prediction.mean.shape[-1] // observed.shape[-1]
        generator = torch.Generator().manual_seed(int(np.random.default_rng((*seed, 1)).integers(2**62)))
        ends = [(end, self.enlarged(end.zone), self.enlarged(end.core)) for end in self.signal.saturations]
        for own in signal_draws(self.model, self.prediction, observed, seed):
            draw = own
            if fill_std.any():
                draw = own.addcmul(fill_std, smooth_noise(own.shape, spacing, generator))
            for end, zone, core in ends:
                unlit = self._unlit(own, end)
                draw = unlit.where(zone & (end.sign * (unlit - draw) > 0), draw)
                draw[core | (zone & (end.sign * draw > end.sign * end.limit))] = end.limit
            yield self._within_scene(self.signal.response.kelvin(draw))

    def enlarged(self, observed: np.ndarray) -> Tensor:
        """An image on the observed grid, repeated onto that of the result."""
        image = torch.from_numpy(observed)[None, None]
        return functional.interpolate(image.float(), self.prediction.mean.shape[-2:]).to(image.dtype)

    def _within_scene(self, image: Tensor) -> np.ndarray:
        if self.signal.outside.any():
            image = image.masked_fill(self.enlarged(self.signal.outside), torch.nan)
        return image[0, 0].numpy()

    def _unlit(self, signal: Tensor, saturation: Saturation) -> Tensor:
        """With all the light taken out that can have spilled there. The truth lies no further."""
        return signal - saturation.sign * self.enlarged(saturation.spill)

    @cached_property
    def _raw_std(self) -> Tensor:
        return self.prediction.raw_std().square_().add_(self.fill_variance).sqrt_()
