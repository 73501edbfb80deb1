"""An observation on the scale on which networks see it."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.conjugate_gradient import inner
from bpinn.physics.operator import Operator, trim
from bpinn.physics.solvers import Solver

CONTEXT = 2  # pixels of the margin that convolutions see; the physics alone handles the rest
CONDITIONS = 4  # constant input channels that describe the noise and the operator


class Measurement:
    """A batch of observations, each less its mean level and divided by its contrast.

    Attributes
    ----------
    observed : Tensor
        The normalised signal, (batch, frames, rows, columns).
    noise : Tensor
        Its standard deviation on that scale, (batch, 1, 1, 1).
    start : Tensor
        A first estimate of the scene: the observation, upsampled and extended.
    """

    #: What a kernel estimator has inferred of an unknown camera, as channels on a coarse grid.
    code: Tensor | None = None
    #: A finer picture of the frame, (batch, channels, rows, columns), if the task has one.
    guide: Tensor | None = None

    def __init__(
        self, observed: Tensor, noise: Tensor | float, solver: Solver, contrast: Tensor | None = None
    ) -> None:
        self.solver = solver
        self.offset, level = _flat_field(observed, solver)
        self.contrast = contrast_of(level, noise) if contrast is None else contrast
        self.observed = (observed - self.offset * solver.flat) / self.contrast
        self.noise = noise / self.contrast
        scale, margin = solver.operator.geometry
        self.scale = scale
        fine = level[:, :1] / self.contrast
        if scale > 1:
            fine = functional.interpolate(fine, scale_factor=scale, mode="bilinear")
        self.start = _extend(fine, margin)
        self._outer = max(margin - CONTEXT, 0)

    @property
    def sharpness(self) -> float:
        """One over the number of scene pixels that an observed pixel mixes."""
        return self.solver.sharpness

    @property
    def psf_sigma(self) -> float:
        """Of the Gaussian that mixes as many, in observed pixels."""
        return 1 / math.sqrt(4 * math.pi * self.sharpness) / self.scale

    def read_by(self, reader: Any) -> "Measurement":
        """With its camera inferred by this kernel estimator, if that is unknown."""
        return self

    def stripe_variance(self) -> Tensor | None:
        """Of the stripes that were subtracted, on the scene's grid."""
        return None

    def correction(self, scene: Tensor, weight: Tensor) -> Tensor:
        """The change d of `scene` that minimises ‖observed − H(scene + d)‖² + weight ‖d‖²."""
        with torch.autocast(scene.device.type, enabled=False):
            return self.solver.correction(scene, self.observed, weight)

    def quick_correction(self, scene: Tensor, weight: Tensor) -> Tensor:
        """The same by FFT where the operator allows, which is not exact near the border."""
        with torch.autocast(scene.device.type, enabled=False):
            if (wiener := self.solver.wiener) is None:
                return self.correction(scene, weight)
            return wiener(self.observed - self.solver.forward(scene), weight)

    def linearised(self, scene: Tensor) -> tuple[Operator, Tensor]:
        """The linear operator, and its observation, that pose the same problem near `scene`."""
        return self.solver.operator, self.observed

    def inputs(self, scene: Tensor, *others: Tensor, stride: int = 1) -> Tensor:
        """Stack what a convolution should see, with `stride` × `stride` pixels in each position.

        The channels are the two finite differences of `scene`, each of `others`, and the
        conditions. Differences carry no offset, which would use up the precision of bfloat16.
        """
        rows, columns = trim(scene, self._outer).shape[-2:]
        padding = (0, -columns % stride, 0, -rows % stride)
        padded = functional.pad(trim(scene, self._outer), (1, padding[1], 1, padding[3]), "replicate")
        centre = padded[..., 1:, 1:]
        planes = [centre - padded[..., :-1, 1:], centre - padded[..., 1:, :-1]]
        planes += [functional.pad(trim(other, self._outer), padding) for other in others]
        channels = [phase for plane in planes for phase in phases(plane, stride)]
        channels += self._conditions(stride).expand(-1, -1, *channels[0].shape[-2:]).unbind(1)
        return channels_last(channels)

    def to_scene(self, folded: Tensor, stride: int) -> Tensor:
        """Unfold stride² channels, on the grid of `inputs`, into an image of the scene's size."""
        rows, columns = trim(self.start, self._outer).shape[-2:]
        return _extend(unfolded(folded.float(), stride)[..., :rows, :columns], self._outer)

    def from_scene(self, image: Tensor, stride: int) -> Tensor:
        """The means of an image of the scene's size, on the grid of `inputs`."""
        return functional.avg_pool2d(trim(image, self._outer), stride, ceil_mode=True)

    def to_signal(self, scene: Tensor) -> Tensor:
        """Undo the normalisation."""
        return scene * self.contrast + self.offset

    def _conditions(self, stride: int) -> Tensor:
        """The noise, its root, the blur and the scale, each weighted to be of order 1."""
        blur = torch.full_like(self.noise, 0.15 * math.log(self.sharpness))
        scale = torch.full_like(self.noise, 0.2 * self.scale)
        return torch.cat([1.5 * self.noise, self.noise.sqrt(), blur, scale], 1)


def input_channels(others: int, stride: int) -> int:
    """The number of channels that `Measurement.inputs` returns."""
    return (2 + others) * stride**2 + CONDITIONS


def phases(images: Tensor, stride: int) -> list[Tensor]:
    """The channels of `pixel_unshuffle`, as views."""
    cells = images.unflatten(3, (-1, stride)).unflatten(2, (-1, stride))
    return [phase for image in cells.unbind(1) for row in image.unbind(2) for phase in row.unbind(3)]


def unfolded(folded: Tensor, stride: int) -> Tensor:
    """`pixel_shuffle` into one channel, in half its time from the layout that convolutions give."""
    cells: Tensor = folded.movedim(1, 3).unflatten(3, (stride, stride))
    return cells.transpose(2, 3).flatten(3).flatten(1, 2)[:, None]


def channels_last(channels: list[Tensor]) -> Tensor:
    """Stacked straight into the layout that convolutions want, which is quicker than changing to it."""
    return torch.stack(channels, 3).movedim(3, 1)


def _flat_field(observed: Tensor, solver: Solver) -> tuple[Tensor, Tensor]:
    """Return the mean level, and the rest with gains divided out and dead pixels filled."""
    flat, alive = solver.flat, solver.alive
    offset = inner(observed, flat) / inner(flat, flat).clamp_min(1e-6)
    level = (observed - offset * flat) * alive / torch.where(flat.abs() > 0.05, flat, 1)
    if not alive.all():
        near = functional.avg_pool2d(level, 3, 1, 1) / functional.avg_pool2d(alive, 3, 1, 1).clamp_min(0.1)
        level = level + (1 - alive) * near
    return offset, level


def contrast_of(level: Tensor, noise: Tensor | float) -> Tensor:
    """The RMS gradient. Unlike the standard deviation, it does not grow with the frame's size."""
    down, across = level[..., 1:, :] - level[..., :-1, :], level[..., 1:] - level[..., :-1]  # ONNX lacks diff
    energy = inner(down, down) + inner(across, across)
    return torch.as_tensor(energy / level[0].numel()).sqrt() + noise


def _extend(images: Tensor, pixels: int) -> Tensor:
    return functional.pad(images, (pixels,) * 4, "replicate") if pixels else images
