"""Firmware that sharpens or smooths scales the finest noise as it scales the MTF.

One frame's edges hardly tell such a change from a softer or sharper scene, but its calm parts do.
"""

import math
from collections.abc import Iterable

import numpy as np
import torch

from bpinn.networks.local_spectra import LocalSpectra

#: Of a frame's finest noise over its camera's. It is lopsided, since texture can only add to it.
USUAL_RATIO = (0.88, 1.25)
SCATTER = 8.0  # two standard errors of the log of that ratio, times the root of the number of pixels
MOST_TIES, LEAST_NOISE = 0.5, 1e-4  # beyond these, rounding or compression has taken the noise away


def finest_noise(signals: Iterable[np.ndarray], measured: Iterable[np.ndarray]) -> float | None:
    """The amplitude of the highest frequencies in the calmest patches, if the frames show any."""
    found = []
    for signal, known in zip(signals, measured, strict=True):
        frame, mask = (torch.from_numpy(image).float()[None, None] for image in (signal, known))
        level = float((LocalSpectra.of(frame, mask).quantiles[0, 0, -1] / 2).exp())
        if level > LEAST_NOISE and (np.diff(signal) == 0).mean() < MOST_TIES:
            found.append(level)
    return float(np.median(found)) if found else None


def is_usual(ratio: float, pixels: int) -> bool:
    leeway = math.exp(SCATTER / math.sqrt(pixels))
    return USUAL_RATIO[0] / leeway <= ratio <= USUAL_RATIO[1] * leeway
