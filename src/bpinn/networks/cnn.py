"""The paper's network."""

from torch import Tensor, nn

from bpinn.errors import check_range
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network, convolution


class PaperCNN(Network, name="cnn"):
    """Three hidden ReLU layers that correct the upsampled observation."""

    def __init__(self, channels: int = 32, kernel_size: int = 5) -> None:
        super().__init__()
        check_range("channels", channels, 1, 1024)
        check_range("kernel_size", kernel_size, 1, 15)
        self.channels = channels
        self.hidden = nn.Sequential()
        for inputs in (input_channels(0, stride=1), channels, channels):
            self.hidden.extend(nn.Sequential(convolution(inputs, channels, kernel_size | 1), nn.ReLU()))

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        return measurement.start, self.hidden(measurement.inputs(measurement.start))
