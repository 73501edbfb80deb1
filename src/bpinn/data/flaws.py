"""Dead, saturated and noisier pixels, for a network to learn what they leave in doubt."""

import numpy as np
from scipy import ndimage

from bpinn.data.shapes import log_uniform
from bpinn.physics.gaps import MISSING, SATURATED, fill_gaps

MOST_FRAMES = 16  # of a burst, which leave a pixel this many times less variance than one does


def spoil(view: np.ndarray, noise: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The signal, filled in for a network, and each pixel's flaw."""
    kind = rng.random()
    if kind < 0.45:
        return _saturated(view, rng)
    if kind < 0.8:
        missing = _gaps(view.shape, rng)
        return fill_gaps(np.where(missing, np.nan, view)), MISSING * missing
    share = _share_of_frames(view.shape, rng)
    noisier = view + noise * np.sqrt(1 / share - 1) * rng.standard_normal(view.shape)
    return noisier, MISSING * (1 - np.sqrt(share))


def _saturated(view: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    sign = 1 if rng.random() < 0.8 else -1
    height = sign * view
    level = float(np.quantile(height, 0.7))
    limit = level + rng.uniform(0.12, 0.9) * (float(height.max()) - level)
    return fill_gaps(np.where(height >= limit, np.nan, view)), SATURATED * (height >= limit)


def _gaps(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    missing = rng.random(shape) < log_uniform(rng, 0.0005, 0.02)
    for _ in range(rng.poisson(2)):
        corner, longest = rng.integers(shape), max(min(shape) // 5, 2)
        sides = [int(log_uniform(rng, 1, longest)) + 1 for _ in shape]
        if rng.random() < 0.3:  # a dead line
            axis = int(rng.integers(2))
            corner[axis], sides[axis], sides[1 - axis] = 0, shape[axis], int(rng.integers(1, 3))
        missing[corner[0] : corner[0] + sides[0], corner[1] : corner[1] + sides[1]] = True
    return missing


def _share_of_frames(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """As in a fused burst, where patches of the frame have only some of the frames behind them."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), log_uniform(rng, 2, 10))
    lost = (log_uniform(rng, 0.7, 5) * (field / field.std() - rng.uniform(0, 1.3))).clip(0, 1)
    return np.asarray(log_uniform(rng, 2, MOST_FRAMES) ** -lost)
