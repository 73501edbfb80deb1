"""Missing pixels: how they are filled, and how much doubt that adds."""

import numpy as np

SMOOTHING_STEPS = 60


def fill_gaps(image: np.ndarray) -> np.ndarray:
    """Replace NaN by the smoothest continuation, which deblurring does not turn into ringing."""
    missing = np.isnan(image)
    if not missing.any():
        return image
    from scipy import ndimage  # slow to import, and most frames have no gaps
    from scipy.sparse import linalg

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled: np.ndarray = image[tuple(nearest)]
    del nearest
    level = filled.mean()

    def bending(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.laplace(ndimage.laplace(values))[missing])

    def in_gaps(values: np.ndarray) -> np.ndarray:
        spread = np.zeros_like(filled)
        spread[missing] = values
        return bending(spread)

    system = linalg.LinearOperator((int(missing.sum()),) * 2, in_gaps, dtype=filled.dtype)
    filled[missing] += linalg.cg(system, -bending(filled - level), rtol=1e-3, maxiter=SMOOTHING_STEPS)[0]
    return filled


def gap_variance(filled: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Variance to add in and beside gaps: the local gradient's, growing to the whole frame's."""
    from scipy import ndimage

    steps = ndimage.gaussian_gradient_magnitude(filled - filled.mean(), 0.7)
    depth = ndimage.distance_transform_edt(missing).astype(np.float32)
    unseen = np.clip((depth - 1) / 8, 0, 1) * filled[~missing].var()
    variance = ndimage.uniform_filter(steps**2, 5).clip(0) * depth**2 + unseen
    variance = np.minimum(variance, np.ptp(filled) ** 2 / 4)
    return np.asarray(np.maximum(variance, ndimage.maximum_filter(variance, 3) / 4))
