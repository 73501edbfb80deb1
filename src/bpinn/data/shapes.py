"""Outlines of the objects in a synthetic scene, as polygons in pixels."""

import math

import numpy as np

SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
CIRCLE = 0.5 * np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=1)
HARMONICS = np.arange(2, 12)[:, None]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * math.pow(high / low, rng.random())


def draw_outlines(rng: np.random.Generator, size: int, length: float, heading: float) -> np.ndarray:
    """Draw one object about `length` pixels long, as an array of (polygon, corner, xy)."""
    width = length * log_uniform(rng, 0.25, 1)
    kind = rng.random()
    if kind < 0.1:
        outlines = _bands(rng, length)
    elif kind < 0.34:
        outlines = SQUARE[None] * (length, width)
    elif kind < 0.44:
        outlines = CIRCLE[None] * (length, width)
    elif kind < 0.57:
        outlines = _blob(rng) * (length, width)
    elif kind < 0.65:
        outlines = (SQUARE + rng.normal(0, 0.25, (1, 4, 2))) * (length, width)
    elif kind < 0.84:  # a wire, pipe or joint
        outlines = SQUARE[None] * (3 * length, log_uniform(rng, 0.4, 4))
    elif kind < 0.93:
        outlines = _arc(rng, length)
    else:
        outlines = _grid(rng, length, width)
    aligned = rng.random() < 0.7
    angle = heading + rng.integers(2) * np.pi / 2 if aligned else rng.uniform(0, 2 * np.pi)
    cos, sin = math.cos(angle), math.sin(angle)
    return np.asarray(outlines @ np.array([[cos, sin], [-sin, cos]]) + rng.uniform(0, size, 2))


def _blob(rng: np.random.Generator) -> np.ndarray:
    phases = rng.uniform(0, 2 * np.pi, HARMONICS.shape)
    ripple = rng.normal(0, 0.35, HARMONICS.shape) / HARMONICS * np.cos(HARMONICS * ANGLES + phases)
    return np.asarray((CIRCLE * np.exp(ripple.sum(0))[:, None])[None])


def _arc(rng: np.random.Generator, length: float) -> np.ndarray:
    """A cable, rim or branch."""
    angles = np.linspace(0, rng.uniform(0.8, 5), 20)
    curve = np.stack([np.cos(angles), rng.uniform(0.4, 1) * np.sin(angles)], axis=1)
    return np.concatenate([curve * length, curve[::-1] * (length + log_uniform(rng, 0.5, 4))])[None]


def _bands(rng: np.random.Generator, length: float) -> np.ndarray:
    """Long strips side by side that converge a little: a frame, cladding or a roof's ribs."""
    count = rng.integers(2, 12)
    widths = log_uniform(rng, 2, 9) * rng.lognormal(0, rng.choice([0.02, 0.6]), (count, 1, 1))
    across = widths * (SQUARE[:, 1:] - 0.5) * min(rng.uniform(0.2, 1.4), 1) + widths.cumsum(0)
    across *= 1 + rng.normal(0, 0.2) * SQUARE[:, :1]
    return np.concatenate([np.broadcast_to(2 * length * SQUARE[:, :1], across.shape), across], axis=2)


def _grid(rng: np.random.Generator, length: float, width: float) -> np.ndarray:
    """Windows, tiles, solar cells or, with one column, slats."""
    counts = np.array([rng.integers(2, 9), rng.choice([1, 1, 2, 3, 5])])
    pitch = np.maximum(np.array([length, width]) * 1.5 / counts, 3)
    centres = (np.indices(tuple(counts)).reshape(2, -1).T - counts / 2) * pitch
    return np.asarray(centres[:, None] + SQUARE * pitch * rng.uniform(0.25, 0.9, 2))
