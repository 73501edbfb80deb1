"""The check of a result against its frame, for any model.

A model knows only the scenes that it was trained on, and its error bars know no others. So each result is
held against the frame itself. Where it fails, it falls back to the frame, with an interval that holds both.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.inference.models.model import Prediction
from bpinn.physics.periodogram import LOWEST_CYCLES, narrow_peaks, periodogram
from bpinn.uncertainty.calibration import MATCHED_LEVEL, gaussian_multiplier
from bpinn.uncertainty.error_field import smoothed

ERASED, GUESSED, UNEXPLAINED = (
    "removed a regular pattern that the frame shows",
    "sharpened smooth waves, which cannot show a blur",
    "does not explain the frame",
)
BLOCK, SMALLEST_BLOCK = 160, 24  # pixels a side, about, in which spectra are taken
ERASED_POWER = 0.9  # a peak is erased if the estimate keeps less of its power
#: Erased peaks, in this share of the frequencies, may hold that share of all that was taken from the frame.
PEAK_FREQUENCIES, MOST_ERASED = 0.01, 0.35
#: Waves are pure if this share of a block's power lies in that share of its frequencies.
PURE_POWER, PURE_FREQUENCIES = 0.9, 0.006
MOST_BOOST = 1.15  # of their amplitude
LONE_STRIPE = 6  # times the median offset, which is four standard deviations of Gaussian ones
CELL = 16  # pixels a side, in which the residual is weighed
#: A residual is unexplained if it is above this many times the noise and this share of the local contrast.
MOST_MISFIT, MOST_CONTRAST = 3.0, 0.5


class Failure(NamedTuple):
    """`share` is how far each observed pixel fell back, from 0 to 1."""

    share: np.ndarray
    reasons: list[str]

    def warning(self) -> str:
        failed = self.share > 0.5
        rows, columns = (np.flatnonzero(failed.any(axis)) for axis in (1, 0))
        place = f"rows {rows[0]} to {rows[-1]}, columns {columns[0]} to {columns[-1]}"
        return (
            f"the restoration {' and '.join(self.reasons)}, in {max(failed.mean(), 0.01):.0%} of the frame "
            f"({place}). There it falls back to the camera's values, with wider intervals"
        )


def check(
    prediction: Prediction, frame: Tensor, stripes: Tensor | float, noise: float, psf_is_inferred: bool
) -> tuple[Prediction, Failure | None]:
    """`stripes` were taken from the frame before its residual, which is 0 where nothing was measured."""
    if min(frame.shape[-2:]) < SMALLEST_BLOCK:
        return prediction, None
    scale = prediction.mean.shape[-1] // frame.shape[-1]
    estimate = functional.avg_pool2d(prediction.mean, scale) if scale > 1 else prediction.mean
    failed = {reason: torch.zeros_like(frame) for reason in (ERASED, GUESSED)}
    images = torch.cat([frame, prediction.residual + stripes], 1)[0]
    for down, across in product(*map(_spans, frame.shape[-2:])):
        own, removed = periodogram(images[:, down, across])
        failed[ERASED][..., down, across] = _is_erased(own, removed, estimate[0, :, down, across])
        failed[GUESSED][..., down, across] = psf_is_inferred and _is_guessed(
            own, estimate[0, :, down, across]
        )
    failed[UNEXPLAINED] = _unexplained(frame, prediction.residual, noise)
    if not (reasons := [reason for reason, where in failed.items() if where.any()]):
        return prediction, None
    share = (2 * smoothed(torch.stack(list(failed.values())).amax(0), CELL + 1)).clamp_max_(1)
    return _fallen_back(prediction, frame, share, noise), Failure(share[0, 0].numpy(), reasons)


def lone_stripes(stripes: Tensor) -> Tensor | None:
    """The size of each offset that stands out from all the others, and so may be a pipe or a wire.

    `stripes` has the offsets of the columns and of the rows as two channels, and so has the result.
    """
    sizes = stripes[:, :1].mean(-2, keepdim=True).abs(), stripes[:, 1:].mean(-1, keepdim=True).abs()
    lone = [size * (size > LONE_STRIPE * size.median()) for size in sizes]
    return torch.cat(torch.broadcast_tensors(*lone), 1) if any(map(torch.any, lone)) else None


def _fallen_back(prediction: Prediction, frame: Tensor, share: Tensor, noise: float) -> Prediction:
    size = prediction.mean.shape[-2:]
    share = functional.interpolate(share, size, mode="bilinear")
    change = functional.interpolate(frame, size, mode="bicubic") - prediction.mean
    apart = change.square().maximum(smoothed(change.square(), 5)) / gaussian_multiplier(MATCHED_LEVEL) ** 2
    return prediction._replace(
        mean=prediction.mean + share * change,
        measurement_variance=prediction.measurement_variance.maximum(share * (apart + noise**2)),
        skew=(1 - share) * prediction.skew,
    )


def _is_erased(own: Tensor, removed: Tensor, estimate: Tensor) -> bool:
    """A PSF that is a little wrong also leaves a pattern's peaks in the residual, but does not lower them."""
    lost, least = removed.minimum(own) * narrow_peaks(removed), MOST_ERASED * removed.sum()
    if lost.sum() <= least:
        return False
    lost *= periodogram(estimate)[0] < ERASED_POWER * own
    return bool(lost.flatten().topk(int(PEAK_FREQUENCIES * lost.numel()) + 1).values.sum() > least)


def _is_guessed(own: Tensor, estimate: Tensor) -> bool:
    """A blur only lowers the contrast of a wave of one frequency, and so does a thicker floor."""
    wave = functional.max_pool2d((own > 0.1 * own.max()).float()[None], 3, 1, 1)[0]
    power = (wave * own).sum()
    if wave.mean() > PURE_FREQUENCIES or power < PURE_POWER * own.sum():
        return False
    down, across = divmod(int(own.argmax()), own.shape[1])
    if max(min(down, len(own) - down), across) <= LOWEST_CYCLES + 1:  # only the flank of the background
        return False
    return bool((wave * periodogram(estimate)[0]).sum() > MOST_BOOST**2 * power)


def _unexplained(frame: Tensor, residual: Tensor, noise: float) -> Tensor:
    """Pairs of pixels are averaged first, which leaves structure as it is and halves the noise."""
    size = frame.shape[-2:]
    frame, residual = (functional.avg_pool2d(image, 2) for image in (frame - frame.mean(), residual))
    level, power, misfit = (
        functional.avg_pool2d(image, CELL // 2, ceil_mode=True) for image in (frame, frame**2, residual**2)
    )
    failed = (misfit > (MOST_MISFIT * noise) ** 2) & (misfit > MOST_CONTRAST**2 * (power - level**2))
    return functional.interpolate(failed.float(), size)


def _spans(size: int) -> list[slice]:
    edges = np.linspace(0, size, max(round(size / BLOCK), 1) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]
