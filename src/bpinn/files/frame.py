"""What the readers return."""

from dataclasses import dataclass

import numpy as np

#: The lowest and the highest value that a sensor can measure, where they are known.
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class SensorCurve:
    """A camera's signal is `transmission` / (exp(`b_kelvin` / T) − `f`), up to gain and offset."""

    b_kelvin: float
    f: float
    transmission: float


@dataclass(frozen=True)
class Reading:
    """Numbers as a file holds them, shaped (pages, rows, columns), with NaN for no data."""

    values: np.ndarray
    unit: str | None = None
    notes: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)


@dataclass(frozen=True)
class Frame:
    """One thermal image.

    Attributes:
        values: Kelvin, or counts if `unit` is "counts", in float32. Missing pixels are NaN.
        unit: The unit in which to report results: "K", "C", "F" or "counts".
        assumptions: What had to be assumed to read the file.
        curve: The camera's own calibration, if the file holds one.
        limits: The range of its sensor, in the unit of `values`. A value at or beyond an end is a bound.
    """

    values: np.ndarray
    unit: str = "K"
    assumptions: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)
