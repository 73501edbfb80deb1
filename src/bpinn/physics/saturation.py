"""Saturated pixels, which are bounds rather than measurements, and the light that they spill."""

from dataclasses import dataclass

import numpy as np

FULL_SCALE_COUNTS = (2**12 - 1, 2**14 - 1, 2**16 - 1)
MIN_TIES = 4  # pairs of neighbours that hold the same extreme value
PILE_UP = 2.5  # times as many pixels as each of the next few values has
MAX_TIE_SHARE = 0.7  # above this the rest of the frame is flat too, and a plateau proves nothing
SPILL_REACH, SPILL_SHARE = 8, 0.03


@dataclass(frozen=True)
class Saturation:
    """One end of a sensor's range. Images are on the observed grid.

    Attributes:
        sign: 1 at the hot end and −1 at the cold one.
        pixels: Where the sensor was saturated.
        core: The part of that which blur cannot explain, so that the scene itself passes `limit`.
        zone: `pixels`, and all round them that their light has reached.
        spill: In the zone, the most of each signal that can be stray light.
    """

    sign: int
    limit: float
    pixels: np.ndarray
    core: np.ndarray
    zone: np.ndarray
    spill: np.ndarray

    @staticmethod
    def around(signal: np.ndarray, pixels: np.ndarray, limit: float, sign: int) -> "Saturation":
        from scipy import ndimage  # slow to import, and most frames are not saturated

        window, height = 2 * SPILL_REACH + 1, sign * signal
        floor = ndimage.minimum_filter(np.nan_to_num(height, nan=np.inf), window)
        spill = np.nan_to_num(height - floor)
        lit = ndimage.maximum_filter(pixels, window) & (spill > SPILL_SHARE * (sign * limit - floor))
        zone = ndimage.maximum_filter(pixels | lit, 3)
        depth = ndimage.distance_transform_cdt(pixels)
        core = pixels & ((depth > 2) | (depth == ndimage.maximum_filter(depth, window)) | pixels.all())
        return Saturation(sign, limit, pixels, core, zone, np.where(zone, spill, 0).astype(np.float32))


def continued_beyond(filled: np.ndarray, read: np.ndarray, sign: int) -> np.ndarray:
    """Clipping leaves a kink, which deblurring would turn into ringing. So the slopes round it run on."""
    return np.asarray((np.fmax if sign > 0 else np.fmin)(filled, read))


def plateau(frame: np.ndarray, sign: int, counts: bool) -> float | None:
    """The frame's highest value, or with a sign of −1 its lowest, if it was clipped there."""
    extreme = float(np.nanmax(frame) if sign > 0 else np.nanmin(frame))
    if counts and sign > 0 and extreme in FULL_SCALE_COUNTS:
        return extreme
    at_end = frame == extreme
    if at_end.sum() < MIN_TIES or _pairs(at_end) < MIN_TIES:
        return None
    rest = np.where(at_end, np.nan, frame)
    _, sizes = np.unique(sign * rest[~np.isnan(rest)], return_counts=True)
    ties = (rest[1:] == rest[:-1]).sum() + (rest[:, 1:] == rest[:, :-1]).sum()
    if not len(sizes) or ties >= MAX_TIE_SHARE * _pairs(~np.isnan(rest)):
        return None
    return extreme if at_end.sum() >= PILE_UP * sizes[-3:].mean() else None


def _pairs(marks: np.ndarray) -> int:
    return int((marks[1:] & marks[:-1]).sum() + (marks[:, 1:] & marks[:, :-1]).sum())
