"""The losses, the calibration and the metrics, on plain tensors and with no Lightning.

Images are shaped (batch, 1, rows, columns). An operator is any function of them, such as a `Blur`.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from bpinn.bayes.pinball import log_pinball
from bpinn.evaluation.metrics import interval_quality, psnr, ssim
from bpinn.uncertainty.calibration import Calibration

__all__ = ["conformal_factor", "data_loss", "interval_loss", "interval_quality", "psnr", "r2r_loss", "ssim"]

Map = Callable[[Tensor], Tensor]


def data_loss(estimate: Tensor, observed: Tensor, operator: Map, noise: float) -> Tensor:
    """The physics term ‖g − Hx‖² / 2σ² of white noise, for each observed pixel."""
    return (observed - operator(estimate)).square().mean() / (2 * noise**2)


def r2r_loss(network: Map, observed: Tensor, operator: Map, noise: float, alpha: float = 0.5) -> Tensor:
    """Recorrupted-to-Recorrupted: up to a constant, an unbiased estimate of the noiseless data term.

    It needs no truth. The network sees g + αε, and is compared with g − ε/α, for fresh noise ε.
    """
    fresh = noise * torch.randn_like(observed)
    return data_loss(network(observed + alpha * fresh), observed - fresh / alpha, operator, noise)


def interval_loss(estimate: Tensor, half_width: Tensor, truth: Tensor) -> Tensor:
    """Least where estimate ± `half_width` holds 90% of the truths. No gradient reaches the estimate."""
    return log_pinball(truth - estimate.detach(), half_width)


def conformal_factor(estimate: Tensor, std: Tensor, truth: Tensor, level: float = 0.9) -> float:
    """The q for which estimate ± q × std holds `level` of the pixels of a new image, on average.

    The images must be ones that were not trained on. The guarantee needs 30 or more.
    """
    scores = ((truth - estimate).abs() / std).detach().cpu().numpy()
    return Calibration.fit(list(scores), from_truth=True).multiplier(level)
