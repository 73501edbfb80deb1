"""A few objects of one temperature each before a bare wall: a busbar, a heated plate, a lamp.

In a busy scene, some edge always shows the blur. Here one object must show it, and a model that has
never seen that takes a wide bar for a thin one far out of focus.
"""

import math

import numpy as np
from scipy import ndimage

from bpinn.data.conduction import spread
from bpinn.data.lattices import turned_axes
from bpinn.data.parts import COLD_SHARE, COLDEST_KELVIN, PAD_SOFTNESS, SOFT_SHARE
from bpinn.data.shapes import log_uniform

COUNT = (1.0, 10.0)  # beyond the first, in 256 × 256 pixels
EXCESS_KELVIN = (1.0, 200.0)
BAR_WIDTHS, PLATE_SIDES, DISC_DIAMETERS = (0.7, 40.0), (5.0, 120.0), (0.8, 90.0)  # pixels
PUDDLE_SHARE, PUDDLE_LENGTHS = 0.1, (3.0, 28.0)


def add_plain_objects(kelvin: np.ndarray, rng: np.random.Generator) -> None:
    """Put them before a scene of temperature differences, in place."""
    usual = log_uniform(rng, *EXCESS_KELVIN)
    softness = rng.uniform(*PAD_SOFTNESS) * (rng.random() < SOFT_SHARE)
    objects = np.zeros_like(kelvin)
    for _ in range(1 + rng.poisson(log_uniform(rng, *COUNT) * kelvin.size / 256**2)):
        excess = usual * math.exp(rng.uniform(-1, 0.4))
        if rng.random() < COLD_SHARE:
            excess = -min(excess, COLDEST_KELVIN)
        objects += _cover(len(kelvin), rng) * (excess - objects)
    kelvin += ndimage.gaussian_filter(objects, softness)


def _cover(size: int, rng: np.random.Generator) -> np.ndarray:
    """How much of each pixel is covered by puddles, a bar, a plate, a disc, a ring or a ledge."""
    if rng.random() < PUDDLE_SHARE:
        return _puddles(size, rng)
    along, across = (axis - rng.normal(0, size / 6) for axis in turned_axes(size, rng))
    if rng.random() < 0.5:
        along, across = across, along
    kind = rng.random()
    if kind < 0.3:
        return _band(across, log_uniform(rng, *BAR_WIDTHS))
    if kind < 0.6:
        width, length = (log_uniform(rng, *PLATE_SIDES) for _ in range(2))
        return np.asarray(_band(across, width) * _band(along, length))
    if kind < 0.94:
        radius, diameter = np.hypot(along, across), log_uniform(rng, *DISC_DIAMETERS)
        hole = rng.uniform(0.3, 0.9) * (diameter > 8 and rng.random() < 0.2)
        return np.asarray(_band(radius, diameter) - _band(radius, hole * diameter))
    return np.asarray((across + 0.5).clip(0, 1))


def _puddles(size: int, rng: np.random.Generator) -> np.ndarray:
    """Without sharp ones, every curved outline would pass for a damp patch, and stay blurred."""
    field = spread(rng.standard_normal((size, size), np.float32), log_uniform(rng, *PUDDLE_LENGTHS), rng)
    field -= field.mean() + rng.uniform(-0.5, 1.3) * field.std()
    return np.asarray((field / (np.hypot(*np.gradient(field)) + 1e-12) + 0.5).clip(0, 1))


def _band(offset: np.ndarray, width: float) -> np.ndarray:
    """The share of a pixel at `offset` from its middle that lies inside it."""
    return np.asarray((offset + width / 2 + 0.5).clip(0, 1) - (offset - width / 2 + 0.5).clip(0, 1))
