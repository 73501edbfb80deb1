"""Half-quadratic splitting, unrolled: the physics is inside the network."""

import math

import torch
from torch import Tensor, nn

from bpinn.errors import check_range
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network, ResidualBlocks, convolution

MIN_WEIGHT = 1e-6  # below this, float32 cannot resolve the eigenvalues of H Hᵀ


class Unrolled(Network, name="unrolled"):
    """Each stage takes a regularised least-squares step on g − Hx, then runs a small CNN.

    The CNNs work at half resolution and hand their features on from stage to stage. With
    `quick_step` they learn to mend the border of a step by FFT, which costs the same for any PSF.
    """

    stride = 2

    def __init__(
        self,
        stages: int = 2,
        channels: int = 48,
        blocks: int = 3,
        quick_step: bool = False,
        scale_channels: int = Network.scale_channels,
    ) -> None:
        super().__init__()
        check_range("stages", stages, 1, 32)
        check_range("channels", channels, 1, 512)
        check_range("blocks", blocks, 1, 32)
        check_range("scale_channels", scale_channels, 1, 512)
        self.channels, self.quick_step, self.scale_channels = channels, quick_step, scale_channels
        inputs = input_channels(1, self.stride)
        self.entries = nn.ModuleList(convolution(inputs, channels) for _ in range(stages))
        self.bodies = nn.ModuleList(ResidualBlocks(channels, blocks) for _ in range(stages))
        self.exits = nn.ModuleList(convolution(channels, 4, gain=0.1) for _ in range(stages - 1))
        self.weight_law = nn.Parameter(torch.zeros(stages, 3))

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        scene, features = measurement.start, torch.empty(0)
        correction = measurement.quick_correction if self.quick_step else measurement.correction
        for stage, (entry, body) in enumerate(zip(self.entries, self.bodies, strict=True)):
            if stage:
                scene = scene + measurement.to_scene(self.exits[stage - 1](features), self.stride)
            step = correction(scene, step_weight(self.weight_law[stage], measurement))
            scene = scene + step
            fresh = entry(measurement.inputs(scene, 2 * step, stride=self.stride))
            features = body(fresh.add_(features) if stage else fresh)
        return scene, features


def step_weight(law: Tensor, measurement: Measurement) -> Tensor:
    """λ of a least-squares step. Its log is linear in those of noise and blur, by three learned slopes."""
    level, by_noise, by_blur = law
    area = measurement.scale**2
    blur = math.log(measurement.sharpness * area) + 2.5  # about 0 for a typical lens
    exponent: Tensor = 3 * level - 1.5 + (1.6 + 1.5 * by_noise) * measurement.noise.log() + by_blur * blur
    return (exponent.exp() + MIN_WEIGHT) / area
