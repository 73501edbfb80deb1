"""What is known of one frame's scene, and the images that follow from it."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.inference.intervals import Interval, interval, std_in_kelvin
from bpinn.inference.model import Prediction
from bpinn.inference.signal import Signal
from bpinn.physics.gaps import gap_variance
from bpinn.physics.responses import Response
from bpinn.physics.saturation import Saturation
from bpinn.uncertainty.calibration import Calibration

SPILL_STD = 0.7  # so that a 90% interval reaches from a lit pixel down to its dark surroundings


@dataclass
class Posterior:
    """Held as the signal's mean and raw variances, shaped (1, 1, rows, columns). It answers in kelvin."""

    prediction: Prediction
    response: Response
    calibration: Calibration | None
    saturations: list[Saturation] = field(default_factory=list)

    @staticmethod
    def of(prediction: Prediction, signal: Signal, calibration: Calibration | None) -> "Posterior":
        """Allow for the pixels that the network took for measurements, but that were filled in."""
        posterior = Posterior(prediction, signal.response, calibration, signal.saturations)
        if signal.missing.any():
            known = (
                signal.filled
                if signal.measured.all()
                else np.where(signal.missing, signal.filled, signal.raw)
            )
            prediction.measurement_variance.add_(posterior._enlarged(gap_variance(known, signal.missing)))
        for saturation in signal.saturations:
            # How much light spills is unknown, so the zone keeps the camera's own reading.
            zone = posterior._enlarged(saturation.zone)
            reading = posterior._enlarged(np.where(signal.missing, signal.filled, signal.raw))
            prediction.mean[zone] = reading[zone]
            prediction.measurement_variance.add_(posterior._enlarged(SPILL_STD * saturation.spill).square_())
        return posterior

    def mean(self) -> Tensor:
        return self.response.kelvin(self.prediction.mean)

    def interval(self, level: float) -> Interval:
        """Open-ended where the sensor was saturated."""
        assert self.calibration is not None
        half_width = self.calibration.multiplier(level) * self.prediction.raw_std()
        bounds = interval(self.response, self.prediction.mean, half_width)
        for saturation in self.saturations:
            near, far = bounds if saturation.sign > 0 else bounds[::-1]
            far[self._enlarged(saturation.pixels)] = saturation.sign * torch.inf
            core = self._enlarged(saturation.core)
            limit = self.response.kelvin(torch.tensor(saturation.limit))
            near[core] = (torch.minimum if saturation.sign > 0 else torch.maximum)(self.mean()[core], limit)
        return bounds

    def spreads(self) -> dict[str, Tensor]:
        """The calibrated standard deviation, and its two parts."""
        assert self.calibration is not None
        raw_std = self.prediction.raw_std()
        std = std_in_kelvin(self.response, self.prediction.mean, self.calibration.rms * raw_std)
        to_kelvin = raw_std.reciprocal_().mul_(std)
        weights = self.prediction.weight_variance.sqrt().mul_(to_kelvin)
        measurement = self.prediction.measurement_variance.sqrt().mul_(to_kelvin)
        for saturation in self.saturations:
            unbounded = self._enlarged(saturation.pixels)
            std[unbounded] = measurement[unbounded] = torch.inf
        return {"std": std, "weight_std": weights, "measurement_std": measurement}

    def images(self, level: float) -> dict[str, np.ndarray]:
        """The fields of a Restoration."""
        images = {"mean": self.mean()}
        if self.calibration:
            images |= self.interval(level)._asdict() | self.spreads()
        return {name: image[0, 0].numpy() for name, image in images.items()}

    def _enlarged(self, observed: np.ndarray) -> Tensor:
        """An image on the observed grid, repeated onto that of the result."""
        image = torch.from_numpy(observed)[None, None]
        return functional.interpolate(image.float(), self.prediction.mean.shape[-2:]).to(image.dtype)
