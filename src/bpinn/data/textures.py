"""Random fields, for the shading and the roughness of synthetic scenes."""

from functools import lru_cache

import numpy as np
from scipy import fft


def texture(size: int, rng: np.random.Generator, slope: float) -> np.ndarray:
    """A Gaussian field of unit variance whose power falls as frequency ** -slope."""
    rows, columns = squared_frequencies(size)
    stretch = np.float32(np.exp(rng.normal(0, 0.5)))
    amplitude = (rows * stretch + columns / stretch + np.float32(1e-4)) ** np.float32(-slope / 4)
    field = fft.idctn(amplitude * rng.standard_normal((size, size), np.float32))
    return np.asarray((field - field.mean()) / field.std())


@lru_cache(maxsize=4)
def squared_frequencies(size: int) -> tuple[np.ndarray, np.ndarray]:
    squared = (np.arange(size, dtype=np.float32) / (2 * size)) ** 2
    return squared[:, None], squared[None, :]


def shuffled(field: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Reuse a field under another orientation and sign, which is cheaper than drawing one."""
    return np.asarray(rng.choice([-1, 1]).item() * np.rot90(field, int(rng.integers(1, 4))))
