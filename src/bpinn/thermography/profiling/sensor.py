"""What a still recording shows of a sensor's noise."""

import numpy as np
from scipy import ndimage

MIN_FRAMES = 6
CALM_SHARE = 0.4  # of the pixels, on which the fixed pattern is measured
MAD_TO_STD = 1.4826


def noise_of(frames: np.ndarray) -> dict[str, float]:
    """Standard deviations, in the unit of the frames, which are shaped (frames, rows, columns).

    `temporal` is new in each pixel and frame, `columns` and `rows` are stripes that are new in each
    frame, and `fixed_pattern` stays from frame to frame, stripes included.
    """
    count, rows, columns = frames.shape
    mean = frames.mean(0, dtype=float)
    slopes = ndimage.maximum_filter(ndimage.gaussian_gradient_magnitude(mean, 1.5), 5)
    changes = (frames - mean) * np.sqrt(count / (count - 1))
    changes -= changes.mean((1, 2), keepdims=True)
    by_column, by_row = changes.mean(1, keepdims=True), changes.mean(2, keepdims=True)
    # Edges are left out, since the least tremor moves them by more than the noise.
    calm = slopes <= np.quantile(slopes, CALM_SHARE)
    temporal = np.square(changes - by_column - by_row).mean(0)[calm].mean() / (
        (1 - 1 / rows) * (1 - 1 / columns)
    )
    stripes = [
        max(np.square(part).mean() - temporal / size, 0)
        for part, size in ((by_column, rows), (by_row, columns))
    ]
    fine = (mean - ndimage.uniform_filter(mean, 5))[calm]
    still = (MAD_TO_STD * np.median(np.abs(fine))) ** 2 * 25 / 24 - (temporal + sum(stripes)) / count
    variances = {
        "temporal": temporal,
        "columns": stripes[0],
        "rows": stripes[1],
        "fixed_pattern": max(still, 0),
    }
    return {name: float(np.sqrt(variance)) for name, variance in variances.items()}
