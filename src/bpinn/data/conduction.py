"""Scenes with no sharp edge: heated floors, damp walls, steam and water.

Nothing in them shows a camera's blur, so a model must learn not to sharpen them on a guess.
"""

import math

import numpy as np
from scipy import fft

from bpinn.data.lattices import lattice, turned_axes
from bpinn.data.shapes import log_uniform
from bpinn.data.textures import squared_frequencies, texture


def conducted_pattern(size: int, rng: np.random.Generator) -> np.ndarray:
    """With a standard deviation of 1."""
    kind = rng.random()
    if kind < 0.17:
        pattern = _waves(size, rng)
    elif kind < 0.23:
        pattern = spread(lattice(size, rng), log_uniform(rng, 2.5, 8), rng)
    elif kind < 0.55:  # damp, or missing insulation
        patches = texture(size, rng, slope=rng.uniform(3.5, 8)) > rng.uniform(0, 1.5)
        pattern = spread(patches.astype(np.float32), log_uniform(rng, 1.3, 11), rng)
    elif kind < 0.9:  # steam, or stirred water
        pattern = spread(texture(size, rng, slope=rng.uniform(0, 1.5)), log_uniform(rng, 1.3, 10), rng)
    else:
        pattern = texture(size, rng, slope=rng.uniform(3.2, 7))
    return np.asarray((pattern - pattern.mean()) / (pattern.std() + 1e-6))


def _waves(size: int, rng: np.random.Generator) -> np.ndarray:
    """Over buried pipes, which may wander, or round a source."""
    along, across = turned_axes(size, rng)
    if rng.random() < 0.15:
        along = np.hypot(along - rng.normal(0, size / 2), across)
    phase = along * (2 * math.pi / log_uniform(rng, 8, 90))
    if rng.random() < 0.5:
        phase = phase + log_uniform(rng, 0.1, 3) * texture(size, rng, slope=7)
    waves = np.sin(phase)
    if rng.random() < 0.25:
        waves = waves + rng.uniform(0.2, 1) * np.sin(across * (2 * math.pi / log_uniform(rng, 8, 90)))
    return np.asarray(waves * (1 + rng.uniform(0, 0.3) * texture(size, rng, slope=7)))


def spread(sources: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """Through a slab in a steady state, along a plate that loses heat, or along a surface for a while.

    A wave of k radians a pixel then fades by exp(−kL), by 1 / (1 + k²L²) and a thin cover, or by a Gaussian
    of σ = L, where L is the `length` in pixels.
    """
    down, across = squared_frequencies(len(sources))
    radians = 2 * math.pi * length * np.sqrt(down + across)
    kind, fading = rng.random(), radians**2 / 2
    if kind < 0.25:
        fading = radians
    elif kind < 0.55:
        fading = np.log1p(radians**2) + log_uniform(rng, 0.08, 0.9) ** 2 * fading
    return np.asarray(fft.idctn(fft.dctn(sources) * np.exp(-fading)))
