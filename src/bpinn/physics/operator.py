"""Linear operators H, which map a scene's signal to what the sensor's pixels receive."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from bpinn.errors import InputError
from bpinn.registry import Component

Shape = tuple[int, int]


class Operator(nn.Module, Component):
    """A linear map on images shaped (batch, 1, rows, columns). A subclass needs only `forward`.

    The input, or *scene*, is the frame plus `margin` pixels on each side, whose light reaches the
    frame. The output is `scale` times coarser than the frame.
    """

    #: True if the operator acts alike everywhere, so that a large frame can be restored in tiles.
    tileable = False
    #: True if a flat scene is known to give the same flat frame, which saves finding that out.
    keeps_level = False

    def adjoint(self, observed: Tensor) -> Tensor:
        """Apply Hᵀ. Unless a subclass overrides it, autograd derives it from `forward`."""
        scene: Tensor = _AutogradAdjoint.apply(observed, self)
        return scene

    def axis_matrix(self, axis: int, size: int) -> Tensor | None:
        """If H x = A₀ x A₁ᵀ, return A_axis in float64, with `size` rows. Otherwise return None."""
        return None

    @cached_property
    def geometry(self) -> tuple[int, int]:
        """(scale, margin), found by watching the size of the output."""
        small, large = (self(torch.zeros(1, 1, n, n)).shape for n in (120, 240))
        scale = 120 // max(large[-1] - small[-1], 1)
        border = 120 - scale * small[-1]
        if small[-1] != small[-2] or 240 - scale * large[-1] != border or border % 2 or border < 0:
            raise InputError(
                f"{type(self).__name__} must map n pixels to (n - 2 * margin) / scale on both axes"
            )
        return scale, border // 2

    @property
    def scale(self) -> int:
        return self.geometry[0]

    @property
    def margin(self) -> int:
        return self.geometry[1]

    def scene_shape(self, observed_shape: Iterable[int]) -> Shape:
        rows, columns = (size * self.scale + 2 * self.margin for size in observed_shape)
        return rows, columns

    def frame_of(self, scene: Tensor) -> Tensor:
        """Cut the margin from a scene."""
        return trim(scene, self.margin)


class Chain(Operator):
    """Operators applied one after another, first to last."""

    def __init__(self, *steps: Operator) -> None:
        super().__init__()
        self.steps = steps
        self._registered = nn.ModuleList(steps)  # so that buffers follow `.to(device)`
        self.tileable = all(step.tileable for step in steps)
        self.keeps_level = all(step.keeps_level for step in steps)
        scale, margin = 1, 0
        for step in steps:
            scale, margin = scale * step.scale, margin + scale * step.margin
        self.geometry = scale, margin

    def forward(self, scene: Tensor) -> Tensor:
        for step in self.steps:
            scene = step(scene)
        return scene

    def adjoint(self, observed: Tensor) -> Tensor:
        for step in reversed(self.steps):
            observed = step.adjoint(observed)
        return observed

    def axis_matrix(self, axis: int, size: int) -> Tensor | None:
        product = None
        for step in reversed(self.steps):
            matrix = step.axis_matrix(axis, size)
            if matrix is None:
                return None
            product, size = matrix if product is None else product @ matrix, matrix.shape[1]
        return product


def dot_test(operator: Operator, observed_shape: Shape = (17, 22), seed: int = 0) -> float:
    """Return |⟨Hx, y⟩ − ⟨x, Hᵀy⟩| / (‖Hx‖ ‖y‖) for random images x and y.

    A linear operator with a correct adjoint gives rounding error, below 1e-6.
    """
    generator = torch.Generator().manual_seed(seed)
    scene = torch.randn(2, 1, *operator.scene_shape(observed_shape), generator=generator)
    observed = torch.randn(2, 1, *observed_shape, generator=generator)
    image, back = operator(scene).double(), operator.adjoint(observed).double()
    mismatch = (image * observed).sum() - (scene * back).sum()
    return float(mismatch.detach().abs() / (image.detach().norm() * observed.norm()))


def trim(images: Tensor, pixels: int) -> Tensor:
    """Cut `pixels` from each side."""
    return images[..., pixels:-pixels, pixels:-pixels] if pixels else images


def mirrored(start: int, stop: int, size: int) -> Tensor:
    """The pixel of an axis that stands in at each position, however far outside it is."""
    position = torch.arange(start, stop) % (2 * size)
    return torch.minimum(position, 2 * size - 1 - position)


def refit(images: Tensor, pixels: int) -> Tensor:
    """Add `pixels` to each side by mirroring or, if that is negative, cut them."""
    if pixels <= 0:
        return trim(images, -pixels)
    for dim in (-2, -1):
        size = images.shape[dim]
        images = images.index_select(dim, mirrored(-pixels, size + pixels, size).to(images.device))
    return images


class _AutogradAdjoint(torch.autograd.Function):
    """Hᵀ as the vector-Jacobian product of H. Its own derivative is H again."""

    @staticmethod
    def forward(ctx: Any, observed: Tensor, operator: Operator) -> Tensor:
        ctx.operator = operator
        shape = (*observed.shape[:-2], *operator.scene_shape(observed.shape[-2:]))
        with torch.enable_grad():
            scene = observed.new_zeros(shape, requires_grad=True)
            return torch.autograd.grad(operator(scene), scene, observed)[0]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return ctx.operator(gradient), None
