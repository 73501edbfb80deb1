"""Regular structures that fill a frame: solar cells, façades, cladding, fences and rows of crops.

A model that has never seen one takes it for noise or for the sensor's stripes, and wipes it out.
"""

import math

import numpy as np
from scipy import ndimage

from bpinn.data.shapes import log_uniform
from bpinn.data.surfaces import PIXEL_SOFTNESS, soft_band
from bpinn.data.textures import texture

PERIODS = (4.0, 60.0)  # pixels
#: The shares that lie exactly along the pixels, and within a few degrees of that.
ALIGNED_SHARE, NEARLY_ALIGNED_SHARE = 0.45, 0.25


def lattice(size: int, rng: np.random.Generator) -> np.ndarray:
    """Bars, a grid, bricks, dots or a chessboard, from 0 to about 1."""
    along, across = turned_axes(size, rng)
    first = _period(rng)
    second = first if rng.random() < 0.5 else _period(rng)
    kind, duty = rng.random(), log_uniform(rng, 0.04, 0.6)
    softness = PIXEL_SOFTNESS if rng.random() < 0.85 else log_uniform(rng, 0.4, max(first / 6, 0.5))
    if 0.7 < kind < 0.78:  # bricks
        along = along + first / 2 * (np.floor(across / second) % 2)
    near, far = _offset(along, first), _offset(across, second)
    bars, crossbars = (soft_band(offset, duty * min(first, second), softness) for offset in (near, far))
    if kind < 0.35:
        pattern = bars
    elif kind < 0.78:
        pattern = 1 - (1 - bars) * (1 - crossbars)
    elif kind < 0.94:
        pattern = soft_band(np.hypot(near, far), rng.uniform(0.15, 0.8) * min(first, second), softness)
    else:
        wide, high = soft_band(near, first / 2, softness), soft_band(far, second / 2, softness)
        pattern = wide + high - 2 * wide * high
    if rng.random() < 0.4:  # no two cells are quite as warm, and a few are faulty
        levels = log_uniform(rng, 0.02, 0.4) * rng.standard_t(3, (64, 64)).clip(-8, 8)
        cells = (
            np.floor(axis / period).astype(int) % 64 for axis, period in ((along, first), (across, second))
        )
        pattern = pattern + (1 - pattern) * ndimage.gaussian_filter(levels[*cells], 0.4)
    if rng.random() < 0.4:
        pattern = pattern * (1 + rng.uniform(0, 0.4) * texture(size, rng, slope=6))
    return np.asarray(pattern, np.float32)


def add_lines(kelvin: np.ndarray, rng: np.random.Generator, most_kelvin: float = 30.0) -> None:
    """Pipes, cables and joints that cross the whole scene, in place. Many are faint enough to be stripes."""
    along, across = turned_axes(len(kelvin), rng)
    for _ in range(1 + rng.poisson(2)):
        offset = (along if rng.random() < 0.7 else across) - rng.uniform(-0.45, 0.45) * len(kelvin)
        excess = log_uniform(rng, 0.1, most_kelvin) * (1 if rng.random() < 0.7 else -0.5)
        kelvin += excess * soft_band(offset, log_uniform(rng, 0.5, 5), PIXEL_SOFTNESS)


def turned_axes(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two coordinates in pixels. People hold a camera level, so most follow its rows and columns."""
    across, down = np.meshgrid(*(np.arange(size, dtype=np.float32) - size / 2 + rng.random() for _ in "xy"))
    kind = rng.random()
    if kind < ALIGNED_SHARE:
        return across, down
    angle = rng.normal(0, 0.05) if kind < ALIGNED_SHARE + NEARLY_ALIGNED_SHARE else rng.uniform(0, math.pi)
    cos, sin = math.cos(angle), math.sin(angle)
    depth = 1 + (rng.random() < 0.4) * (rng.normal(0, 0.15) * across + rng.normal(0, 0.15) * down) / size
    return (cos * across + sin * down) / depth, (cos * down - sin * across) / depth


def _period(rng: np.random.Generator) -> float:
    period = log_uniform(rng, *PERIODS)
    return round(period) if rng.random() < 0.3 else period


def _offset(coordinate: np.ndarray, period: float) -> np.ndarray:
    return np.asarray(coordinate - period * np.rint(coordinate / period))
