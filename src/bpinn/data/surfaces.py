"""Built surroundings: walls, roofs and machines, whose long edges run on in perspective.

Scattered objects alone teach a blind model too little. It reads a camera from edges, and must learn
that some are soft because heat spreads or a surface curves, while others beside them are sharp.
"""

import math

import numpy as np

from bpinn.data.shapes import log_uniform
from bpinn.data.textures import shuffled, texture

Axes = tuple[np.ndarray, np.ndarray]
PIXEL_SOFTNESS = 0.28  # the σ of a pixel's own footprint


def built_pattern(size: int, rng: np.random.Generator, heading: float) -> np.ndarray:
    """A few surfaces in front of each other, with steps of about 1 between them."""
    painter = _Painter(size, rng, heading)
    pattern = painter.surface(painter.axes())
    for _ in range(rng.integers(1, 5)):
        axes = painter.axes()
        pattern += painter.outline(axes) * (painter.surface(axes) - pattern)
    for _ in range(rng.poisson(1.5)):  # cables and pipes
        bent, _ = painter.axes(bend=1.0)
        pattern += painter.band(bent, painter.place(), log_uniform(rng, 0.4, 9)) * (painter.level() - pattern)
    return np.asarray(pattern - pattern.mean())


class _Painter:
    """Every shape is a band of some coordinate, or a product of two, so each edge has its own softness."""

    def __init__(self, size: int, rng: np.random.Generator, heading: float) -> None:
        self.size, self.rng, self.heading = size, rng, heading
        self.positions = np.arange(size, dtype=np.float32) - size / 2
        self.swell = texture(size, rng, slope=6.5)
        self.roughs = [texture(size, rng, rng.uniform(*slopes)) for slopes in ((0.8, 2.4), (2.2, 3.4))]
        self.soft_share, self.details = rng.uniform(0, 0.7) ** 2, log_uniform(rng, 3, 16)
        self.roughness = log_uniform(rng, 0.003, 0.12)

    def axes(self, bend: float = 0.15) -> Axes:
        """Two coordinates on a surface, in about pixels. `bend` is the chance that they curve."""
        rng, first = self.rng, self.heading + self.rng.normal(0, 0.05)
        is_bent = rng.random() < bend
        if is_bent or rng.random() < 0.25:
            first = rng.uniform(0, math.pi)
        straight = [
            math.cos(angle) * self.positions + math.sin(angle) * self.positions[:, None]
            for angle in (first, first + math.pi / 2 + rng.normal(0, 0.35))
        ]
        curvature = rng.normal(0, 0.6) if is_bent else rng.normal(0, 0.02)
        along, across = (
            own / (1 + rng.uniform(-0.4, 0.4) / self.size * other) + curvature / self.size * other**2
            for own, other in (straight, straight[::-1])
        )
        return along, across

    def surface(self, axes: Axes) -> np.ndarray:
        rng = self.rng
        pattern = self.level() + log_uniform(rng, 0.02, 0.5) * shuffled(self.swell, rng)
        rough = shuffled(self.roughs[rng.integers(2)], rng)
        if rng.random() < 0.15:  # leaves, gravel or stains
            rough = 3 * np.tanh(rng.uniform(0.7, 3) * (rough - rng.uniform(0, 1.5)))
        pattern += self.roughness * rng.exponential() * rough
        for _ in range(rng.poisson(self.details)):
            detail = self._detail(axes if rng.random() < 0.5 else axes[::-1])
            if rng.random() < 0.4:
                detail *= 1 + rng.uniform(0.1, 0.7) * shuffled(self.swell, rng)
            pattern += self.level() * log_uniform(rng, 0.15, 1.3) * detail
        return np.asarray(pattern)

    def outline(self, axes: Axes) -> np.ndarray:
        """How much of each pixel a surface covers: all beyond a line or a ragged edge, a box, or an oval."""
        rng, kind = self.rng, self.rng.random()
        along, across = axes if rng.random() < 0.5 else axes[::-1]
        if kind < 0.1:
            along = along + rng.uniform(1, 8) * shuffled(self.roughs[1], rng)
        if kind < 0.45:
            return self.band(along, self.place() + rng.choice([-1, 1]).item() * self.size, 2 * self.size)
        width, length = (self.size * log_uniform(rng, *shares) for shares in ((0.08, 0.6), (0.25, 1.5)))
        if kind < 0.75:
            return np.asarray(self.band(along, self.place(), width) * self.band(across, self.place(), length))
        radius = np.sqrt((along - self.place()) ** 2 + ((across - self.place()) * rng.uniform(0.6, 1)) ** 2)
        return self.band(radius, -self.size, 2 * self.size + width + length / 3)

    def band(self, coordinate: np.ndarray, centre: float, width: float, period: float = 0.0) -> np.ndarray:
        """1 inside and 0 outside. With a period, it repeats."""
        offset = coordinate - centre
        if period:
            offset -= period * np.rint(offset / period)
        is_soft = self.rng.random() < self.soft_share
        widest = period / 8 if period else 6.0
        softness = log_uniform(self.rng, 0.5, max(widest, 0.6)) if is_soft else PIXEL_SOFTNESS
        cover = soft_band(offset, width, softness)
        if self.rng.random() < 0.3:  # the shoulders of a curved surface, or the glow of a warm one
            shoulders = soft_band(offset, width, widest * log_uniform(self.rng, 0.2, 2))
            cover += self.rng.uniform(0.1, 0.85) * (shoulders - cover)
        return cover

    def level(self) -> float:
        return self.rng.laplace(0, 0.8)

    def place(self) -> float:
        return self.rng.uniform(-0.4, 0.4) * self.size

    def _detail(self, axes: Axes) -> np.ndarray:
        """A beam or a joint, a panel, or a patch of fins, tiles or windows."""
        rng, kind = self.rng, self.rng.random()
        beam = self.band(axes[0], self.place(), log_uniform(rng, *((0.5, 25) if kind < 0.45 else (3, 90))))
        if kind < 0.3:
            return beam
        panel: np.ndarray = beam * self.band(axes[1], self.place(), log_uniform(rng, 6, 150))
        for axis in axes[: int(kind > 0.75) + int(kind > 0.9)]:
            period = log_uniform(rng, 3.5, 36)
            panel *= self.band(axis, self.place(), period * rng.uniform(0.1, 0.6), period)
        return panel


def soft_band(offset: np.ndarray, width: float, softness: float) -> np.ndarray:
    """A band under a blur whose σ is about `softness`."""
    steepness = 0.85 / softness
    scaled, half = offset * steepness, width / 2 * steepness
    return np.asarray(0.5 * (np.tanh(scaled + half) - np.tanh(scaled - half)))
