"""Holds a blind restoration back where the frame gives no ground for it.

Two kinds of frame are only denoised. One shows no blur: all that is left to undo is a firmware's
sharpening, which a real point source mimics. The other has no edge even when restored, like a warm
patch on a plain wall, so its blur is a guess from the prior.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.inference.models.findings import Findings
from bpinn.inference.models.model import Prediction

#: In observed pixels. Restraint sets in gradually across each range.
SHARP_SIGMAS, EDGELESS_WIDTHS = (0.45, 0.6), (2.5, 3.5)
DENOISING_SIGMAS, DENOISING_SIDE = 3.0, 5  # removing noise is a small change, and a fine one


def restrain(prediction: Prediction, observed: Tensor, findings: Findings) -> bool:
    """Move the groundless part of the change from the mean into the variance. True if there is no edge."""
    scale = prediction.mean.shape[-1] // observed.shape[-1]
    width = edge_width(functional.avg_pool2d(prediction.mean, scale) if scale > 1 else prediction.mean)
    edgeless = float(np.interp(width, EDGELESS_WIDTHS, (0, 1)))
    sharp = float(np.interp(float(findings.sigmas.max()), SHARP_SIGMAS, (1, 0))) if scale == 1 else 0.0
    if share := max(edgeless, sharp):
        start = observed - findings.stripes
        if scale > 1:
            start = functional.interpolate(start, scale_factor=scale, mode="bicubic")
        withheld = _beyond_denoising(prediction.mean - start, findings.noise).mul_(share)
        prediction.mean.sub_(withheld)
        prediction.measurement_variance.add_(withheld.square_())
    return edgeless > 0.5


def edge_width(image: Tensor) -> float:
    """The RMS slope over the RMS curvature: 1.4 σ for steps under a Gaussian blur."""
    slopes = [(image.diff(dim=dim), dim) for dim in (-2, -1)]
    steep = sum(float(torch.linalg.vector_norm(slope)) ** 2 for slope, _ in slopes)
    curved = sum(float(torch.linalg.vector_norm(slope.diff(dim=dim))) ** 2 for slope, dim in slopes)
    return float(np.sqrt(steep / curved)) if curved > 0 else 0.0


def _beyond_denoising(change: Tensor, noise: float) -> Tensor:
    coarse = functional.avg_pool2d(change, DENOISING_SIDE, 1, DENOISING_SIDE // 2, count_include_pad=False)
    return change.sub_((change - coarse).clamp_(-DENOISING_SIGMAS * noise, DENOISING_SIGMAS * noise))
