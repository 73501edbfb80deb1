"""A region as the camera read it."""

import numpy as np

from bpinn.errors import InputError
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.measuring.following import Placed
from bpinn.thermography.measuring.quantities import STATISTICS, Measured, Quantity, Threshold
from bpinn.thermography.measuring.surfaces import Surface


class AsRead:
    """`pixels`, here and in its methods, are flat indices into the frame."""

    def __init__(self, signal: Signal, placed: Placed, reflected_kelvin: float | None) -> None:
        self.signal, (self.region, note) = signal, placed
        self.surface = Surface.of(self.region, signal.frame, reflected_kelvin)
        marks = np.flatnonzero(self.region.pixels(*signal.raw.shape))
        self.pixels: np.ndarray = marks[~signal.outside.flat[marks]]
        if not self.pixels.size:
            raise InputError(f"region {self.region.name!r} lies wholly in the map's no-data area")
        self._notes = [note] * bool(note)
        if left_out := len(marks) - len(self.pixels):
            self._notes.append(f"{left_out} pixel(s) lie in the no-data area, and were left out")

    def values(self, pixels: np.ndarray) -> np.ndarray:
        return self.surface(self.signal.frame.values.take(pixels))

    def saturated(self, pixels: np.ndarray, sign: int) -> np.ndarray:
        """Which of them are beyond that end of the range."""
        ends = [end.pixels.flat[pixels] for end in self.signal.saturations if end.sign == sign]
        return ends[0] if ends else np.zeros(len(pixels), bool)

    def unseen(self) -> list[tuple[float, float]]:
        """For each of STATISTICS, how far saturation lets it lie below and above what was read."""
        cold, hot = (self.saturated(self.pixels, sign) for sign in (-1, 1))
        ends = (cold.any(), hot.any()), (cold.all(), hot.any()), (cold.any(), hot.all())
        return [(np.inf if below else 0.0, np.inf if above else 0.0) for below, above in ends]

    def notes(self, pixels: np.ndarray, is_restored: bool = True) -> list[str]:
        signal, notes = self.signal, list(self._notes)
        suspect = signal.bad.suspect.flat[pixels]
        if missing := int((signal.missing.flat[pixels] & ~suspect).sum()):
            remedy = ", and were filled in" * is_restored
            notes.append(f"{missing} of its {len(pixels)} pixel(s) are missing{remedy}")
        if suspect.any():
            remedy = ", so the interval holds both" * is_restored
            notes.append(f"{suspect.sum()} spike(s) may be bad pixels or tiny spots{remedy}")
        if saturated := sum(int(self.saturated(pixels, sign).sum()) for sign in (-1, 1)):
            notes.append(f"{saturated} pixel(s) are saturated, so it is only a bound")
        if lost := int(
            np.isnan(self.values(pixels)).sum() - np.isnan(signal.frame.values.take(pixels)).sum()
        ):
            notes.append(f"{lost} pixel(s) are colder than its reflection alone would be, and were left out")
        return notes

    def measured(self, threshold: Threshold | None) -> Measured:
        """With nothing restored, and so with no intervals."""
        read, unknown = self.values(self.pixels), np.full(1, np.nan)
        quantities = {
            name: Quantity(x, unknown, unseen_below=below, unseen_above=above)
            for name, x, (below, above) in zip(STATISTICS, statistics(read), self.unseen(), strict=True)
        }
        area = Quantity(float(threshold.passed_by(read).sum()), unknown) if threshold else None
        notes = self.notes(self.pixels, is_restored=False)
        return Measured(self.region.name, self.region.place, quantities, notes, area)


def statistics(values: np.ndarray) -> tuple[float, ...]:
    """Each of STATISTICS, of those that are not NaN."""
    if np.isnan(mean := values.mean(dtype=float)):
        values = values[~np.isnan(values)]
        return statistics(values) if values.size else (np.nan,) * len(STATISTICS)
    return float(mean), float(values.max()), float(values.min())
