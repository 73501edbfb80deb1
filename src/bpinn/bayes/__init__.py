"""Priors, losses, the exact Gaussian posterior, and estimates of blur and noise."""

from bpinn.bayes.gaussian import GaussianPosterior
from bpinn.bayes.priors import ImagePrior, WeightPrior

__all__ = ["GaussianPosterior", "ImagePrior", "WeightPrior"]
