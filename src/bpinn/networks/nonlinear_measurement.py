"""An observation through an operator that is not linear."""

import torch
from torch import Tensor

from bpinn.networks.measurement import Measurement
from bpinn.physics.gauss_newton import FlatScene, GaussNewton, flat_solver
from bpinn.physics.nonlinear import Tangent
from bpinn.physics.operator import Operator
from bpinn.physics.solvers import Solver


class NonlinearMeasurement(Measurement):
    """It looks linear about the flat scene behind it, and its `correction` is a Gauss–Newton step."""

    def __init__(self, observed: Tensor, noise: float, solver: Solver) -> None:
        self._exact, self._raw, flat = solver.operator, observed, FlatScene.behind(observed, solver)
        departure, self._gain = (observed - flat.frames) / flat.gain, flat.gain
        super().__init__(departure, noise / flat.gain.abs(), flat_solver(solver, flat.level))
        self.offset = self.offset + flat.level

    def correction(self, scene: Tensor, weight: Tensor) -> Tensor:
        with torch.autocast(scene.device.type, enabled=False):
            return GaussNewton(self._tangent(scene), self.solver).step(self._residual(scene), weight)

    def linearised(self, scene: Tensor) -> tuple[Operator, Tensor]:
        tangent = self._tangent(scene)
        return tangent, self._residual(scene) + tangent(scene)

    def _tangent(self, scene: Tensor) -> Tangent:
        return Tangent(self._exact, self.to_signal(scene), self._gain)

    def _residual(self, scene: Tensor) -> Tensor:
        residual: Tensor = self._raw - self._exact(self.to_signal(scene))
        return residual / (self._gain * self.contrast)


def measurement_of(
    observed: Tensor, noise: float, solver: Solver, contrast: Tensor | None = None
) -> Measurement:
    if solver.operator.is_linear:
        return Measurement(observed, noise, solver, contrast)
    return NonlinearMeasurement(observed, noise, solver)
