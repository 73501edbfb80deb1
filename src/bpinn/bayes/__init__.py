"""Priors, losses, and the exact Gaussian posterior."""

from bpinn.bayes.gaussian import GaussianPosterior
from bpinn.bayes.priors import ImagePrior, WeightPrior

__all__ = ["GaussianPosterior", "ImagePrior", "WeightPrior"]
