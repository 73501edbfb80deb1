"""The head that predicts the error, where the camera is only inferred."""

from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.blind.kernel_estimator import CODE_CHANNELS
from bpinn.networks.estimator import ScaleHead
from bpinn.networks.measurement import Measurement, channels_last, phases
from bpinn.networks.network import Network, convolution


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
