"""Uncertainty quantification: methods and calibration."""

from bpinn.uncertainty import dropout, ensemble, laplace, variational  # noqa: F401  (registers them)
from bpinn.uncertainty.method import UQMethod

__all__ = ["UQMethod"]
