"""What the readers return."""

from dataclasses import dataclass

import numpy as np

from bpinn.files.radiometry import Radiometry, SensorCurve

#: The lowest and the highest value that a sensor can measure, where they are known.
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Reading:
    """Numbers as a file holds them, shaped (pages, rows, columns), with NaN for no data."""

    values: np.ndarray
    unit: str | None = None
    notes: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)
    radiometry: Radiometry | None = None


@dataclass(frozen=True)
class Frame:
    """One thermal image.

    Attributes:
        values: Kelvin, or counts if `unit` is "counts", in float32. Missing pixels are NaN.
        unit: The unit in which to report results: "K", "C", "F" or "counts".
        assumptions: What had to be assumed to read the file.
        curve: The camera's own calibration, if the file holds one.
        limits: The range of its sensor, in the unit of `values`. A value at or beyond an end is a bound.
        radiometry: The settings that turned a FLIR file's counts into `values`.
    """

    values: np.ndarray
    unit: str = "K"
    assumptions: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)
    radiometry: Radiometry | None = None
