"""Split conformal calibration of pixel intervals.

The pixels of one image are not exchangeable, but images are. So this is conformal risk control on
each image's share of missed pixels (Angelopoulos et al., arXiv 2208.02814).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

GRID = 1000
# Restorations lack the fine grain of true scenes, and no observation shows it. So it is assumed.
HIDDEN_GRAIN = 0.5
MIN_IMAGES = 30  # with fewer, the finite-sample correction makes intervals uselessly wide


@dataclass(frozen=True)
class Calibration:
    """The distribution of |error| / raw standard deviation on the calibration images.

    Attributes:
        quantiles: At the levels 0, 1/GRID, ..., 1, with equal weight for each image.
        rms: The factor that turns the raw standard deviation into the calibrated one.
        images: How many images there were.
        from_truth: False if restorations stood in for the truths.
        hidden_grain: Detail to allow for on top of that, as a share of the camera's noise.
    """

    quantiles: list[float]
    rms: float
    images: int
    from_truth: bool
    hidden_grain: float = 0.0

    @staticmethod
    def fit(scores: Sequence[np.ndarray], from_truth: bool) -> "Calibration":
        pooled = np.concatenate([image.ravel() for image in scores])
        weights = np.concatenate([np.full(image.size, 1 / image.size) for image in scores])
        levels = np.linspace(0, 1, GRID + 1)
        quantiles = np.quantile(pooled, levels, weights=weights, method="inverted_cdf")
        rms = math.sqrt(np.average(np.square(pooled, dtype=float), weights=weights))
        return Calibration(
            quantiles.tolist(), rms, len(scores), from_truth, 0.0 if from_truth else HIDDEN_GRAIN
        )

    def multiplier(self, level: float) -> float:
        """The half-width of the interval at `level`, in raw standard deviations."""
        wanted = self._corrected(level) if self._correctable(level) else level
        return self.quantiles[math.ceil(wanted * GRID - 1e-9)]

    def kind(self, level: float) -> str:
        """ "conformal" if the guarantee applies at this level, and otherwise "approximate"."""
        return "conformal" if self.from_truth and self._correctable(level) else "approximate"

    def _corrected(self, level: float) -> float:
        return level * (self.images + 1) / self.images

    def _correctable(self, level: float) -> bool:
        return self.images >= MIN_IMAGES and self._corrected(level) <= 1 - 1 / GRID


def gaussian_multiplier(level: float) -> float:
    """The half-width that an uncalibrated standard deviation implies."""
    return NormalDist().inv_cdf((1 + level) / 2)
