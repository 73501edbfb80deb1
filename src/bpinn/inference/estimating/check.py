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
from bpinn.physics.periodogram import (
    LOWEST_CYCLES,
    above_noise,
    narrow_peaks,
    periodogram,
    slope_kurtosis,
    squared_frequencies,
)
from bpinn.uncertainty.calibration import MATCHED_LEVEL, gaussian_multiplier
from bpinn.uncertainty.error_field import smoothed

ERASED, GUESSED, UNEXPLAINED = (
    "removed a regular pattern that the frame shows",
    "had to guess the blur of smooth waves, blotches or a soft regular pattern",
    "does not explain the frame",
)
BLOCK, SMALLEST_BLOCK = 160, 24  # pixels a side, about, in which spectra are taken
ERASED_POWER = 0.9  # a peak is erased if the estimate keeps less of its power
#: Erased peaks, in this share of the frequencies, may hold that share of all that was taken from the frame.
PEAK_FREQUENCIES, MOST_ERASED = 0.01, 0.35
REGULAR_SHARE = 0.95  # of the power of a block's slopes, in narrow peaks
SOFT_SHARE, SOFT_CYCLES = 0.9, 0.25  # likewise, below that many cycles a pixel of the sensor
#: Such a pattern may have lost this many times its detail within so many pixels, as to a σ of about 3.
HIDDEN_DETAIL, DETAIL_WIDTH = 2.0, 7
LEAST_KURTOSIS = 4.0  # of slopes that show edges between level ground. A sine has 1.5, and one edge over 10
#: Blotches have no edge at all: they are softer still, and their slopes are as even as Gaussian ones, at 2.
#: They count once the estimate has sharpened them by so many times the noise.
BLOTCHES_SHARE, BLOTCHES_KURTOSIS, SHARPENED = 0.985, 2.45, 2.5
LONE_STRIPE = 6  # times the median offset, which is four standard deviations of Gaussian ones
CELL = 16  # pixels a side, in which the residual is weighed
REACH = 2  # half cells from the middle one, which is as far as an inferred PSF goes
#: A residual is unexplained if it is above this many times the noise, this share of the cell's contrast, and
#: this share of the highest contrast in reach.
MOST_MISFIT, MOST_CONTRAST, MOST_NEAR_CONTRAST = 3.0, 0.5, 0.03


class Failure(NamedTuple):
    """`share` is how far each observed pixel fell back, from 0 to 1."""

    share: np.ndarray
    reasons: list[str]

    @property
    def pixels(self) -> np.ndarray:
        return self.share > 0.5

    def warning(self) -> str:
        failed = self.pixels
        rows, columns = (np.flatnonzero(failed.any(axis)) for axis in (1, 0))
        place = f"rows {rows[0]} to {rows[-1]}, columns {columns[0]} to {columns[-1]}"
        advice = ". Thin lines may lie even beyond those; give the PSF or a camera profile"
        return (
            f"the restoration {' and '.join(self.reasons)}, in {max(failed.mean(), 0.01):.0%} of the frame "
            f"({place}). There it falls back to the camera's values, with wider intervals"
        ) + advice * (GUESSED in self.reasons)


def check(
    prediction: Prediction,
    frame: Tensor,
    stripes: Tensor | float,
    noise: float,
    psf_is_inferred: bool,
    fineness: int = 1,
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
        block, restored = images[0, down, across], estimate[0, :, down, across]
        failed[ERASED][..., down, across] = _is_erased(own, removed, restored)
        if psf_is_inferred:
            is_sharpened = bool((restored - block).std() > SHARPENED * noise)
            failed[GUESSED][..., down, across] = _hides_blur(own, block, fineness, is_sharpened)
    failed[UNEXPLAINED] = _unexplained(frame, prediction.residual, noise)
    if not (reasons := [reason for reason, where in failed.items() if where.any()]):
        return prediction, None
    share = (2 * smoothed(torch.stack(list(failed.values())).amax(0), CELL + 1)).clamp_max_(1)
    hidden = HIDDEN_DETAIL * failed[GUESSED] * (frame - smoothed(frame, DETAIL_WIDTH))
    return _fallen_back(prediction, frame, share, hidden, noise), Failure(share[0, 0].numpy(), reasons)


def lone_stripes(stripes: Tensor) -> Tensor | None:
    """The size of each offset that stands out from all the others, and so may be a pipe or a wire.

    `stripes` has the offsets of the columns and of the rows as two channels, and so has the result.
    """
    sizes = stripes[:, :1].mean(-2, keepdim=True).abs(), stripes[:, 1:].mean(-1, keepdim=True).abs()
    lone = [size * (size > LONE_STRIPE * size.median()) for size in sizes]
    return torch.cat(torch.broadcast_tensors(*lone), 1) if any(map(torch.any, lone)) else None


def _fallen_back(
    prediction: Prediction, frame: Tensor, share: Tensor, hidden: Tensor, noise: float
) -> Prediction:
    """The interval holds the estimate too, and the detail that a blur may have `hidden`."""
    size = prediction.mean.shape[-2:]
    share, hidden = (functional.interpolate(image, size, mode="bilinear") for image in (share, hidden))
    change = functional.interpolate(frame, size, mode="bicubic") - prediction.mean
    squares = change.square().maximum(hidden.square())
    apart = squares.maximum(smoothed(squares, 5)) / gaussian_multiplier(MATCHED_LEVEL) ** 2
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


def _hides_blur(power: Tensor, frame: Tensor, fineness: int, is_sharpened: bool) -> bool:
    """Only an edge between level ground shows a blur.

    Out of focus, thin hot wires look like mild waves in focus, and grass like a plume of warm air.
    """
    squares = squared_frequencies(*frame.shape) * fineness**2
    slopes = above_noise(power) * squares
    total, soft = slopes.sum(), (slopes * (squares < SOFT_CYCLES**2)).sum()
    if soft <= SOFT_SHARE * total:
        return False
    if is_sharpened and soft > BLOTCHES_SHARE * total and _has_even_slopes(frame):
        return True
    down, across = divmod(int(slopes.argmax()), slopes.shape[1])
    if max(min(down, len(slopes) - down), across) <= LOWEST_CYCLES + 1:  # the background's
        return False
    peaks = narrow_peaks(power)
    return (
        bool((slopes * peaks).sum() > REGULAR_SHARE * total) and slope_kurtosis(frame, peaks) < LEAST_KURTOSIS
    )


def _has_even_slopes(frame: Tensor) -> bool:
    """With no taper, under which the rim of one part in the middle would seem to fill the frame."""
    calm = smoothed(frame[None] - frame.mean(), 3)[0]
    slopes = calm.diff(dim=0)[:, 1:], calm.diff(dim=1)[1:]
    squares = torch.stack([slope - slope.mean() for slope in slopes]).square().sum(0)
    return bool((squares / squares.mean()).square().mean() < BLOTCHES_KURTOSIS)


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


def _spans(size: int) -> list[slice]:
    edges = np.linspace(0, size, max(round(size / BLOCK), 1) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]
