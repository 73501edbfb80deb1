"""A region's own emissivity and reflected temperature, in place of its frame's."""

from dataclasses import dataclass, replace

import numpy as np

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.files.radiometry import ROOM_KELVIN, Radiometry
from bpinn.files.units import to_kelvin
from bpinn.thermography.measuring.regions import Region


@dataclass(frozen=True)
class Surface:
    """The settings of the frame's temperatures, and the region's. A plain file shows a black body."""

    of_frame: Radiometry | None
    own: Radiometry | None

    @staticmethod
    def of(region: Region, frame: Frame, reflected_kelvin: float | None) -> "Surface":
        """`reflected_kelvin` was given for the whole frame, where a black body had no use for it."""
        if region.emissivity is None and region.reflected is None:
            return Surface(frame.radiometry, frame.radiometry)
        if frame.unit == "counts":
            raise InputError(f"region {region.name!r} has a surface of its own, but the frame holds counts")
        base = frame.radiometry or Radiometry.of_surface(1.0, reflected_kelvin or ROOM_KELVIN)
        reflected = base.reflected if region.reflected is None else to_kelvin(np.array(region.reflected), "C")
        own = replace(base, emissivity=region.emissivity or base.emissivity, reflected=float(reflected))
        return Surface(base, own)

    def __call__(self, kelvin: np.ndarray) -> np.ndarray:
        """NaN where the reflection alone would be brighter than the frame is."""
        if self.own is self.of_frame:
            return kelvin
        assert self.own is not None and self.of_frame is not None
        return self.own.temperatures(self.of_frame.counts(np.asarray(kelvin, float)))[0]
