"""One thermal image, as the rest of bpinn sees it."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from bpinn.files.metadata.tags import Metadata
from bpinn.files.radiometry import Radiometry, SensorCurve

#: The lowest and the highest value that a sensor can measure, where they are known.
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Frame:
    """One thermal image.

    Attributes:
        values: Kelvin, or counts if `unit` is "counts", in float32. Missing pixels are NaN.
        unit: The unit in which to report results: "K", "C", "F" or "counts".
        assumptions: What had to be assumed to read the file.
        curve: The camera's own calibration, if the file holds one.
        limits: The range of its sensor, in the unit of `values`. A value at or beyond an end is a bound.
        radiometry: The settings that `values` were corrected for, if they are known.
        warnings: Reasons to doubt the values.
        number: Its place in the file, from 1.
        is_map: Whether wide areas of missing pixels lie outside the scene, and so stay empty.
        field_of_view: The horizontal one, in degrees, if the file says.
        label: What the file calls values that are no temperature, such as a radiance. Their unit is "counts".
        metadata: The tags that results carry on. Its insides are private.
    """

    values: np.ndarray
    unit: str = "K"
    assumptions: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)
    radiometry: Radiometry | None = None
    warnings: tuple[str, ...] = ()
    number: int = 1
    is_map: bool = False
    metadata: Metadata = field(default_factory=Metadata, repr=False)
    field_of_view: float | None = None
    label: str | None = None

    @property
    def is_dropped(self) -> bool:
        """Whether it has no values, as when a camera drops one frame of a recording."""
        return bool(np.isnan(self.values.flat[0]) and np.isnan(self.values).all())

    @property
    def time(self) -> datetime | None:
        """When it was taken, if the file says."""
        return self.metadata.time
