"""A sensor's noise, and what its firmware then does to the frame.

Every effect but enlarging and jitter is diagonal in the frame's cosine transform, so the covariance is one
power for each cosine, and whitening is exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.errors import check_range
from bpinn.physics.conjugate_gradient import cosine_basis
from bpinn.physics.operator import Shape
from bpinn.registry import Component

FINEST_OF_WHITE = 0.8  # the finest noise that a profile reads for white noise of standard deviation 1


class NoiseEffect(Component):
    """One part of a sensor's noise, in units of the NETD. The parts add to white noise."""

    #: Whether the pixels' errors stay independent and equal.
    is_white = False

    def draw(self, shape: Shape, rng: np.random.Generator) -> Tensor | float:
        """What this part adds to a frame."""
        return 0.0

    def power(self, shape: Shape) -> Tensor | float:
        """The variance that it adds to each coefficient of the orthonormal cosine transform."""
        return 0.0


class White(NoiseEffect, name="white"):
    """Nothing beyond the white noise that every sensor has."""

    is_white = True

    def __init__(self) -> None:
        pass


class Stripes(NoiseEffect, name="stripes"):
    """An offset for each column and for each row, with these standard deviations."""

    def __init__(self, columns: float = 0.6, rows: float = 0.3) -> None:
        check_range("columns", columns, 0, 100)
        check_range("rows", rows, 0, 100)
        self.columns, self.rows = columns, rows

    def draw(self, shape: Shape, rng: np.random.Generator) -> Tensor:
        columns = rng.standard_normal(shape[1], np.float32)
        rows = rng.standard_normal((shape[0], 1), np.float32)
        return torch.from_numpy(self.columns * columns + self.rows * rows)

    def power(self, shape: Shape) -> Tensor:
        power = torch.zeros(shape)
        power[0] += shape[0] * self.columns**2
        power[:, 0] += shape[1] * self.rows**2
        return power


class Correlated(NoiseEffect, name="correlated"):
    """Blotches: white noise under a Gaussian of σ `width` pixels, with standard deviation `strength`."""

    def __init__(self, strength: float = 1.0, width: float = 1.5) -> None:
        check_range("strength", strength, 0, 100)
        check_range("width", width, 0.1, 32)
        self.strength, self.width = strength, width

    def draw(self, shape: Shape, rng: np.random.Generator) -> Tensor:
        white = torch.from_numpy(rng.standard_normal(shape, np.float32))
        return from_cosines(white * self.power(shape).sqrt())

    def power(self, shape: Shape) -> Tensor:
        power = gaussian_gain(shape, self.width).square()
        return power * (self.strength**2 / power.mean())


class Jitter(NoiseEffect, name="jitter"):
    """Each pixel shows a place that is off by this σ in pixels, as when a swath is put on a map's grid.

    Its errors follow the scene's slopes, so the data term does not allow for them.
    """

    def __init__(self, spread: float = 0.3) -> None:
        check_range("spread", spread, 0, 2)
        self.spread = spread

    def displaced(self, exposed: Tensor, rngs: Sequence[np.random.Generator]) -> Tensor:
        shape, level = np.array(exposed.shape[-2:]), exposed.mean((-2, -1), keepdim=True)
        centres = np.moveaxis(np.indices(exposed.shape[-2:]), 0, -1) + 0.5
        places = np.array([rng.normal(centres, self.spread) for rng in rngs]) * 2 / shape - 1
        grid = torch.from_numpy(places).flip(-1).to(exposed)
        return level + functional.grid_sample(exposed - level, grid, "bicubic", "border", align_corners=False)


class Firmware(NoiseEffect, name="firmware"):
    """What a camera does to a frame, noise and all, before it stores it. In this order:

    Args:
        smoothing: The σ of a Gaussian filter, in pixels.
        sharpening: The amount of an unsharp mask of σ `sharpening_width`.
        enlarging: How many stored pixels there are for each one of the sensor, along a side.
        rounding: The step between stored values, in units of the NETD.
    """

    def __init__(
        self,
        smoothing: float = 0.0,
        sharpening: float = 0.0,
        sharpening_width: float = 1.0,
        enlarging: float = 1.0,
        rounding: float = 0.0,
    ) -> None:
        check_range("smoothing", smoothing, 0, 4)
        check_range("sharpening", sharpening, 0, 4)
        check_range("sharpening_width", sharpening_width, 0.1, 8)
        check_range("enlarging", enlarging, 1, 8)
        check_range("rounding", rounding, 0, 100)
        self.smoothing, self.sharpening, self.sharpening_width = smoothing, sharpening, sharpening_width
        self.enlarging, self.rounding = enlarging, rounding

    def gain(self, shape: Shape) -> Tensor:
        """Of the two filters, for each cosine."""
        detail = 1 - gaussian_gain(shape, self.sharpening_width)
        return gaussian_gain(shape, self.smoothing) * (1 + self.sharpening * detail)

    def process(self, frames: Tensor) -> Tensor:
        """All that is linear: everything but the rounding."""
        shape = frames.shape[-2], frames.shape[-1]
        level = frames.detach().mean((-2, -1), keepdim=True)  # rounding errors grow with the offset
        frames = frames - level
        if self.smoothing or self.sharpening:
            frames = from_cosines(to_cosines(frames) * self.gain(shape).to(frames))
        if self.enlarging > 1:
            sensor = [max(round(size / self.enlarging), 1) for size in shape]
            coarse = functional.interpolate(frames, sensor, mode="bilinear", antialias=True)
            frames = functional.interpolate(coarse, shape, mode="bicubic")
        return frames + level


@dataclass(frozen=True)
class Noise:
    """White noise of standard deviation `level`, and further effects.

    `level` is the NETD in kelvin, or counts if the signal is.
    """

    level: float
    effects: Sequence[NoiseEffect] = ()

    @property
    def is_white(self) -> bool:
        return all(effect.is_white for effect in self.effects)

    @property
    def firmware(self) -> Firmware | None:
        return next((effect for effect in self.effects if isinstance(effect, Firmware)), None)

    @property
    def has_covariance(self) -> bool:
        """An enlarged frame has more pixels than independent errors, so it has no inverse covariance."""
        return self.firmware is None or self.firmware.enlarging == 1

    def corrupt(self, exposed: Tensor, rngs: Sequence[np.random.Generator]) -> Tensor:
        """The frames as they are stored. Each image draws from its own generator."""
        shape = exposed.shape[-2], exposed.shape[-1]
        for jitter in (effect for effect in self.effects if isinstance(effect, Jitter)):
            exposed = jitter.displaced(exposed, rngs)
        noise = torch.stack([self._draw(shape, rng) for rng in rngs for _ in exposed[0]])
        noise = noise.reshape(exposed.shape).to(exposed)
        stored = self.expected(exposed + self.level * noise)
        if self.firmware and (step := self.firmware.rounding * self.level):
            stored = (stored / step).round() * step
        return stored

    def expected(self, exposed: Tensor) -> Tensor:
        """The mean of the stored frames."""
        return self.firmware.process(exposed) if self.firmware else exposed

    def whiten(self, residual: Tensor) -> Tensor:
        """C^(−1/2) residual. Without a covariance, the errors count as independent."""
        if self.is_white or not self.has_covariance:
            return residual / self.level
        power = self.power((residual.shape[-2], residual.shape[-1]))
        return from_cosines(to_cosines(residual) * power.rsqrt().to(residual)) / self.level

    def power(self, shape: Shape) -> Tensor:
        """The variance that `whiten` takes for each cosine, over `level`²."""
        if not self.has_covariance:
            return torch.ones(shape)
        power = torch.ones(shape) + sum(effect.power(shape) for effect in self.effects)
        if self.firmware:
            # The floor stands for float32's own rounding, where smoothing has left nothing else.
            power = power * self.firmware.gain(shape) ** 2 + max(self.firmware.rounding**2 / 12, 1e-6)
        return power

    def _draw(self, shape: Shape, rng: np.random.Generator) -> Tensor:
        white = torch.from_numpy(rng.standard_normal(shape, np.float32))
        return white + sum(effect.draw(shape, rng) for effect in self.effects)


def to_cosines(images: Tensor) -> Tensor:
    down, across = (cosine_basis(size).to(images) for size in images.shape[-2:])
    return down @ images @ across.T


def from_cosines(coefficients: Tensor) -> Tensor:
    down, across = (cosine_basis(size).to(coefficients) for size in coefficients.shape[-2:])
    return down.T @ coefficients @ across


def gaussian_gain(shape: Shape, sigma: float) -> Tensor:
    """What a sampled Gaussian filter with a mirrored border does to each cosine."""
    offsets = np.arange(-int(4 * sigma + 0.5), int(4 * sigma + 0.5) + 1)
    taps = np.exp(-0.5 * (offsets / max(sigma, 1e-6)) ** 2)
    down, across = (np.cos(np.outer(np.arange(n) * math.pi / n, offsets)) @ taps / taps.sum() for n in shape)
    return torch.from_numpy(np.outer(down, across).astype(np.float32))
