"""The check of a result against its frame, for any model. Restoring runs it, and scoring never does."""

from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn import functional

from bpinn.models.posterior import Prediction
from bpinn.uncertainty.calibration import MATCHED_LEVEL, gaussian_multiplier
from bpinn.uncertainty.error_field import smoothed

LEAST_SIDE, CELL = 24, 16  # pixels: of a frame that can be checked, and of where the residual is weighed
REACH = 2  # half cells from the middle one, which is as far as an inferred PSF goes
#: A residual is unexplained if it is above this many times the noise, this share of the cell's contrast, and
#: this share of the highest contrast in reach.
MOST_MISFIT, MOST_CONTRAST, MOST_NEAR_CONTRAST = 3.0, 0.5, 0.03


class Failure(NamedTuple):
    """`share` is how far each observed pixel fell back, from 0 to 1."""

    share: np.ndarray

    @property
    def pixels(self) -> np.ndarray:
        return self.share > 0.5

    def warning(self) -> str:
        failed = self.pixels
        rows, columns = (np.flatnonzero(failed.any(axis)) for axis in (1, 0))
        place = f"rows {rows[0]} to {rows[-1]}, columns {columns[0]} to {columns[-1]}"
        return (
            f"the restoration does not explain {max(failed.mean(), 0.01):.0%} of the frame ({place}). "
            "There it falls back to the camera's values, with wider intervals"
        )


def check(prediction: Prediction, frame: Tensor, noise: float) -> tuple[Prediction, Failure | None]:
    """Where the residual is too large, the estimate fades into the frame, and the interval holds both."""
    if min(frame.shape[-2:]) < LEAST_SIDE:
        return prediction, None
    if not (failed := _unexplained(frame, prediction.residual, noise)).any():
        return prediction, None
    size, fading = prediction.mean.shape[-2:], (2 * smoothed(failed, CELL + 1)).clamp_max_(1).maximum(failed)
    share = functional.interpolate(fading, size, mode="bilinear")
    change = functional.interpolate(frame, size, mode="bicubic") - prediction.mean
    apart = change.square().maximum(smoothed(change.square(), 5)) / gaussian_multiplier(MATCHED_LEVEL) ** 2
    fallen_back = prediction._replace(
        mean=prediction.mean + share * change,
        measurement_variance=prediction.measurement_variance.maximum(share * (apart + noise**2)),
        skew=(1 - share) * prediction.skew,
    )
    return fallen_back, Failure(fading[0, 0].numpy())


def _unexplained(frame: Tensor, residual: Tensor, noise: float) -> Tensor:
    """A wrong PSF shows on the level ground beside an edge, and does its harm at the edge.

    So a cell fails all that lies within a PSF's reach of it. Cells overlap by half, or an edge would hide
    that ground in some. Pairs of pixels are averaged first, which halves the noise and keeps the structure.
    """
    size, step = frame.shape[-2:], CELL // 4
    frame, residual = (functional.avg_pool2d(image, 2) for image in (frame - frame.mean(), residual))
    level, power, misfit = (
        functional.avg_pool2d(image, 2 * step, step, step // 2, ceil_mode=True, count_include_pad=False)
        for image in (frame, frame**2, residual**2)
    )
    own = power - level**2
    allowed = (MOST_CONTRAST**2 * own).maximum(MOST_NEAR_CONTRAST**2 * _most_in_reach(own))
    failed = misfit > allowed.clamp_min((MOST_MISFIT * noise) ** 2)
    spread = _most_in_reach(failed.float())
    # An overshoot that is left in a narrow gap between failed parts would look like a hot spot.
    closed = -_most_in_reach(-_most_in_reach(spread))
    return functional.interpolate(closed, size)


def _most_in_reach(cells: Tensor) -> Tensor:
    return functional.max_pool2d(cells, 2 * REACH + 1, 1, REACH)
