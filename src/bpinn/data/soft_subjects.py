"""Subjects that are soft in themselves: heat under a lid, a laser's spot, a pipe, a draught.

A model that has seen none takes their softness for the camera's, and sharpens what was right.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bpinn.data.conduction import conducted_pattern, spread
from bpinn.data.lattices import lattice, turned_axes
from bpinn.data.plain_objects import add_plain_objects
from bpinn.data.scenes import Look, at_ambient, bare_wall, layer, objects
from bpinn.data.shapes import log_uniform
from bpinn.data.textures import texture

EXCESS_KELVIN, COLD_SHARE, COLDEST_KELVIN = (1.0, 90.0), 0.22, 12.0
#: The shares with a second subject, and with sharp objects in front, whose edges do show the camera's blur.
SECOND_SHARE, SHARP_SHARE = 0.15, 0.08
BUSY_SHARE = 0.2
#: Half of the spots are small, since only those can pass for a point that the lens has blurred.
SPOT_SIGMAS = ((1.5, 3.0), (2.5, 11.0))
DEEPEST_WIRE = 3.0  # pixels of spreading; a thinner ridge is more often a bare wire that the lens has blurred

#: Draws a pattern whose highest value is about 1, on a square of so many pixels.
Subject = Callable[[int, np.random.Generator], np.ndarray]


def soft_scene(size: int, rng: np.random.Generator, look: Look) -> np.ndarray:
    """Draw one square scene of temperatures in kelvin."""
    if rng.random() < BUSY_SHARE:
        return at_ambient(_soft_all_over(size, rng, look), rng)
    kelvin, (subjects, chances) = bare_wall(size, rng), zip(*CHANCES.items(), strict=True)
    for _ in range(1 + (rng.random() < SECOND_SHARE)):
        pattern = subjects[rng.choice(len(subjects), p=chances)](size, rng)
        excess = log_uniform(rng, *EXCESS_KELVIN)
        if rng.random() < COLD_SHARE:
            excess = -log_uniform(rng, 0.5, COLDEST_KELVIN)
        kelvin += excess * pattern / (np.abs(pattern).max() + 1e-6)
    if rng.random() < SHARP_SHARE:
        add_plain_objects(kelvin, rng)
    return at_ambient(kelvin, rng)


def _soft_all_over(size: int, rng: np.random.Generator, look: Look) -> np.ndarray:
    """A circuit board, a face or a wall in the sun, where heat has had time to round every edge."""
    width, in_skirts = log_uniform(rng, 0.6, 1.7), rng.uniform(0, 0.45)
    kelvin = objects(size, rng, look)
    core, skirts = (ndimage.gaussian_filter(kelvin, width * factor) for factor in (1, rng.uniform(2, 4)))
    grain = ndimage.gaussian_filter(rng.standard_normal(kelvin.shape, np.float32), rng.uniform(0, 0.8))
    return np.asarray(core + in_skirts * (skirts - core) + log_uniform(rng, 0.02, 0.2) * grain)


def _buried(size: int, rng: np.random.Generator) -> np.ndarray:
    """Chips, pipes, studs or wet patches behind something that conducts."""
    kind, shortest = rng.random(), 1.0
    if kind < 0.25:
        sources = np.zeros((size, size), np.float32)
        add_plain_objects(sources, rng)
    elif kind < 0.5:
        count = 1 + rng.poisson(log_uniform(rng, 1, 8) * (size / 128) ** 2)
        cover, level, _ = layer(size, rng, count, (3, 50), rng.choice([0, rng.uniform(0, math.pi)]), Look())
        sources = 0.1 * cover + np.abs(level)
    elif kind < 0.68:
        sources, shortest = _tracks(size, rng), DEEPEST_WIRE
    elif kind < 0.94:
        sources = _patches(size, rng)
    else:
        sources, shortest = lattice(size, rng), DEEPEST_WIRE
    length = log_uniform(rng, shortest, 12)
    pattern = spread(sources, length, rng)
    if rng.random() < 0.35:  # a wider skirt, or a cover whose thickness changes
        share = rng.uniform(0.2, 0.8) if rng.random() < 0.6 else 0.5 + 0.5 * np.tanh(texture(size, rng, 7))
        pattern += share * (spread(sources, length * rng.uniform(1.5, 4), rng) - pattern)
    return pattern


def _tracks(size: int, rng: np.random.Generator) -> np.ndarray:
    """A heating pipe or a cable that wanders, alone or in loops."""
    along, across = turned_axes(size, rng)
    across = across + rng.uniform(0, 35) * np.sin(along / log_uniform(rng, 12, 60) + rng.uniform(0, 7))
    period = log_uniform(rng, 16, 400)
    offset = (across + rng.normal(0, size / 8) + period / 2) % period - period / 2
    return np.asarray((log_uniform(rng, 0.5, 4) + 0.5 - np.abs(offset)).clip(0, 1))


def _patches(size: int, rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal((size, size), np.float32)
    field = spread(white, log_uniform(rng, 5, 28), rng) if rng.random() < 0.6 else texture(size, rng, 4.5)
    return np.asarray(field - field.mean() > rng.uniform(0, 1.3) * field.std(), np.float32)


def _spots(size: int, rng: np.random.Generator) -> np.ndarray:
    """Beams and point sources: most Gaussian, some with a flatter top, and some with long tails."""
    pattern, usual = np.zeros((size, size), np.float32), log_uniform(rng, *SPOT_SIGMAS[rng.integers(2)])
    power, has_tails = 1.0 if rng.random() < 0.6 else log_uniform(rng, 0.7, 2.5), rng.random() < 0.2
    for _ in range(1 + rng.poisson(log_uniform(rng, 0.08, 4) * (size / 128) ** 2)):
        along, across = (axis - rng.normal(0, size / 6) for axis in turned_axes(size, rng))
        stretch = 1.0 if rng.random() < 0.65 else log_uniform(rng, 1, 5)
        half_square = ((along / stretch) ** 2 + across**2) / (2 * (usual * log_uniform(rng, 0.8, 1.5)) ** 2)
        profile = (1 + half_square) ** (-1.5 * power) if has_tails else np.exp(-(half_square**power))
        pattern += log_uniform(rng, 0.3, 1) * profile
    return pattern


def _round_bodies(size: int, rng: np.random.Generator) -> np.ndarray:
    """Pipes, tanks, limbs and fruit, whose surface emits less towards its rim."""
    fine = 2 * size  # their rims are steep, and must not be jagged
    pattern, power = np.zeros((fine, fine), np.float32), log_uniform(rng, 0.18, 1.3)
    usual, kind = 2 * log_uniform(rng, 2.5, 30), rng.random()
    for _ in range(1 + rng.poisson(0.4 if kind < 0.3 else 3)):
        along, across = (axis - rng.normal(0, fine / 5) for axis in turned_axes(fine, rng))
        radius = usual * log_uniform(rng, 0.6, 1.5)
        if kind < 0.3:
            period = radius * rng.uniform(2, 10)
            across = across % period - period / 2
        half_length = fine if kind < 0.55 else radius * rng.choice([0, log_uniform(rng, 0.3, 8)])
        inside = (1 - (across**2 + (np.abs(along) - half_length).clip(0) ** 2) / radius**2).clip(0)
        pattern = np.maximum(pattern, rng.uniform(0.5, 1) * inside**power)
    pattern = pattern.reshape(size, 2, size, 2).mean((1, 3))
    return np.asarray(pattern * (1 + rng.uniform(0, 0.35) ** 2 * texture(size, rng, rng.uniform(3.5, 7))))


def _draught(size: int, rng: np.random.Generator) -> np.ndarray:
    """Air or fumes that leave a joint in fingers, and fade."""
    along, across = (axis - rng.normal(0, size / 6) for axis in turned_axes(size, rng))
    across = across + rng.uniform(0, 6) * texture(size, rng, 6)
    onset = 0.5 + 0.5 * np.tanh(along / log_uniform(rng, 1, 8))
    pattern = np.zeros((size, size), np.float32)
    for _ in range(1 + rng.poisson(4)):
        width = log_uniform(rng, 2, 12) + rng.uniform(0, 0.25) * along.clip(0)
        fading = along.clip(0) / log_uniform(rng, 10, 100)
        pattern += rng.uniform(0.2, 1) * np.exp(
            -0.5 * ((across - rng.normal(0, size / 5)) / width) ** 2 - fading
        )
    return np.asarray(onset * pattern)


def _plume(size: int, rng: np.random.Generator) -> np.ndarray:
    """Steam or stirred water, whose blotches are as small as a blurred grain would be."""
    field = texture(size, rng, rng.uniform(0, 2) * (rng.random() < 0.5))
    return np.asarray(ndimage.gaussian_filter(field, log_uniform(rng, 1.2, 5)))


CHANCES: dict[Subject, float] = {
    _buried: 0.27,
    _spots: 0.25,
    _round_bodies: 0.15,
    _draught: 0.03,
    _plume: 0.2,
    conducted_pattern: 0.1,
}
