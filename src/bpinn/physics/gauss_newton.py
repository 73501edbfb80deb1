"""The least-squares step for an operator that is not linear."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from bpinn.physics.factors import Factors
from bpinn.physics.nonlinear import Tangent
from bpinn.physics.operator import Operator, Shape
from bpinn.physics.solvers import SeparableSolver, Solver

NEWTON_STEPS, NEWTON_TOLERANCE, NUDGE = 20, 1e-3, 1e-3  # the last two as shares of the level
LEAST_GAIN, OCTAVES = 1e-6, 12
LEVELS_TO_AN_OCTAVE = 2


class FlatScene(NamedTuple):
    """For each image: a `level`, the frames that a scene of it gives, and their mean's slope by it."""

    level: Tensor
    frames: Tensor
    gain: Tensor

    @staticmethod
    @torch.no_grad()
    def behind(observed: Tensor, solver: Solver) -> "FlatScene":
        """The one that gives the same mean, by Newton's method."""

        def mean(frames: Tensor) -> Tensor:
            return (frames * solver.alive).sum((1, 2, 3), keepdim=True) / solver.alive.sum()

        def expose(levels: Tensor) -> Tensor:
            return solver.forward(levels.repeat(1, 1, *solver.operator.scene_shape(observed.shape[-2:])))

        wanted = mean(observed)
        level = _nearest_octave(wanted, solver.operator)
        for _ in range(NEWTON_STEPS):
            size, frames = level.abs().clamp_min(1), expose(level)
            gain = mean(expose(level + NUDGE * size) - frames) / (NUDGE * size)
            responds = gain.abs() > LEAST_GAIN
            found = FlatScene(level, frames, gain.where(responds, 1))
            step = ((wanted - mean(frames)) / gain).where(responds, 0).clamp(-size / 2, size)
            if (step.abs() <= NEWTON_TOLERANCE * size).all():
                break
            level = level + step
        return found


class GaussNewton(Solver):
    """Solves for the Jacobian at one batch of scenes. That of a flat scene preconditions it."""

    tolerance, max_steps = 1e-2, 12

    def __init__(self, tangent: Tangent, like: Solver) -> None:
        self.operator, self.like, self.flat, self.alive = tangent, like, like.flat, like.alive

    def precondition(self, residual: Tensor, weight: Tensor) -> Tensor:
        return self.like.precondition(residual, weight)


def _nearest_octave(wanted: Tensor, operator: Operator) -> Tensor:
    """Of levels that are powers of two times the wanted mean. From further off, a response may be flat."""
    octaves = torch.tensor(sorted(range(-OCTAVES, OCTAVES + 1), key=abs)).to(
        wanted
    )  # a tie goes to the nearest
    levels = wanted.reshape(-1, 1) * 2**octaves
    frames = operator(levels.reshape(-1, 1, 1, 1).repeat(1, 1, *operator.scene_shape((2, 2))))
    misses = (frames.mean((1, 2, 3)).view_as(levels) - wanted.reshape(-1, 1)).abs().nan_to_num(math.inf)
    return levels.gather(1, misses.argmin(1, keepdim=True)).view_as(wanted)


def flat_solver(solver: Solver, level: Tensor) -> Solver:
    """For the Jacobian at a flat scene near this level, scaled to keep a flat scene's mean."""
    typical = float(level.median())
    octaves = round(LEVELS_TO_AN_OCTAVE * math.log2(max(abs(typical), 1e-3))) / LEVELS_TO_AN_OCTAVE
    shape = solver.alive.shape[-2], solver.alive.shape[-1]
    return _flat_solver(solver.operator, shape, level.device, math.copysign(2**octaves, typical))


@lru_cache(maxsize=24)
@torch.no_grad()
def _flat_solver(operator: Operator, shape: Shape, device: torch.device, level: float) -> Solver:
    with torch.autocast(device.type, enabled=False):
        point = torch.tensor(level, device=device)
        flat = Tangent(operator, point)(point.new_ones(1, 1, *operator.scene_shape(shape)))
        responding = flat[flat.abs() > LEAST_GAIN]
        tangent = Tangent(operator, point, float(responding.mean()) if len(responding) else 1.0)
        factors = Factors.of(tangent, shape, device)
        if factors.is_exact and operator.frames == 1:
            down, across = (part[0].cpu().double() for part in factors[:2])  # some devices have no float64
            return SeparableSolver(tangent, shape, device, down, across)
        return Solver(tangent, shape, device)
