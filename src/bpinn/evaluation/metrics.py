"""Scores of one image, in kelvin. Pooling images first would let the brightest decide everything."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torchmetrics.functional import mean_squared_error
from torchmetrics.functional.image import peak_signal_noise_ratio, structural_similarity_index_measure

from bpinn.bayes.priors import gradient
from bpinn.errors import InputError
from bpinn.physics.operator import trim

HOT_SPOT_RADIUS, SSIM_WINDOW = 2, 11


def pixel_errors(estimate: Tensor, truth: Tensor) -> dict[str, float]:
    """PSNR takes the truth's own range."""
    pair = estimate.contiguous(), truth.contiguous()
    return {
        "psnr_db": psnr(*pair, _span(truth)),
        "rmse_kelvin": float(mean_squared_error(*pair, squared=False)),
    }


def accuracy(estimate: Tensor, truth: Tensor) -> dict[str, float]:
    """SSIM takes the truth's own range too. Images are (rows, columns)."""
    pair = [(image - truth.min())[None, None].contiguous() for image in (estimate, truth)]
    similarity = structural_similarity_index_measure(pair[0], pair[1], data_range=_span(truth))
    row, column = divmod(int(truth.argmax()), truth.shape[1])
    around = tuple(slice(max(i - HOT_SPOT_RADIUS, 0), i + HOT_SPOT_RADIUS + 1) for i in (row, column))
    return pixel_errors(estimate, truth) | {
        "ssim": float(torch.as_tensor(similarity)),
        "peak_error_kelvin": abs(float(estimate[around].max() - truth.max())),
    }


class Protocol(NamedTuple):
    """How a benchmark scores.

    Attributes:
        value_range: A fixed one for PSNR and SSIM.
        border: The pixels that are left out on each side.
        is_eight_bit: Whether the truths are, so that every result is clipped and rounded as a picture is.
        by_y: Whether grey levels are scored as the Y of YCbCr, which runs from 16 to 235.
    """

    value_range: float | None = None
    border: int = 0
    is_eight_bit: bool = False
    by_y: bool = False

    def __call__(self, estimate: Tensor, truth: Tensor) -> dict[str, float]:
        if min(truth.shape) < 2 * self.border + SSIM_WINDOW:
            raise InputError(
                f"--border {self.border} leaves too little of a frame of {truth.shape[1]} x {len(truth)}"
            )
        estimate = estimate.round().clamp(0, 255) if self.is_eight_bit else estimate
        estimate, truth = trim(estimate, self.border), trim(truth, self.border)
        if self.by_y:
            estimate, truth = (16 + image * (219 / 255) for image in (estimate, truth))
        figures = accuracy(estimate, truth)
        if self.value_range:
            figures |= {
                "psnr_db": psnr(estimate, truth, self.value_range),
                "ssim": ssim(estimate, truth, self.value_range),
            }
        return figures


def are_eight_bit(truths: Iterable[np.ndarray | None], unit: str) -> bool:
    return unit == "counts" and all(
        truth is not None and np.array_equal(truth, truth.round().clip(0, 255)) for truth in truths
    )


def psnr(estimate: Tensor, truth: Tensor, value_range: float) -> float:
    """The peak signal-to-noise ratio, 10 log₁₀(range² / MSE), in dB.

    Parameters
    ----------
    estimate, truth : Tensor
        One image each.
    value_range : float
        Such as 255.

    Returns
    -------
    float

    Examples
    --------
    >>> import torch
    >>> from bpinn import functional
    >>> round(functional.psnr(torch.ones(8, 8), torch.zeros(8, 8), 255), 2)
    48.13
    """
    return float(peak_signal_noise_ratio(estimate.contiguous(), truth.contiguous(), data_range=value_range))


def ssim(estimate: Tensor, truth: Tensor, value_range: float) -> float:
    """The structural similarity, with an 11×11 Gaussian window and no padding.

    Parameters
    ----------
    estimate, truth : Tensor
        Shaped (rows, columns).
    value_range : float
        Such as 255.

    Returns
    -------
    float

    References
    ----------
    Z. Wang, A. Bovik, H. Sheikh and E. Simoncelli, "Image quality assessment: from error visibility to
    structural similarity", IEEE Trans. Image Processing, 2004.

    Examples
    --------
    >>> import torch
    >>> from bpinn import functional
    >>> image = torch.rand(16, 16)
    >>> round(functional.ssim(image, image, 1.0), 3)
    1.0
    """
    pair = [image.double()[None, None] for image in (estimate, truth)]
    _, image = structural_similarity_index_measure(
        pair[0], pair[1], data_range=value_range, return_full_image=True
    )
    return float(trim(image, SSIM_WINDOW // 2).mean())


def interval_quality(truth: Tensor, lower: Tensor, upper: Tensor, level: float) -> dict[str, float]:
    """Score the intervals of one image.

    Parameters
    ----------
    truth, lower, upper : Tensor
        One image each.
    level : float
        The coverage that the intervals promise.

    Returns
    -------
    dict
        Coverage and interval score. Edges are the steepest tenth of the truth, and hot spots
        its hottest hundredth.
    """
    inside = covered(truth, lower, upper).flatten()
    steepness = torch.hypot(*gradient(truth)).flatten()
    return {
        "coverage": float(inside.mean()),
        "edge_coverage": float(inside[steepness.topk(max(len(inside) // 10, 1)).indices].mean()),
        "hot_spot_coverage": float(inside[truth.flatten().topk(max(len(inside) // 100, 1)).indices].mean()),
        "interval_score_kelvin": interval_score(truth, lower, upper, level),
    }


def covered(truth: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return ((lower <= truth) & (truth <= upper)).float()


def interval_score(truth: Tensor, lower: Tensor, upper: Tensor, level: float) -> float:
    miss = (lower - truth).clamp_min(0) + (truth - upper).clamp_min(0)
    return float((upper - lower + 2 / (1 - level) * miss).mean())


def auroc(familiar: Sequence[float], shifted: Sequence[float]) -> float:
    """The chance that a score of the second kind exceeds one of the first. A tie counts half."""
    return float((torch.tensor(shifted)[:, None] - torch.tensor(familiar)).sign().mean() + 1) / 2


def auroc_error(area: float, count: int) -> float:
    """Hanley and McNeil's standard error, for so many of each kind. A perfect split of a few is not sure."""
    area = (area * count + 1) / (count + 2)
    pairs = area / (2 - area) + 2 * area**2 / (1 + area) - 2 * area**2
    return math.sqrt(area * (1 - area) + (count - 1) * pairs) / count


def _span(truth: Tensor) -> float:
    return max(float(truth.max() - truth.min()), 1e-3)
