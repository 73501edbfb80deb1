"""The whole forward model g = H Φ(f) + ε."""

from dataclasses import dataclass

from torch import Tensor

from bpinn.physics.noise import Noise
from bpinn.physics.operator import Operator, refit
from bpinn.physics.responses import Response
from bpinn.physics.solvers import Solver, solver_for

BLIND_MARGIN = 12


@dataclass(frozen=True)
class Camera:
    """H, Φ and ε."""

    operator: Operator
    response: Response
    noise: Noise

    def solver(self, observed: Tensor) -> Solver:
        return solver_for(self.operator, (observed.shape[-2], observed.shape[-1]), observed.device)

    def expose(self, signal: Tensor) -> Tensor:
        """Apply H to the signal of scenes whose size fits the operator."""
        scale, margin = self.operator.geometry
        rows, columns = ((size - 2 * margin) // scale for size in signal.shape[-2:])
        # Rounding errors grow with the offset, so it goes round the operator.
        solver, offset = (
            solver_for(self.operator, (rows, columns), signal.device),
            signal.detach().mean((-2, -1), keepdim=True),
        )
        return solver.forward(signal - offset) + offset * solver.flat

    def misfit(self, observed: Tensor, signal: Tensor) -> Tensor:
        """g − Hx, whitened: independent and of unit variance if x is the truth."""
        return self.noise.whiten(observed - self.noise.expected(self.expose(signal)))


class HiddenCamera(Camera):
    """A camera of a blind task. It sees one image, so a solver would not pay for itself.

    Its scenes have a margin of BLIND_MARGIN, which is mirrored outwards for a wider PSF.
    """

    def expose(self, signal: Tensor) -> Tensor:
        offset = signal.detach().mean((-2, -1), keepdim=True)
        exposed: Tensor = self.operator(refit(signal - offset, self.operator.margin - BLIND_MARGIN))
        return exposed + offset

    def as_if_known(self) -> Camera:
        return Camera(self.operator, self.response, self.noise)
