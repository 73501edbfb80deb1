"""Frames that were written one below another with no break, and so look like one tall image."""

import numpy as np

from bpinn.errors import InputError
from bpinn.files.layouts.sensors import SENSOR_SHAPES

MIN_HEIGHT, FRAMES_COMPARED = 8, 8
#: Rows a frame apart differ by less than this share of what rows half a frame apart do, if the scene repeats.
REPEATING = 0.375
SEAM = 4.0  # times the usual step from a row to the next


def stacked_height(rows: np.ndarray) -> int | None:
    """The frames' height where it is certain, and None for one image. Otherwise the user is asked."""
    count, width = rows.shape
    fitting = [
        h for h in range(max(MIN_HEIGHT, width // 4), min(count // 2, 3 * width // 2) + 1) if count % h == 0
    ]
    doubtful = None
    for height in sorted(fitting, key=lambda h: (h, width) not in SENSOR_SHAPES):
        sample = rows[: FRAMES_COMPARED * height]
        known = np.abs(sample) < 1e30
        sample = np.where(known, sample, np.median(sample[known]) if known.any() else 0)
        steps, is_sensor = np.abs(np.diff(sample, axis=0)).mean(1), (height, width) in SENSOR_SHAPES
        apart, halfway = (np.abs(sample[lag:] - sample[:-lag]).mean() for lag in (height, height // 2))
        repeats = apart < REPEATING * halfway
        # A tall picture of like panels repeats too, but it has no seam, nor a sensor's size.
        seams = steps[height - 1 :: height].min() > SEAM * np.median(steps) > 0
        if repeats and is_sensor and (seams or apart <= 1.1 * steps.mean()):
            return height
        if (repeats and (is_sensor or seams)) or (is_sensor and (seams or count >= 4 * width)):
            doubtful = doubtful or height
    if doubtful:
        raise InputError(
            f"may hold frames one below another; if so, give their size, as in "
            f"--frame-size {width}x{doubtful}, and if it is one image, give --frame-size {width}x{count}"
        )
    return None
