"""Missing pixels: how they are filled, and how much uncertainty that adds."""

from collections.abc import Iterator

import numpy as np

#: A pixel's flaw, as a network is told it. 0 is none, and a noisier pixel lies between that and MISSING.
MISSING, SATURATED = 1.0, -1.0
CELL = 16  # pixels a side
LARGEST_ISOLATED = 16  # pixels in a gap
SMOOTHED_DEPTH, SMOOTHING_STEPS = 8, 100
DOWN, ACROSS, LAPLACIAN = np.array([0, -1, 1, 0, 0]), np.array([0, 0, 0, -1, 1]), np.array([-4.0, 1, 1, 1, 1])


def fill_gaps(image: np.ndarray) -> np.ndarray:
    """Replace NaN by the smoothest continuation, which deblurring does not turn into ringing."""
    missing = np.isnan(image)
    if not missing.any():
        return image
    filled = image.copy()
    for window, own in _surroundings(missing):
        np.copyto(filled[window], _continued(image[window], missing[window]), where=own)
    return filled


def wide_gaps(missing: np.ndarray) -> np.ndarray:
    """The missing pixels that are not isolated."""
    if not missing.any():
        return missing
    from scipy import ndimage

    gaps, _ = ndimage.label(missing, np.ones((3, 3)))
    return np.asarray(missing & (np.bincount(gaps.ravel()) > LARGEST_ISOLATED)[gaps])


def gap_variance(filled: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Variance to add in and beside gaps: the local gradient's, growing to the whole frame's."""
    from scipy import ndimage

    level, overall, most = filled.mean(), filled[~missing].var(), np.ptp(filled) ** 2 / 4
    result = np.zeros_like(filled)
    for window, own in _surroundings(missing):
        steps = ndimage.gaussian_gradient_magnitude(filled[window] - level, 0.7)
        depth = ndimage.distance_transform_edt(missing[window]).astype(np.float32)
        unseen = np.clip((depth - 1) / 8, 0, 1) * overall
        variance = np.minimum(ndimage.uniform_filter(steps**2, 5).clip(0) * depth**2 + unseen, most)
        np.copyto(result[window], np.maximum(variance, ndimage.maximum_filter(variance, 3) / 4), where=own)
    return result


def _surroundings(missing: np.ndarray) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """A window round each group of gaps, and the part of it that is theirs. So small gaps are cheap."""
    from scipy import ndimage  # slow to import, and most frames have no gaps

    cells = missing
    for axis, size in enumerate(missing.shape):
        cells = np.logical_or.reduceat(cells, np.arange(0, size, CELL), axis)
    groups, _ = ndimage.label(ndimage.maximum_filter(cells, 3))
    for number, box in enumerate(ndimage.find_objects(groups), 1):
        window = tuple(slice(part.start * CELL, part.stop * CELL) for part in box)
        rows, columns = missing[window].shape
        yield window, (groups[box] == number).repeat(CELL, 0).repeat(CELL, 1)[:rows, :columns]


def _continued(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    from scipy import ndimage, sparse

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
