"""Sources that draw their scenes from a seed."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.data.batches import Record
from bpinn.data.scenes import Look, synthetic_scene
from bpinn.data.source import ROLES, Source
from bpinn.data.synthetic_guides import synthetic_guide
from bpinn.errors import InputError, check_positive, check_range
from bpinn.parallel import in_processes
from bpinn.physics.responses import Identity
from bpinn.physics.task import Task
from bpinn.registry import construct

SCENES_PER_WORKER = 40  # at least, to pay for starting it


class Generated(Source):
    """Frames of `size` × `size` pixels, each inside the margin from which light reaches it."""

    is_generated = True

    def __init__(self, size: int, train: int, validation: int, calibration: int, test: int) -> None:
        check_range("size", size, 16, 4096)
        self.size = size
        self.counts = dict(zip(ROLES, (train, validation, calibration, test), strict=True))
        for role, count in self.counts.items():
            check_range(role, count, 1, 10**6)

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        scale = task.camera.operator.scale if task.is_one_camera else 1
        size = self.size // scale * scale + 2 * task.widest_margin

        def made(index: int) -> Record:
            # A stream for each scene: no role shares one, and no count changes another's scenes.
            record = self.record(size, rng := np.random.default_rng((seed, ROLES.index(role), index, 1)))
            if not task.guide_channels:
                return record
            assert record.scene is not None
            return replace(
                record, guide=synthetic_guide(record.scene, self.draw(size, rng), task.guide_channels, rng)
            )

        count = self.counts[role]
        return list(
            in_processes(made, range(count), min(torch.get_num_threads(), count // SCENES_PER_WORKER))
        )

    def record(self, size: int, rng: np.random.Generator) -> Record:
        scene = self.draw(size, rng)
        return Record(scene=scene, label=scene)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


class Synthetic(Generated, name="synthetic"):
    """Infrared scenes. The settings after the counts are those of `scenes.Look`."""

    def __init__(
        self,
        size: int = 128,
        train: int = 800,
        validation: int = 24,
        calibration: int = 200,
        test: int = 200,
        **look: Any,
    ) -> None:
        super().__init__(size, train, validation, calibration, test)
        self.look = construct(Look, "", {key: value for key, value in look.items() if value is not None})

    def record(self, size: int, rng: np.random.Generator) -> Record:
        if not (self.look.soft_subjects and rng.random() < self.look.soft_subjects):
            return super().record(size, rng)
        from bpinn.data.soft_subjects import soft_scene

        scene = soft_scene(size, rng, self.look)
        return Record(scene=scene, label=scene, is_soft=True)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return synthetic_scene(size, rng, self.look)


class GaussianField(Generated, name="gaussian_field"):
    """Scenes from a stationary Gaussian prior, for which the true posterior is known."""

    def __init__(
        self,
        size: int,
        train: int,
        validation: int,
        calibration: int,
        test: int,
        mean_kelvin: float = 300.0,
        std_kelvin: float = 2.0,
        correlation_pixels: float = 6.0,
        slope: float = 3.0,
    ) -> None:
        super().__init__(size, train, validation, calibration, test)
        check_positive("mean_kelvin", mean_kelvin)
        check_positive("std_kelvin", std_kelvin)
        check_positive("correlation_pixels", correlation_pixels)
        check_range("slope", slope, 0, 8)
        self.mean_kelvin, self.variance = mean_kelvin, std_kelvin**2
        self.correlation_pixels, self.slope = correlation_pixels, slope

    def check(self, task: Task) -> None:
        if not (
            task.is_one_camera and task.camera.noise.is_white and isinstance(task.camera.response, Identity)
        ):
            raise InputError("data=gaussian_field needs one fixed camera, noise=white and response=identity")

    def spectrum(self, shape: tuple[int, int]) -> Tensor:
        return self.variance * matern_spectrum(shape, self.correlation_pixels, self.slope)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        white = np.fft.fft2(rng.standard_normal((size, size)))
        field = np.fft.ifft2(white * self.spectrum((size, size)).sqrt().numpy()).real
        return np.asarray(self.mean_kelvin + field, np.float32)


def matern_spectrum(shape: tuple[int, int], correlation_pixels: float, slope: float) -> Tensor:
    """The power, at each FFT frequency, of a unit-variance field that is flat and then a power law."""
    down, across = (2 * torch.pi * torch.fft.fftfreq(size, dtype=torch.float64) for size in shape)
    power: Tensor = (1 + correlation_pixels**2 * (down[:, None] ** 2 + across**2)) ** (-slope / 2)
    return power / power.mean()
