"""Missing pixels: how they are filled, and how much doubt that adds."""

import numpy as np

SMOOTHED_DEPTH, SMOOTHING_STEPS = 8, 100
DOWN, ACROSS, LAPLACIAN = np.array([0, -1, 1, 0, 0]), np.array([0, 0, 0, -1, 1]), np.array([-4.0, 1, 1, 1, 1])


def fill_gaps(image: np.ndarray) -> np.ndarray:
    """Replace NaN by the smoothest continuation, which deblurring does not turn into ringing."""
    missing = np.isnan(image)
    if not missing.any():
        return image
    from scipy import ndimage, sparse  # slow to import, and most frames have no gaps

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled: np.ndarray = image[tuple(nearest)]
    del nearest
    # Near the rim of each gap, minimise the squared Laplacian. Deeper in, the nearest value stays.
    free = missing & ndimage.maximum_filter(~missing, 2 * SMOOTHED_DEPTH + 1)
    rows, columns = np.nonzero(ndimage.binary_dilation(free))
    stencil = np.ravel_multi_index((rows[:, None] + DOWN, columns[:, None] + ACROSS), image.shape, "clip")
    entries = np.tile(LAPLACIAN, len(rows)), stencil.ravel(), np.arange(0, stencil.size + 1, len(LAPLACIAN))
    bending = sparse.csr_array(entries, (len(rows), image.size))[:, np.flatnonzero(free)]
    filled[free] -= sparse.linalg.lsqr(
        bending, filled.ravel()[stencil] @ LAPLACIAN, iter_lim=SMOOTHING_STEPS
    )[0]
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
