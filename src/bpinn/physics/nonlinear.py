"""Steps that act before Φ, and the Jacobian of any operator."""

from collections.abc import Callable

import torch
from torch import Tensor

from bpinn.physics.operator import LinearOperator, Operator
from bpinn.physics.responses import Response


class InKelvin(Operator):
    """Φ ∘ steps ∘ Φ⁻¹. So the unknown stays the scene's signal, wherever Φ stands in the chain."""

    is_linear = False

    def __init__(self, steps: Operator, response: Response) -> None:
        super().__init__()
        self.steps, self.response = steps, response
        self.geometry, self.frames, self.tileable = steps.geometry, steps.frames, steps.tileable

    def forward(self, scene: Tensor) -> Tensor:
        return self.response.signal(self.steps(self.response.kelvin(scene)))


class Tangent(LinearOperator):
    """The Jacobian of an operator at `point`, over `gain`. Both broadcast against a batch of scenes.

    Jᵀ is autograd's backward pass, which is linear, and so J is the backward pass of that.
    """

    def __init__(self, operator: Operator, point: Tensor, gain: Tensor | float = 1.0) -> None:
        super().__init__()
        self.operator, self.point, self.gain = operator, point.detach(), gain
        self.geometry, self.frames = operator.geometry, operator.frames
        self._graph: tuple[tuple[int, ...], Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]] | None = (
            None
        )

    def forward(self, scene: Tensor) -> Tensor:
        return self._products(scene, tuple(scene.shape))[0](scene) / self.gain

    def pull_back(self, observed: Tensor) -> Tensor:
        shape = len(observed), 1, *self.scene_shape(observed.shape[-2:])
        return self._products(observed, shape)[1](observed / self.gain)

    def _products(
        self, like: Tensor, shape: tuple[int, ...]
    ) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
        """The graph of the last shape is kept, since a solver asks for many products at one point."""
        if self._graph is None or self._graph[0] != shape:
            with torch.enable_grad(), torch.autocast(like.device.type, enabled=False):
                point = self.point.to(like).expand(shape).clone().requires_grad_()
                value = self.operator(point)
                probe = torch.zeros_like(value, requires_grad=True)
                (pulled,) = torch.autograd.grad(value, point, probe, create_graph=True)
            self._graph = (
                shape,
                lambda scene: torch.autograd.grad(pulled, probe, scene, retain_graph=True)[0],
                lambda observed: torch.autograd.grad(value, point, observed, retain_graph=True)[0],
            )
        return self._graph[1:]
