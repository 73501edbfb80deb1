"""The regularised least-squares step, for one operator on one size of frame."""

from copy import deepcopy
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.conjugate_gradient import CosinePreconditioner, conjugate_gradient, inner
from bpinn.physics.factors import Factors
from bpinn.physics.nonlinear import Tangent
from bpinn.physics.operator import PROBED_SIGNALS, Operator, Shape
from bpinn.physics.products import is_large, sandwich
from bpinn.physics.wiener import WienerStep

BAND_ROWS = 32


class Solver:
    """Works with any linear operator, by conjugate gradients."""

    tolerance, max_steps = 1e-3, 60

    def __init__(self, operator: Operator, shape: Shape, device: torch.device) -> None:
        # Operators live on the CPU, where batches are made. Other devices get a copy.
        is_placed = device.type == "cpu" or isinstance(operator, Tangent)
        self.operator = operator if is_placed else deepcopy(operator).to(device)
        #: What the sensor receives from a scene of ones. If H is not linear, only where it responds.
        self.flat = torch.ones(1, operator.frames, *shape, device=device)
        if not operator.keeps_level:
            with torch.no_grad():
                ones = self.flat.new_ones(1, 1, *operator.scene_shape(shape))
                self.flat = self.forward(ones) if operator.is_linear else self._responding(ones)
        self.alive = (self.flat.abs() > 1e-4 * self.flat.abs().max()).float()

    def forward(self, scene: Tensor) -> Tensor:
        observed: Tensor = self.operator(scene)
        return observed

    def correction(self, scene: Tensor, observed: Tensor, weight: Tensor) -> Tensor:
        """The d that minimises ‖observed − H(scene + d)‖² + weight ‖d‖², for each image."""
        return self.step(observed - self.forward(scene), weight)

    def step(self, residual: Tensor, weight: Tensor) -> Tensor:
        return self.operator.adjoint(_GramSolve.apply(residual * self.alive, weight, self))

    def precondition(self, residual: Tensor, weight: Tensor) -> Tensor:
        return self._preconditioner(residual, weight)

    def solve_gram(self, target: Tensor, weight: Tensor) -> Tensor:
        """Solve (H Hᵀ + weight) z = target."""
        return conjugate_gradient(
            lambda image: self._gram(image) + weight * image,
            target,
            lambda residual: self.precondition(residual, weight),
            self.tolerance,
            self.max_steps,
        )

    @cached_property
    def wiener(self) -> WienerStep | None:
        """A quicker `step`, if the operator allows one."""
        if not WienerStep.suits(self.operator):
            return None
        return WienerStep(self.operator, (self.flat.shape[-2], self.flat.shape[-1]), self.flat.device)

    @property
    def cosine_gains(self) -> Tensor:
        """About what H Hᵀ does to each cosine."""
        return self._preconditioner.eigenvalues

    @cached_property
    def sharpness(self) -> float:
        """The mean eigenvalue of H Hᵀ: one over the number of scene pixels that a pixel mixes."""
        return float(self._preconditioner.eigenvalues.mean())

    def _responding(self, ones: Tensor) -> Tensor:
        frames = torch.cat([self.forward(level * ones) for level in PROBED_SIGNALS]).nan_to_num()
        return (frames != frames[:1]).any(0, keepdim=True).float()

    def _gram(self, observed: Tensor) -> Tensor:
        return self.forward(self.operator.adjoint(observed))

    @cached_property
    def _preconditioner(self) -> CosinePreconditioner:
        return CosinePreconditioner(self._gram, self.alive)


class SeparableSolver(Solver):
    """Exact for H x = A₀ x A₁ᵀ, with one small eigendecomposition of A Aᵀ for each axis."""

    def __init__(
        self, operator: Operator, shape: Shape, device: torch.device, down: Tensor, across: Tensor
    ) -> None:
        self.down = _Axis(down, device)
        self.across = self.down if torch.equal(down, across) else _Axis(across, device)
        super().__init__(operator, shape, device)

    @cached_property
    def eigenvalues(self) -> Tensor:
        return torch.outer(self.down.modes.eigenvalues, self.across.modes.eigenvalues)

    @cached_property
    def sharpness(self) -> float:
        return float(self.down.matrix.square().sum(1).mean() * self.across.matrix.square().sum(1).mean())

    def forward(self, scene: Tensor) -> Tensor:
        if not is_large(scene):
            return sandwich(self.down.matrix, scene, self.across.matrix)
        across = torch.cat(
            [functional.linear(scene[..., span], band) for span, band in self.across.bands], -1
        )
        return torch.cat([band @ across[..., span, :] for span, band in self.down.bands], -2)

    def precondition(self, residual: Tensor, weight: Tensor) -> Tensor:
        down, across = self.down.modes.to_modes, self.across.modes.to_modes
        return sandwich(down.T, sandwich(down, residual, across) / (self.eigenvalues + weight), across.T)

    def step(self, residual: Tensor, weight: Tensor) -> Tensor:
        down, across = self.down.modes, self.across.modes
        modes = sandwich(down.to_modes, residual, across.to_modes)
        return sandwich(down.to_scene, modes / (self.eigenvalues + weight), across.to_scene)


class BurstSolver(Solver):
    """Several frames hold more numbers than their scene, so this solves (Hᵀ H + weight) d = Hᵀ r instead.

    Hᵀ H is a sum over frames of products of a matrix down and one across. The product of their
    means preconditions it, and is exact for shifts that form a grid.
    """

    def __init__(self, operator: Operator, shape: Shape, device: torch.device) -> None:
        self.factors: Factors | None = None
        super().__init__(operator, shape, device)
        with torch.autocast(device.type, enabled=False):
            self.factors = down, across, _ = Factors.of(self.operator, shape, device)
            self.sharpness = float((down.square().sum(2).mean(1) * across.square().sum(2).mean(1)).mean())
            (rows, self.down), (columns, self.across) = (
                [x.to(part) for x in torch.linalg.eigh((part.mT @ part).mean(0).cpu().double())]
                for part in (down, across)
            )
        self.eigenvalues = operator.frames * torch.outer(rows, columns).clamp_min(0)

    def forward(self, scene: Tensor) -> Tensor:
        if not (self.factors and self.factors.is_exact):
            return super().forward(scene)
        down, across, _ = self.factors
        return torch.einsum("kir,brkj->bkij", down, torch.einsum("brc,kjc->brkj", scene[:, 0], across))

    def step(self, residual: Tensor, weight: Tensor) -> Tensor:
        step: Tensor = _GramSolve.apply(self._adjoint(residual), weight, self)
        return step

    def stationary_step(self, residual: Tensor, penalty: Tensor) -> Tensor:
        """As `step`, with a weight for each frequency of the scene's FFT. No gradient passes."""
        down, across = (
            torch.fft.fft(basis, dim=0, norm="ortho").abs().square() for basis in (self.down, self.across)
        )
        weights, half = down.T @ penalty @ across, penalty[:, : penalty.shape[1] // 2 + 1]
        return conjugate_gradient(
            lambda scene: self._gram(scene) + torch.fft.irfft2(torch.fft.rfft2(scene) * half, penalty.shape),
            self._adjoint(residual),
            lambda left: self.precondition(left, weights),
            self.tolerance / 10,
            4 * self.max_steps,  # the preconditioner only approximates this penalty
        )

    def precondition(self, residual: Tensor, weight: Tensor) -> Tensor:
        modes = sandwich(self.down.T, residual, self.across.T)
        return sandwich(self.down, modes / (self.eigenvalues + weight), self.across)

    def _adjoint(self, observed: Tensor) -> Tensor:
        if not (self.factors and self.factors.is_exact):
            return self.operator.adjoint(observed)
        down, across, _ = self.factors
        return torch.einsum("brkj,kjc->brc", torch.einsum("kir,bkij->brkj", down, observed), across)[:, None]

    def _gram(self, scene: Tensor) -> Tensor:
        return self._adjoint(self.forward(scene))


@lru_cache(maxsize=12)
def solver_for(operator: Operator, shape: Shape, device: torch.device) -> Solver:
    """The quickest solver for observations of this shape. If it is not linear, see `gauss_newton`."""
    if operator.is_linear and operator.frames > 1:
        return BurstSolver(operator, shape, device)
    down, across = (operator.axis_matrix(axis, size) for axis, size in enumerate(shape))
    if down is None or across is None:
        return Solver(operator, shape, device)
    return SeparableSolver(operator, shape, device, down, across)


class _Modes(NamedTuple):
    eigenvalues: Tensor
    to_modes: Tensor
    to_scene: Tensor


class _Axis:
    def __init__(self, matrix: Tensor, device: torch.device) -> None:
        self._exact, self.matrix = matrix, matrix.to(device, torch.float32).contiguous()

    @cached_property
    def modes(self) -> _Modes:
        """Found only when they are needed, which a camera that sees one image never does."""
        eigenvalues, vectors = torch.linalg.eigh(self._exact @ self._exact.T)
        parts = eigenvalues.clamp_min(0), vectors.T, self._exact.T @ vectors
        return _Modes(*(part.to(self.matrix).contiguous() for part in parts))

    @cached_property
    def bands(self) -> list[tuple[slice, Tensor]]:
        """Groups of rows, without the zeros on either side, which are most of a blur's matrix."""
        bands = []
        for rows in self.matrix.split(BAND_ROWS):
            used = rows.any(0).nonzero().flatten().tolist() or [0]
            span = slice(used[0], used[-1] + 1)
            bands.append((span, rows[:, span].contiguous()))
        return bands


class _GramSolve(torch.autograd.Function):
    """Differentiates the solution rather than the iterations: the gradient is one more solve."""

    @staticmethod
    def forward(ctx: Any, target: Tensor, weight: Tensor, solver: Solver) -> Tensor:
        solution = solver.solve_gram(target, weight)
        ctx.solver = solver
        ctx.save_for_backward(solution, weight)
        return solution

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        solution, weight = ctx.saved_tensors
        pulled_back = ctx.solver.solve_gram(gradient, weight)
        return pulled_back, -inner(pulled_back, solution).sum_to_size(weight.shape), None
