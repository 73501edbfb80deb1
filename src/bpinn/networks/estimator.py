"""A network with its two heads: the estimate, and the size of its error."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.blind_measurement import BlindMeasurement, InferredMeasurement
from bpinn.networks.kernel_estimator import CODE_CHANNELS, KernelEstimator
from bpinn.networks.measurement import Measurement, channels_last, input_channels, phases
from bpinn.networks.network import Network, convolution

MOST_SKEW = 1.5  # one side of an interval is then 20 times as long as the other


class Estimate(NamedTuple):
    """A scene's signal and, if that is learned, the distribution of its error at each pixel.

    The error is Laplace, with `scale` × exp(`skew`) above the estimate and `scale` × exp(−`skew`) below.
    """

    scene: Tensor
    scale: Tensor | None
    skew: Tensor | None = None


class Estimator(nn.Module):
    def __init__(self, network: Network, learned_scale: bool) -> None:
        super().__init__()
        self.network = network
        self.mean_head = convolution(network.channels, network.stride**2, gain=0.1)
        if network.is_complete:
            self.mean_head.requires_grad_(False).weight.zero_()
        self.scale_head = ScaleHead(network) if learned_scale else None
        self.reader: KernelEstimator | None = None  # model files and trainer.frozen know it by this name

    def make_blind(self, takes_prior: bool, takes_focus: bool) -> None:
        """Add the kernel estimator, and let its uncertainty reach the error bars."""
        self.reader = KernelEstimator(takes_prior, takes_focus)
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
        if self.scale_head is None:
            return Estimate(measurement.to_signal(scene), None)
        # Detached, so that learning the error leaves the mean alone.
        scale, skew = self.scale_head(measurement, scene.detach(), features.detach())
        return Estimate(measurement.to_signal(scene), scale, skew)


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
        self.skew: nn.Module | None = _SkewHead(network)

    def forward(
        self, measurement: Measurement, scene: Tensor, features: Tensor
    ) -> tuple[Tensor, Tensor | None]:
        inputs = measurement.inputs(scene, stride=self.stride)
        activity = self._activity(measurement, scene, features, inputs).abs()
        activity = (activity / measurement.noise.to(activity.dtype)).log1p()
        pooled = functional.avg_pool2d(activity, self.POOLING, ceil_mode=True)
        conditions = inputs[:, -2:, :: self.POOLING, :: self.POOLING].to(pooled.dtype)
        context = self._context(measurement, torch.cat([pooled, conditions], 1))
        context = functional.interpolate(context, scale_factor=self.POOLING, mode="bilinear")
        hidden = self.near(activity) + context[..., : activity.shape[-2], : activity.shape[-1]]
        hidden = hidden.relu()
        scale = measurement.to_scene(self.exit(hidden), self.stride).clamp(-8, 12).exp() * measurement.noise
        if isinstance(measurement, InferredMeasurement):
            scale = (scale.square() + measurement.stripe_variance().detach() / 2).sqrt()
        skew = measurement.to_scene(self.skew(features, inputs, hidden), self.stride) if self.skew else None
        return scale * measurement.contrast, skew

    def _activity(self, measurement: Measurement, scene: Tensor, features: Tensor, inputs: Tensor) -> Tensor:
        activity: Tensor = self.from_features(features) + self.from_estimate(inputs)
        return activity

    def _context(self, measurement: Measurement, pooled: Tensor) -> Tensor:
        context: Tensor = self.far(pooled)
        return context


class _SkewHead(nn.Module):
    """A small hot part may be much hotter than its estimate, but the board beside it is not much colder.

    That depends on the shape of the scene and not on its contrast, which is therefore divided out.
    """

    def __init__(self, network: Network) -> None:
        super().__init__()
        width = network.scale_channels
        with torch.random.fork_rng([]):  # so that a seed gives the other parts the same weights without it
            self.from_features = convolution(network.channels, width, 1)
            self.from_estimate = convolution(input_channels(0, network.stride), width)
            self.from_scale = nn.Conv2d(width, width, 1)
            self.exit = convolution(width, network.stride**2, gain=0.0)

    def forward(self, features: Tensor, inputs: Tensor, of_scale: Tensor) -> Tensor:
        shape = self.from_features(features) + self.from_estimate(inputs)
        shape = shape * (shape.square().mean(1, keepdim=True) + 1e-10).rsqrt()
        hidden = (shape + self.from_scale(of_scale.detach())).relu()
        return MOST_SKEW * torch.tanh(self.exit(hidden) / MOST_SKEW)


class BlindScaleHead(ScaleHead):
    """Uncertainty about the camera shows in its code, and matters where the restoration changed much."""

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
        camera = self.from_code(measurement.code.detach())
        hidden = self.far[0](pooled) + functional.interpolate(camera, pooled.shape[-2:], mode="bilinear")
        context: Tensor = self.far[1:](hidden + self.further(functional.silu(hidden)))
        return context
