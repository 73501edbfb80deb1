"""What every network provides, and the layers that they share."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks import winograd
from bpinn.networks.measurement import Measurement
from bpinn.registry import Component


class Network(nn.Module, Component):
    """Maps a measurement to an estimate of the scene and to features.

    Two heads read the features: one adds the last correction to the estimate, and one predicts its
    error. That is why every network works with every UQ method.
    """

    #: The features have this many channels, on the grid of `Measurement.inputs` at this stride.
    channels: int
    stride: int = 1
    #: The width of the head that predicts the error.
    scale_channels: int = 16
    #: Whether its estimate is final, so that no head may correct it.
    is_complete = False
    #: Whether it sees only so far, so that a large frame may be restored in tiles.
    is_local = True

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        raise NotImplementedError


class ResidualBlock(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.expand = convolution(channels, channels)
        self.activation = nn.ReLU(inplace=True)
        self.project = convolution(channels, channels, gain=0.3)

    def forward(self, features: Tensor, gate: Tensor | None = None, is_planar: bool = False) -> Tensor:
        convolved = winograd.convolved if is_planar else nn.Conv2d.__call__
        hidden = self.activation(convolved(self.expand, features))
        change: Tensor = convolved(self.project, hidden if gate is None else hidden * gate)
        return change.add_(features)


class ResidualBlocks(nn.ModuleList):
    def __init__(self, channels: int, count: int) -> None:
        super().__init__(ResidualBlock(channels) for _ in range(count))

    def forward(self, features: Tensor, gate: Tensor | None = None) -> Tensor:
        """The `gate` multiplies each block's hidden channels. It may be on a coarser grid."""
        is_planar = winograd.suits(features)
        if gate is not None and gate.shape[-2:] != (1, 1):
            gate = _enlarged(gate, features.shape[-2:], is_planar)
        features = winograd.planar(features) if is_planar else features
        for block in self:
            features = block(features, gate, is_planar)
        return winograd.interleaved(features) if is_planar else features


def _enlarged(images: Tensor, size: torch.Size, is_planar: bool) -> Tensor:
    """Bilinearly. `interpolate` is quick only with the channels last."""
    if not is_planar:
        return functional.interpolate(
            images.contiguous(memory_format=torch.channels_last), size, mode="bilinear"
        )
    down, across = (
        functional.interpolate(torch.eye(few)[None], many, mode="linear")[0]
        for few, many in zip(images.shape[-2:], size, strict=True)
    )
    return down.T.expand(*images.shape[:2], -1, -1) @ (images @ across)


def perceptron(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Of 1 × 1 convolutions, so that it applies at every place and Muon trains it."""
    layers = [nn.Conv2d(inputs, hidden, 1), nn.Conv2d(hidden, hidden, 1), nn.Conv2d(hidden, outputs, 1)]
    for layer in layers:
        layer.weight.data *= 2  # so that the signal does not fade on its way through
    return nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU(), layers[2])


def convolution(inputs: int, outputs: int, size: int = 3, gain: float = 1.0) -> nn.Conv2d:
    """Without a bias, so that a layer treats faint and strong edges alike."""
    layer = nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False)
    layer.weight.data *= gain
    return layer
