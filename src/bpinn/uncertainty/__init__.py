"""Uncertainty quantification: methods and calibration."""

from bpinn.uncertainty.method import UQMethod

__all__ = ["UQMethod"]
