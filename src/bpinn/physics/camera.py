"""The whole forward model g = H Φ(f) + ε."""

from dataclasses import dataclass

from torch import Tensor

from bpinn.physics.noise import Noise
from bpinn.physics.operator import Operator, refit
from bpinn.physics.responses import Response
from bpinn.physics.solvers import Solver, solver_for

BLIND_MARGIN = 12  # of the scenes of a blind task, whose cameras all differ


@dataclass(frozen=True)
class Camera:
    """H, Φ and ε. If it was drawn from unknowns, `probits` has theirs."""

    operator: Operator
    response: Response
    noise: Noise
    probits: tuple[float, ...] = ()

    def solver(self, observed: Tensor) -> Solver:
        return solver_for(self.operator, (observed.shape[-2], observed.shape[-1]), observed.device)

    def expose(self, signal: Tensor, margin: int | None = None) -> Tensor:
        """Apply H to the signal of scenes. A `margin` other than the operator's is cut or mirrored to fit."""
        scale, needed = self.operator.geometry
        signal = signal if margin is None else refit(signal, needed - margin)
        rows, columns = ((size - 2 * needed) // scale for size in signal.shape[-2:])
        solver = solver_for(self.operator, (rows, columns), signal.device)
        if not self.operator.is_linear:
            return solver.forward(signal)
        # Rounding errors grow with the offset, so it goes round the operator.
        offset = signal.detach().mean((-2, -1), keepdim=True)
        return solver.forward(signal - offset) + offset * solver.flat

    def misfit(self, observed: Tensor, signal: Tensor, margin: int | None = None) -> Tensor:
        """g − Hx, whitened: independent and of unit variance if x is the truth."""
        return self.noise.whiten(observed - self.noise.expected(self.expose(signal, margin)))


def between(bounds: list[float], position: float) -> float:
    """The point at `position`, from 0 to 1, on a log scale."""
    return bounds[0] * float((bounds[1] / bounds[0]) ** position)
