"""The loss that error bars are learned by."""

from torch import Tensor

SCALE_MISS_RATE = 0.1


def log_pinball(error: Tensor, bound: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """Least if |error| passes `bound` at SCALE_MISS_RATE. Faint and bright scenes count alike.

    That holds for any `weights` that do not depend on the error.
    """
    return (weights * (bound.log() + misses(error, bound))).mean()


def misses(error: Tensor, bound: Tensor) -> Tensor:
    """The part of that loss which lies beyond the bound. If the bound is right, its mean is about 0.3."""
    return (error.abs() / bound).clamp_min(1).log() / SCALE_MISS_RATE
