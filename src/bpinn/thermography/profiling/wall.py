"""A camera's shading, from shots of a plain wall."""

from collections.abc import Sequence

import cv2
import numpy as np

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.physics import shading
from bpinn.physics.flat import Flat
from bpinn.physics.gaps import fill_gaps
from bpinn.thermography.flights.views import signal_of

GRID = (40, 48)
#: A wall shows things if it departs from a smooth one by this times its noise, and that share of its RMS.
MOST_DETAIL, MOST_DETAIL_SHARE = 1.0, 0.1
WALL_SLOPE = 0.1  # kelvin RMS, of the tilt that any wall may have; a share of the shading for counts


def flat_of(frames: Sequence[Frame]) -> Flat:
    """Their mean. Their scatter shows the wall's own unevenness, if they point at different parts of it."""
    first, terms, fits = frames[0], shading.grid_basis(GRID), []
    for frame in frames:
        if (frame.shape, frame.unit == "counts") != (first.shape, first.unit == "counts"):
            raise InputError(
                f"{frame.file} differs from {first.file} in its size or its unit, so it is another camera's"
            )
        signal = fill_gaps(signal_of(frame))
        noise = float(np.median(np.abs(np.diff(np.diff(signal, axis=0), axis=1)))) / 2 / 0.6745
        coarse = cv2.resize(
            cv2.medianBlur(signal - signal.mean(), 3), GRID[::-1], interpolation=cv2.INTER_AREA
        ).ravel()
        fits.append(np.linalg.lstsq(terms, coarse)[0] * (np.arange(shading.TERMS) > 0))
        detail = (coarse - terms @ fits[-1]).std()
        if detail > max(MOST_DETAIL * noise, MOST_DETAIL_SHARE * coarse.std()):
            raise InputError(
                f"{frame.file or 'the array'}: shows things, which would pass for shading; fill the frame "
                "with a plain, matt wall or a sheet of card, from close by"
            )
    mean, is_counts = np.mean(fits, 0), first.unit == "counts"
    stds = np.std(fits, 0)
    stds[1:3] = np.hypot(stds[1:3], WALL_SLOPE * (np.linalg.norm(mean) if is_counts else 1) / 2**0.5)
    time = frames[len(frames) // 2].time
    unit, size = "counts" if is_counts else "K", list(first.shape[::-1])
    return Flat(mean.tolist(), stds.tolist(), unit, size, time.isoformat() if time else None)
