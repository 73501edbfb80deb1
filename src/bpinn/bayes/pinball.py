"""The loss that error bars are learned by."""

from torch import Tensor

SCALE_MISS_RATE = 0.1


def log_pinball(error: Tensor, bound: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """Least if |error| passes `bound` at SCALE_MISS_RATE. Faint and bright scenes count alike.

    That holds for any `weights` that do not depend on the error.
    """
    return (weights * (bound.log() + (error.abs() / bound).clamp_min(1).log() / SCALE_MISS_RATE)).mean()
