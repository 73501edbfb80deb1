"""Each pixel's own distribution, and the one rule by which a region's extremes follow from those."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bpinn.physics.responses import Response
from bpinn.uncertainty.calibration import MATCHED_LEVEL, Calibration, gaussian_multiplier

OTHERWISE_SHARE = 0.2
ERRING_TOGETHER = 2  # pixels that count as one rival for an extreme, since neighbours err alike
#: A Gaussian's density at d times its bound is in proportion to exp(−this × d²).
TAIL_DECAY = gaussian_multiplier(MATCHED_LEVEL) ** 2 / 2


class Marginals(NamedTuple):
    """In the sensor's signal. Φ is increasing, so these quantiles are also those of the temperatures.

    Attributes:
        below: With `above`, the raw standard deviation on that side of the `centre`.
        otherwise: A change of the centre that has the chance OTHERWISE_SHARE, if there is one.
    """

    calibration: Calibration
    centre: Tensor
    below: Tensor
    above: Tensor
    otherwise: Tensor | None = None

    def at(self, pixels: Tensor) -> "Marginals":
        """Of these flat indices."""
        centre, below, above = (image.take(pixels) for image in (self.centre, self.below, self.above))
        otherwise = None if self.otherwise is None else self.otherwise.take(pixels)
        return Marginals(self.calibration, centre, below, above, otherwise)

    def quantile(self, share: float) -> Tensor:
        sign, std = (1, self.above) if share > 0.5 else (-1, self.below)
        values = self.centre.add(std, alpha=sign * self.calibration.multiplier(abs(2 * share - 1)))
        if self.otherwise is not None and min(share, 1 - share) <= OTHERWISE_SHARE:
            values += self.otherwise.clamp_min(0) if sign > 0 else self.otherwise.clamp_max(0)
        return values

    def interval(self, level: float) -> tuple[Tensor, Tensor]:
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def extremes(self, shares: Iterable[float], response: Response) -> Tensor:
        """Rows for the maximum and the minimum in kelvin, as the highest or lowest of the pixels' quantiles.

        On the outer side those lie further out, the more pixels could hold the extreme.
        """
        centre, lower, upper = map(response.kelvin, (self.centre, *self.interval(MATCHED_LEVEL)))
        upwards, downwards = _widening(centre, upper), _widening(-centre, -lower)

        def at(share: float) -> tuple[Tensor, Tensor]:
            own = response.kelvin(self.quantile(share))
            if share > 0.5:
                return centre.lerp(own, upwards).max(), own.min()
            return own.max(), centre.lerp(own, downwards).min()

        return torch.tensor([at(share) for share in shares]).T.fmax(_coldest(response))


def _widening(centre: Tensor, upper: Tensor) -> float:
    """Bonferroni's, for Gaussian tails. A pixel counts by its chance of passing the highest bound."""
    distances = ((upper.max() - centre) / (upper - centre)).nan_to_num(torch.inf)
    rivals = float((TAIL_DECAY * (1 - distances.square())).exp().sum())
    return math.sqrt(1 + math.log1p(max(rivals - 1, 0) / ERRING_TOGETHER) / TAIL_DECAY)


def _coldest(response: Response) -> Tensor:
    """NaN for a user's Φ that has no floor."""
    return response.kelvin(torch.tensor(-1e30))


def quantiles(drawn: np.ndarray, shares: Sequence[float] | np.ndarray) -> np.ndarray:
    """Of draws, along the first axis. A further draw falls below each as often as it says."""
    return np.asarray(np.quantile(drawn, shares, axis=0, method="weibull"))


def possible(response: Response, mean: Tensor) -> Tensor:
    """An estimate can ring below the least possible signal, and would then have an empty interval."""
    return mean.clamp_min(response.signal(_coldest(response).to(mean)).nan_to_num(-torch.inf))


def std_in_kelvin(response: Response, mean: Tensor, std: Tensor) -> Tensor:
    """Half the span of ± `std`. Dividing by Φ′ instead would explode where the signal nears zero."""
    centre = possible(response, mean)
    return ((response.kelvin(centre + std) - response.kelvin(centre - std)) / 2).clamp_min(1e-5)
