"""Monte Carlo dropout of whole channels.

One mask serves a whole batch and every tile of a frame, so that a sample is one set of weights.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.modules.dropout import _DropoutNd

from bpinn.errors import InputError, check_choice, check_range
from bpinn.networks import Measurement, Network
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.uncertainty.method import Moments, UQMethod, accumulate

SAMPLES_AT_ONCE = 8


class MCDropout(UQMethod, name="mc_dropout"):
    """Drops channels before the `last` layer, or after `all` ReLUs as the paper does.

    A network's own dropout layers stay on in prediction.
    """

    stochastic = True

    def __init__(self, rate: float = 0.1, layers: str = "last", learned_scale: bool = True) -> None:
        super().__init__()
        check_range("rate", rate, 0.001, 0.9)
        check_choice("layers", layers, ("last", "all"))
        self.rate, self.layers, self.learned_scale = rate, layers, learned_scale

    def attach(self, make_network: Callable[[], Network]) -> None:
        super().attach(make_network)
        self._own = [
            one for one in self.members[0].network.modules() if isinstance(one, _DropoutNd) and one.p
        ]
        if self.layers == "all":
            modules = self.members[0].network.modules()
            activations = [module for module in modules if isinstance(module, nn.ReLU)]
            if not activations:
                raise InputError("uq.layers=all needs a network with nn.ReLU layers")
            for activation in activations:
                activation.register_forward_hook(self._drop)

    @property
    def is_one_pass(self) -> bool:
        """Whether only the last layer is random."""
        return self.layers == "last" and not self._own

    def caveats(self) -> list[str]:
        is_idle = self.is_one_pass and self.members[0].network.is_complete
        return ["this network has no dropout layers, so nothing is dropped; its error is learned"] * is_idle

    def draw(self, member: Estimator, measurement: Measurement) -> Estimate:
        kept = None
        for layer in self._own:
            layer.train()
        if self.layers == "last":
            kept = self.mask(member.network.channels).to(measurement.observed.device)
        estimate: Estimate = member(measurement, kept)
        return estimate

    def moments(self, measurement: Measurement, samples: int) -> Moments:
        if not self.is_one_pass:
            return super().moments(measurement, samples)
        return self._last_layer_moments(measurement, samples, None)

    def seeded_moments(self, measurement: Measurement, samples: int, seed: int) -> Moments:
        if not self.is_one_pass:
            return super().seeded_moments(measurement, samples, seed)
        return self._last_layer_moments(measurement, samples, torch.Generator().manual_seed(seed))

    def _last_layer_moments(
        self, measurement: Measurement, samples: int, generator: torch.Generator | None
    ) -> Moments:
        # The last layer is linear. So the network runs once, the mean is exact, and each sample's
        # deviation from it is a few more output channels of one convolution.
        member = self.members[0]
        measurement = member.read(measurement)
        scene, features = member.network(measurement)
        kernel, scatter = member.mean_head.weight, torch.tensor(0.0)
        for done in range(0, samples, SAMPLES_AT_ONCE):
            count = min(SAMPLES_AT_ONCE, samples - done)
            masks = torch.stack([self.mask(kernel.shape[1], generator) for _ in range(count)])
            changes = masks.to(kernel) - 1
            stacked = (changes[:, None, :, None, None] * kernel).flatten(0, 1)
            squares = functional.conv2d(features, stacked, padding=1).square_()
            summing = torch.eye(len(kernel)).to(kernel).repeat(1, count)[..., None, None]
            scatter = scatter + functional.conv2d(squares, summing).float()
        variance = measurement.to_scene(scatter, member.network.stride) * (measurement.contrast**2 / samples)
        return accumulate([member.finish(measurement, scene, features)])._replace(weight_variance=variance)

    def mask(self, channels: int, generator: torch.Generator | None = None) -> Tensor:
        return (torch.rand(channels, generator=generator) >= self.rate) / (1 - self.rate)

    def _drop(self, _module: nn.Module, _inputs: object, features: Tensor) -> Tensor:
        return features * self.mask(features.shape[1]).to(features)[:, None, None]
