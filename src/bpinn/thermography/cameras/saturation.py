"""Saturated pixels, which are bounds rather than measurements."""

from dataclasses import dataclass

import numpy as np

FULL_SCALE_COUNTS = (2**12 - 1, 2**14 - 1, 2**16 - 1)
MIN_TIES = 4  # pairs of neighbours that hold the same extreme value
PILE_UP = 2.5  # times as many pixels as each of the next few values has
MAX_TIE_SHARE = 0.7  # above this the rest of the frame is flat too, and a plateau proves nothing


@dataclass(frozen=True)
class Saturation:
    """One end of a sensor's range. `limit` is a signal.

    Attributes:
        sign: 1 at the hot end and −1 at the cold one.
        pixels: Where the sensor was at `limit` or beyond it.
    """

    sign: int
    limit: float
    pixels: np.ndarray


def plateau(frame: np.ndarray, sign: int, counts: bool) -> float | None:
    """The frame's highest value, or with a sign of −1 its lowest, if it was clipped there."""
    extreme = float(np.nanmax(frame) if sign > 0 else np.nanmin(frame))
    at_end = frame == extreme
    # A sensor of more bits passes the lower full scales, so one pixel there may be chance.
    if counts and sign > 0 and extreme in FULL_SCALE_COUNTS[0 if at_end.sum() > 1 else -1 :]:
        return extreme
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
