"""What a guide adds to the first estimate of a scene. Any network then starts from that."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import ResidualBlocks, convolution, perceptron

WINDOWS = (3, 7, 15, None)  # in observed pixels; the last is the whole frame
RIDGE, CHANNELS = 0.03, 24


class Guidance(nn.Module):
    """The guide is observed as the scene was. In each window, the frame's slopes are regressed on its slopes,
    and those gains carry over to the detail that observing took from it. Learned gates weigh the windows.

    So it does not matter what a guide's channels mean, nor how many there are.
    """

    def __init__(self) -> None:
        super().__init__()
        self.gates = perceptron(3 * len(WINDOWS), 16, len(WINDOWS))
        self.mending = nn.Sequential(
            convolution(input_channels(len(WINDOWS), 2), CHANNELS),
            ResidualBlocks(CHANNELS, 1),
            convolution(CHANNELS, 4, gain=0.1),
        )

    def forward(self, measurement: Measurement) -> Tensor:
        with torch.autocast(measurement.start.device.type, enabled=False):
            with torch.no_grad():
                details, facts = _regressions(measurement)
            gates = _on_scene(self.gates(facts).sigmoid(), measurement)
        details = details * gates / 2
        scene = measurement.start + details.sum(1, keepdim=True)
        return scene + measurement.to_scene(
            self.mending(measurement.inputs(scene, *details.split(1, 1), stride=2)), 2
        )


def _regressions(measurement: Measurement) -> tuple[Tensor, Tensor]:
    """Each window's detail on the scene's grid, and on the observed one what says how good it is."""
    assert measurement.guide is not None
    guide = measurement.guide - measurement.guide.mean((-2, -1), keepdim=True)
    guide = functional.pad(guide, (measurement.solver.operator.margin,) * 4, "replicate")
    gain = measurement.solver.flat[:, :1].where(measurement.solver.alive[:, :1] > 0, 1)
    seen = measurement.solver.forward(guide.flatten(0, 1)[:, None])[:, :1] / gain
    seen = seen.unflatten(0, guide.shape[:2])[:, :, 0]
    missing = guide - _on_scene(seen, measurement)
    slopes = _slopes(torch.cat([seen, measurement.observed[:, :1] / gain], 1))
    sizes = (
        slopes[:, :, :-1].square().mean((0, 3, 4), keepdim=True)[0].sqrt() + 1e-6 * guide.abs().amax() + 1e-20
    )
    missing, slopes[:, :, :-1] = missing / sizes, slopes[:, :, :-1] / sizes
    products = torch.einsum("dbirc,dbjrc->bijrc", slopes, slopes).flatten(1, 2) / 2
    details, facts, count = [], [], guide.shape[1]
    for window in WINDOWS:
        sums = _averaged(products, window).unflatten(1, (count + 1, -1)).permute(0, 3, 4, 1, 2)
        own = sums[..., :-1, :-1]
        shared = sums[..., :-1, -1]
        frame = sums[..., -1, -1] + measurement.noise[:, 0] ** 2
        strength = own.diagonal(dim1=-2, dim2=-1).mean(-1)
        ridge = RIDGE * (strength + 0.3)[..., None, None] * torch.eye(count, device=own.device)
        gains = torch.linalg.solve(own + ridge, shared)
        figures = torch.stack(
            [4 * (gains * shared).sum(-1) / frame - 2, (strength + 0.01).log() / 2, frame.log() / 2], 1
        )
        gains, figures = (x.expand(-1, -1, *seen.shape[-2:]) for x in (gains.movedim(-1, 1), figures))
        details.append((_on_scene(gains, measurement) * missing).sum(1))
        facts.append(figures)
    return torch.stack(details, 1), torch.cat(facts, 1)


def _slopes(images: Tensor) -> Tensor:
    """Down and across, of what is left without the slow changes, which have causes of their own."""
    images = images - _averaged(images, 5)
    padded = functional.pad(images, (1, 0, 1, 0), "replicate")
    return torch.stack([images - padded[..., :-1, 1:], images - padded[..., 1:, :-1]])


def _averaged(images: Tensor, window: int | None) -> Tensor:
    if window is None:
        return images.mean((-2, -1), keepdim=True)
    for side in ((window, 1), (1, window)):
        images = functional.avg_pool2d(images, side, 1, (side[0] // 2, side[1] // 2), count_include_pad=False)
    return images


def _on_scene(images: Tensor, measurement: Measurement) -> Tensor:
    fine = functional.interpolate(images, scale_factor=measurement.scale, mode="bilinear")
    return functional.pad(fine, (measurement.solver.operator.margin,) * 4, "replicate")
