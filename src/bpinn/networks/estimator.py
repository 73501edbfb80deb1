"""A network with its two heads: the estimate, and the size of its error."""

from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network, convolution

if TYPE_CHECKING:
    from bpinn.networks.blind.kernel_estimator import KernelEstimator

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
        self.guidance: nn.Module | None = None

    def read(self, measurement: Measurement) -> Measurement:
        """The measurement with its camera inferred, if that is unknown, or with its guide's detail."""
        if self.guidance:
            start, measurement = self.guidance(measurement), copy(measurement)
            measurement.start = start
        return measurement.read_by(self.reader) if self.reader else measurement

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
        if (stripes := measurement.stripe_variance()) is not None:
            scale = (scale.square() + stripes.detach() / 2).sqrt()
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
