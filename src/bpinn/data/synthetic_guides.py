"""Guides for generated scenes, which deserve as much trust as a photo does: some, in some places."""

import numpy as np
from scipy import ndimage

UNRELATED_SHARE = 0.2
MISREGISTRATION = 0.3  # pixels, on each axis


def synthetic_guide(
    scene: np.ndarray, other: np.ndarray, channels: int, rng: np.random.Generator
) -> np.ndarray:
    """It has some of the edges of the `scene`, each with a contrast of its own, and those of an `other`."""
    shared = np.rot90(other, 2) if rng.random() < UNRELATED_SHARE else scene
    # The median keeps edges, and drops the thermal grain, which no photo has.
    shared, own = (_standardised(ndimage.median_filter(image, 3)) for image in (shared, other))
    shift, visible = rng.normal(0, MISREGISTRATION, 2), (1.3 + _field(scene.shape, rng)).clip(0, 1)
    planes = []
    for _ in range(channels):
        tone = shared + rng.normal() * np.sin(rng.uniform(0.3, 1.5) * shared + rng.uniform(0, 7))
        gain = (rng.normal() + 0.3 * _field(scene.shape, rng)) * visible
        plane = gain * tone + rng.normal(0, 0.5) * own + rng.normal(0, 0.5) * _field(scene.shape, rng)
        planes.append(
            ndimage.shift(plane, shift, order=1, mode="nearest") + rng.normal(0, 0.015, scene.shape)
        )
    return np.array(planes, np.float32)


def _standardised(image: np.ndarray) -> np.ndarray:
    return np.asarray((image - image.mean()) / (image.std() + 1e-6))


def _field(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Smooth over some 48 pixels."""
    coarse = rng.normal(size=[size // 48 + 2 for size in shape])
    return np.asarray(ndimage.zoom(coarse, np.divide(shape, coarse.shape), order=2, mode="nearest"))
