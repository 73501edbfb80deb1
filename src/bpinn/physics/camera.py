"""The whole forward model g = H Φ(f) + ε, and the tasks that choose one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from bpinn.errors import InputError, check_bounds, check_choice, check_positive, check_range
from bpinn.physics import psf
from bpinn.physics.blur import Blur
from bpinn.physics.downsample import Downsample
from bpinn.physics.operator import Chain, Operator
from bpinn.physics.responses import Response
from bpinn.physics.solvers import Solver, solver_for
from bpinn.registry import Settings, construct


@dataclass(frozen=True)
class Camera:
    """H, Φ and the standard deviation of ε: the NETD in kelvin, or counts if the signal is."""

    operator: Operator
    response: Response
    noise: float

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


@dataclass(frozen=True)
class Variation:
    """The cameras that one model learns to serve. Ranges are [low, high]."""

    scales: list[int]
    psf_sigma: list[float]
    noise_kelvin: list[float]
    other_psf_share: float = 0.0

    def __post_init__(self) -> None:
        for scale in self.scales or [0]:
            check_choice("scales", scale, (1, 2, 3, 4))
        check_bounds("psf_sigma", self.psf_sigma)
        check_bounds("noise_kelvin", self.noise_kelvin)
        check_range("other_psf_share", self.other_psf_share, 0, 1)

    def draw(self, rng: np.random.Generator, response: Response) -> Camera:
        scale = int(rng.choice(self.scales))
        # Super-resolution pays with a sharp lens, so narrow PSFs get more of its training.
        sigma = _between(self.psf_sigma, rng.random() ** (1 if scale == 1 else 2))
        blur = Blur("gaussian", sigma)
        if rng.random() < self.other_psf_share:
            blur = _other_blur(rng, sigma)
        return Camera(Chain(Downsample(scale), blur), response, _between(self.noise_kelvin, rng.random()))

    @property
    def widest_margin(self) -> int:
        return max(self.scales) * (len(psf.gaussian(self.psf_sigma[1])) // 2)


class Task:
    """The `task` section of a config: one camera or, with `vary`, a family of them."""

    def __init__(
        self,
        name: str,
        operator: dict[str, Any],
        response: dict[str, Any],
        noise_kelvin: float,
        vary: dict[str, Any] | None = None,
    ) -> None:
        check_positive("noise_kelvin", noise_kelvin)
        self.name = name
        steps = Operator.build_each("operator", operator).values()
        self.camera = Camera(
            Chain(*steps).requires_grad_(False), Response.build("response", response), noise_kelvin
        )
        self.variation = None if vary is None else construct(Variation, "vary", vary)
        if self.variation and (list(operator) != ["blur"] or not self.camera.operator.margin):
            raise InputError(
                "vary draws its own operators, so task.operator must be one blur with an open border"
            )

    @staticmethod
    def build(settings: Settings) -> "Task":
        return construct(Task, "task", settings)

    def draw_camera(self, rng: np.random.Generator) -> Camera:
        return self.variation.draw(rng, self.camera.response) if self.variation else self.camera

    @property
    def widest_margin(self) -> int:
        return self.variation.widest_margin if self.variation else self.camera.operator.margin


def _between(bounds: list[float], position: float) -> float:
    return bounds[0] * math.pow(bounds[1] / bounds[0], position)


def _other_blur(rng: np.random.Generator, sigma: float) -> Blur:
    """A PSF of another shape, about as wide as the Gaussian and with no wider a margin."""
    shape = rng.choice(["airy", "disc", "motion"])
    width = {"airy": min(2.5 * sigma, 3.4), "disc": 2 * sigma, "motion": 4 * sigma}[shape]
    kernel = Blur(str(shape), width, rng.uniform(0, 180)).psf
    excess = max(len(kernel) - len(psf.gaussian(sigma)), 0) // 2
    return Blur(kernel[excess : len(kernel) - excess, excess : len(kernel) - excess])
