"""Split conformal calibration of pixel intervals.

The pixels of one image are not exchangeable, but images are. So this is conformal risk control on
each image's share of missed pixels (Angelopoulos et al., arXiv 2208.02814).
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

GRID = 1000
MATCHED_LEVEL = 0.9  # at which draws agree exactly with the pixel intervals
# Restorations lack the fine grain of true scenes, and no observation shows it. So it is assumed.
HIDDEN_GRAIN = 0.5
MIN_IMAGES = 30  # with fewer, the finite-sample correction makes intervals uselessly wide


@dataclass(frozen=True)
class Calibration:
    """The distribution of |error| / raw standard deviation on the calibration images.

    Attributes:
        quantiles: At the levels 0, 1/GRID, ..., 1, with equal weight for each image.
        rms: The factor that turns the raw standard deviation into the calibrated one.
        images: How many independent images there were.
        from_truth: False if restorations stood in for the truths.
        hidden_grain: Detail to allow for on top of that, as a share of the camera's noise.
    """

    quantiles: list[float]
    rms: float
    images: int
    from_truth: bool
    hidden_grain: float = 0.0

    @staticmethod
    def fit(
        scores: Sequence[np.ndarray], from_truth: bool, groups: Sequence[int] | None = None
    ) -> "Calibration":
        """Images with the same number in `groups` are not independent, and count as one."""
        if groups is not None:
            members = defaultdict(list)
            for image, group in zip(scores, groups, strict=False):
                members[group].append(image.ravel())
            scores = [np.concatenate(images) for images in members.values()]
        pooled = np.concatenate([image.ravel() for image in scores])
        weights = np.concatenate([np.full(image.size, 1 / image.size) for image in scores])
        levels = np.linspace(0, 1, GRID + 1)
        quantiles = np.quantile(pooled, levels, weights=weights, method="inverted_cdf")
        rms = _winsorised_rms(quantiles) / _winsorised_rms(np.array(UNCALIBRATED.quantiles))
        return Calibration(
            quantiles.tolist(), rms, len(scores), from_truth, 0.0 if from_truth else HIDDEN_GRAIN
        )

    def multiplier(self, level: float) -> float:
        """The half-width of the interval at `level`, in raw standard deviations."""
        return self.quantiles[math.ceil(self.level_for(level) * GRID - 1e-9)]

    @property
    def gaussian_factor(self) -> float:
        """Turns a raw standard deviation into that of the Gaussian with the same bound at MATCHED_LEVEL."""
        return self.multiplier(MATCHED_LEVEL) / gaussian_multiplier(MATCHED_LEVEL)

    def level_for(self, level: float) -> float:
        """The quantile of the scores that promises `level`, given how few images there were."""
        return self._corrected(level) if self._correctable(level) else level

    @cached_property
    def scale_mixture(self) -> tuple[float, float]:
        """The log's spread and the median of a log-normal factor that gives a unit Gaussian these tails.

        The product keeps the Gaussian's bound at MATCHED_LEVEL.
        """
        normal = np.array([NormalDist().inv_cdf((index + 0.5) / 200) for index in range(200)])
        size = np.array([gaussian_multiplier((index + 0.5) / 400) for index in range(400)])
        levels = (MATCHED_LEVEL, 0.5, 0.75, 0.98)
        own = np.log(np.maximum([self.quantiles[round(level * GRID)] for level in levels], 1e-12))
        spreads = np.linspace(0, 0.7, 15)
        mixed = np.log([np.quantile(np.outer(np.exp(spread * normal), size), levels) for spread in spreads])
        best = np.square((mixed - mixed[:, :1]) - (own - own[0])).sum(1).argmin()
        return float(spreads[best]), gaussian_multiplier(MATCHED_LEVEL) / math.exp(mixed[best, 0])

    def kind(self, level: float) -> str:
        """ "conformal" if the guarantee applies at this level, and otherwise "approximate"."""
        return "conformal" if self.from_truth and self._correctable(level) else "approximate"

    def _corrected(self, level: float) -> float:
        return level * (self.images + 1) / self.images

    def _correctable(self, level: float) -> bool:
        return self.images >= MIN_IMAGES and self._corrected(level) <= 1 - 1 / GRID


def _winsorised_rms(quantiles: np.ndarray) -> float:
    """Or one image that fails badly would double the standard deviation of all others."""
    return float(np.sqrt(np.square(quantiles.clip(None, quantiles[GRID * 99 // 100]), dtype=float).mean()))


def gaussian_multiplier(level: float) -> float:
    """The half-width that an uncalibrated standard deviation implies."""
    return NormalDist().inv_cdf((1 + level) / 2)


#: Takes the raw standard deviation for a Gaussian's.
UNCALIBRATED = Calibration(
    [gaussian_multiplier(min(n / GRID, 1 - 1e-6)) for n in range(GRID + 1)], 1, 0, False
)
