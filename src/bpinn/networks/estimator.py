"""A network with its two heads: the estimate, and the size of its error."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.blind_measurement import BlindMeasurement
from bpinn.networks.measurement import Measurement, channels_last, input_channels, phases
from bpinn.networks.network import Network, convolution
from bpinn.networks.reader import CODE_CHANNELS, CameraReader


class Estimate(NamedTuple):
    """A scene's signal, and the Laplace scale of its error at each pixel, if that is learned."""

    scene: Tensor
    scale: Tensor | None


class Estimator(nn.Module):
    def __init__(self, network: Network, learned_scale: bool) -> None:
        super().__init__()
        self.network = network
        self.mean_head = convolution(network.channels, network.stride**2, gain=0.1)
        self.scale_head = ScaleHead(network) if learned_scale else None
        self.reader: CameraReader | None = None

    def make_blind(self, listens: bool) -> None:
        """Add the reader of the camera, and let the error bars hear of its doubt."""
        self.reader = CameraReader(listens)
        if self.scale_head is not None:
            self.scale_head = BlindScaleHead(self.network)

    def read(self, measurement: Measurement) -> Measurement:
        """The measurement with its camera inferred, if that is unknown."""
        if not isinstance(measurement, BlindMeasurement):
            return measurement
        assert self.reader is not None
        return measurement.read_by(self.reader)

    def forward(self, measurement: Measurement, kept: Tensor | None = None) -> Estimate:
        """`kept` multiplies the channels of the features that the mean head reads."""
        measurement = self.read(measurement)
        scene, features = self.network(measurement)
        return self.finish(measurement, scene, features, kept)

    def finish(
        self, measurement: Measurement, scene: Tensor, features: Tensor, kept: Tensor | None = None
    ) -> Estimate:
        weight = self.mean_head.weight if kept is None else self.mean_head.weight * kept[:, None, None]
        last = functional.conv2d(features, weight, padding=1)
        scene = scene + measurement.to_scene(last, self.network.stride)
        scale = None
        if self.scale_head is not None:  # detached, so that learning it leaves the mean alone
            scale = self.scale_head(measurement, scene.detach(), features.detach())
        return Estimate(measurement.to_signal(scene), scale)


class ScaleHead(nn.Module):
    """Predicts the error from the log of local activity, seen both closely and from afar."""

    POOLING = 4

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.stride, width = network.stride, network.scale_channels
        self.from_features = convolution(network.channels, width, 1)
        self.from_estimate = convolution(input_channels(0, self.stride), width)
        self.near = nn.Conv2d(width, width, 3, padding=1)
        self.far = nn.Sequential(
            nn.Conv2d(width + 2, 32, 3, padding=1, padding_mode="replicate"),
            nn.SiLU(),
            nn.Conv2d(32, width, 3, padding=1, padding_mode="replicate"),
        )
        self.exit = nn.Conv2d(width, self.stride**2, 3, padding=1)

    def forward(self, measurement: Measurement, scene: Tensor, features: Tensor) -> Tensor:
        inputs = measurement.inputs(scene, stride=self.stride)
        activity = self._activity(measurement, scene, features, inputs).abs()
        activity = (activity / measurement.noise.to(activity.dtype)).log1p()
        pooled = functional.avg_pool2d(activity, self.POOLING, ceil_mode=True)
        conditions = inputs[:, -2:, :: self.POOLING, :: self.POOLING].to(pooled.dtype)
        context = self._context(measurement, torch.cat([pooled, conditions], 1))
        context = functional.interpolate(context, scale_factor=self.POOLING, mode="bilinear")
        hidden = self.near(activity) + context[..., : activity.shape[-2], : activity.shape[-1]]
        log_ratio = measurement.to_scene(self.exit(hidden.relu()), self.stride)
        return log_ratio.clamp(-8, 12).exp() * (measurement.noise * measurement.contrast)

    def _activity(self, measurement: Measurement, scene: Tensor, features: Tensor, inputs: Tensor) -> Tensor:
        activity: Tensor = self.from_features(features) + self.from_estimate(inputs)
        return activity

    def _context(self, measurement: Measurement, pooled: Tensor) -> Tensor:
        context: Tensor = self.far(pooled)
        return context


class BlindScaleHead(ScaleHead):
    """Doubt about the camera shows in its code, and matters where the restoration changed much."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.from_change = convolution(self.stride**2, network.scale_channels)
        self.from_code = nn.Sequential(nn.Conv2d(CODE_CHANNELS, 64, 1), nn.SiLU(), nn.Conv2d(64, 32, 1))
        self.further = nn.Conv2d(32, 32, 3, padding=2, dilation=2, padding_mode="replicate")

    def _activity(self, measurement: Measurement, scene: Tensor, features: Tensor, inputs: Tensor) -> Tensor:
        change = scene - measurement.start.detach()
        change = functional.pad(
            change, (0, -change.shape[-1] % self.stride, 0, -change.shape[-2] % self.stride)
        )
        folded = channels_last(phases(change, self.stride))
        activity: Tensor = super()._activity(measurement, scene, features, inputs) + self.from_change(folded)
        return activity

    def _context(self, measurement: Measurement, pooled: Tensor) -> Tensor:
        assert measurement.code is not None
        doubt = self.from_code(measurement.code.detach())
        hidden = self.far[0](pooled) + functional.interpolate(doubt, pooled.shape[-2:], mode="bilinear")
        context: Tensor = self.far[1:](hidden + self.further(functional.silu(hidden)))
        return context
