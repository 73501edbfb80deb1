"""A U-Net with residual blocks, which sees far but knows no physics."""

from torch import Tensor, nn
from torch.nn import functional

from bpinn.errors import check_range
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network, ResidualBlocks, convolution


class UNet(Network, name="unet"):
    """Corrects the upsampled observation, at `levels` resolutions from a half downwards."""

    stride = 2

    def __init__(self, channels: int = 32, levels: int = 3, blocks: int = 1) -> None:
        super().__init__()
        check_range("channels", channels, 1, 256)
        check_range("levels", levels, 1, 4)
        check_range("blocks", blocks, 1, 16)
        self.channels = channels
        self.entry = convolution(input_channels(0, self.stride), channels)
        self.top = _Level(channels, levels, blocks)

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        inputs = measurement.inputs(measurement.start, stride=self.stride)
        return measurement.start, self.top(self.entry(inputs))


class _Level(nn.Module):
    def __init__(self, channels: int, levels: int, blocks: int) -> None:
        super().__init__()
        self.encode, self.decode = ResidualBlocks(channels, blocks), ResidualBlocks(channels, blocks)
        self.below = None
        if levels > 1:
            self.below = nn.Sequential(
                nn.AvgPool2d(2, ceil_mode=True),
                convolution(channels, 2 * channels, 1),
                _Level(2 * channels, levels - 1, blocks),
                convolution(2 * channels, channels, 1),
            )

    def forward(self, features: Tensor) -> Tensor:
        features = self.encode(features)
        if self.below is not None:
            coarse = functional.interpolate(self.below(features), scale_factor=2)
            features = features + coarse[..., : features.shape[-2], : features.shape[-1]]
        decoded: Tensor = self.decode(features)
        return decoded
