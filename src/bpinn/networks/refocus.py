"""The unrolled network for cameras that are only inferred."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.errors import check_range
from bpinn.networks.blind.kernel_estimator import CODE_CHANNELS
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network, ResidualBlock, ResidualBlocks, convolution
from bpinn.networks.unrolled import step_weight


class Refocus(Network, name="refocus"):
    """Like `unrolled`, but each stage also works at a quarter of the resolution, where it sees far
    enough to mend a PSF that is locally wrong, and the camera's code gates its channels.

    By default that level has twice the `channels`, and as many `blocks`.
    """

    stride = 2

    def __init__(
        self,
        stages: int = 2,
        channels: int = 48,
        blocks: int = 1,
        coarse_channels: int | None = None,
        coarse_blocks: int | None = None,
    ) -> None:
        super().__init__()
        check_range("stages", stages, 1, 32)
        check_range("channels", channels, 1, 256)
        check_range("blocks", blocks, 1, 32)
        coarse = coarse_channels or 2 * channels, coarse_blocks or blocks
        check_range("coarse_channels", coarse[0], 1, 512)
        check_range("coarse_blocks", coarse[1], 1, 32)
        self.channels = channels
        self.stages = nn.ModuleList(_Stage(channels, blocks, *coarse) for _ in range(stages))
        self.exits = nn.ModuleList(convolution(channels, 4, gain=0.1) for _ in range(stages - 1))
        self.weight_law = nn.Parameter(torch.zeros(stages, 3))

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        scene, features = measurement.start, torch.empty(0)
        for index, stage in enumerate(self.stages):
            if index:
                scene = scene + measurement.to_scene(self.exits[index - 1](features), self.stride)
            step = measurement.correction(scene, step_weight(self.weight_law[index], measurement))
            scene = scene + step
            inputs = measurement.inputs(scene, 2 * step, stride=self.stride)
            features = stage(inputs, features if index else None, measurement.code)
        return scene, features

    def absorb(self, code: Tensor, regularisation: Tensor, scale: int) -> None:
        """Fold the usual effect of an inferred camera into the weights, so as to run without one."""
        for index, stage in enumerate(self.stages):
            assert isinstance(stage, _Stage)
            self.weight_law[index, 0] += regularisation[..., min(index, 1), :].mean() / 3
            # A blind network's conditions are all multiples of the first. A known camera's are not.
            conditions = stage.entry.weight[:, -4:]
            conditions[:, 0] += 0.5 * conditions[:, 1] + 0.2 * scale * conditions[:, 3]
            conditions[:, 1:] = 0
            for level in (stage.coarse, stage.fine):
                gate = 2 * level.gate(code).sigmoid().mean((0, 2, 3))
                for block in level.blocks:
                    assert isinstance(block, ResidualBlock)
                    block.project.weight *= gate[:, None, None]


class _Stage(nn.Module):
    def __init__(self, channels: int, blocks: int, coarse_channels: int, coarse_blocks: int) -> None:
        super().__init__()
        self.entry = convolution(input_channels(1, 2), channels)
        self.down = nn.Conv2d(channels, coarse_channels, 2, 2, bias=False)
        self.coarse = _GatedBlocks(coarse_channels, coarse_blocks)
        self.up = nn.ConvTranspose2d(coarse_channels, channels, 2, 2, bias=False)
        self.fine = _GatedBlocks(channels, blocks)

    def forward(self, inputs: Tensor, earlier: Tensor | None, code: Tensor | None) -> Tensor:
        features = self.entry(inputs) if earlier is None else self.entry(inputs).add_(earlier)
        rows, columns = features.shape[-2:]
        even = (
            functional.pad(features, (0, columns % 2, 0, rows % 2)) if rows % 2 or columns % 2 else features
        )
        context = self.up(self.coarse(self.down(even), code))
        result: Tensor = self.fine(features + context[..., :rows, :columns], code)
        return result


class _GatedBlocks(nn.Module):
    """Residual blocks whose hidden channels the code turns up or down, if there is a code."""

    def __init__(self, channels: int, count: int) -> None:
        super().__init__()
        self.blocks = ResidualBlocks(channels, count)
        self.gate = convolution(CODE_CHANNELS, channels, 1, gain=0.3)

    def forward(self, features: Tensor, code: Tensor | None) -> Tensor:
        result: Tensor = self.blocks(features, None if code is None else 2 * self.gate(code).sigmoid())
        return result
