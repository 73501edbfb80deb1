"""The cameras of a task in which each image draws its own, and the network has to infer it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bpinn.physics.camera import Camera
from bpinn.physics.focus import Focus
from bpinn.physics.unknowns import NOISE_KEY, Unknown, values_at


class CameraFamily:
    """The shares are those of CameraPrior, which is the family that has every kind of camera."""

    scales: list[int]
    noise_kelvin: list[float]
    told = traced_finely = flawed = degraded = focus_told = 0.0

    def plain(self, scale: int, noise: float | None) -> Self:
        """For scoring: at one scale, and with no hint and no rare fault."""
        raise NotImplementedError

    def draw_fit(self, rng: np.random.Generator) -> int | None:
        """How the PSF that comes with an image fits, if one does."""
        return None

    def draw_optics(self, rng: np.random.Generator, is_told: bool = False, is_soft: bool = False) -> str:
        return ""

    def draw_focus(self, rng: np.random.Generator, kind: str) -> Focus:
        return Focus.AUTO

    def draw(
        self, like: Camera, rng: np.random.Generator, kind: str, scale: int, fineness: int, is_one_psf: bool
    ) -> Camera:
        """For scenes `fineness` times finer than the result. With `is_one_psf`, one kernel describes it."""
        raise NotImplementedError


@dataclass(frozen=True)
class UnknownNumbers(CameraFamily):
    """The task's own camera, but for its unknowns `per: image`, unless those are `fixed`."""

    scales: list[int]
    noise_kelvin: list[float]
    unknowns: Mapping[str, Unknown]
    camera_at: Callable[[Mapping[str, float]], Camera]
    fixed: Mapping[str, float] = field(default_factory=dict)

    def plain(self, scale: int, noise: float | None) -> Self:
        return replace(self, fixed={NOISE_KEY: noise} if noise else {})

    def draw(
        self, like: Camera, rng: np.random.Generator, kind: str, scale: int, fineness: int, is_one_psf: bool
    ) -> Camera:
        probits = rng.standard_normal(len(self.unknowns))
        own = self.camera_at(values_at(self.unknowns, probits) | dict(self.fixed))
        return replace(own, response=like.response, probits=tuple(probits.tolist()))
