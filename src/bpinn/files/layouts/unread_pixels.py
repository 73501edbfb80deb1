"""Pixels that a sensor did not read, and stored as 0."""

import numpy as np

LEAST_SHARE, FEWEST = 0.005, 8  # fewer are left to the search for dead pixels
FAR = 3.0  # how many times further their neighbours lie from 0 than from each other


def unread_zeros(values: np.ndarray, is_integer: bool) -> np.ndarray | None:
    """A Seek sensor has a lattice of them, and an MLX90640 may skip half a chessboard or every other row."""
    zeros = values == 0
    if not max(LEAST_SHARE * values.size, FEWEST) <= zeros.sum() < values.size:
        return None
    if is_integer and np.nanmax(values) <= 255:  # black, in a picture
        return None
    padded, pairs = np.pad(values, 1, "reflect"), []
    for one, other in ((padded[:-2, 1:-1], padded[2:, 1:-1]), (padded[1:-1, :-2], padded[1:-1, 2:])):
        pairs.append(np.stack([one[zeros], other[zeros]]))
    down, across = pairs
    neighbours = np.where((down != 0).all(0), down, across)
    is_between = (np.abs(neighbours).min(0) > FAR * np.abs(neighbours[0] - neighbours[1])) & (
        neighbours != 0
    ).all(0)
    step = np.min(np.abs(values[~zeros]), initial=np.inf, where=~np.isnan(values[~zeros]))
    is_rounded_to_zero = (
        np.isin([-step, step], values).all() and np.nanmedian(np.abs(neighbours)) <= FAR * step
    )
    return zeros if is_between.mean() > 0.8 and not is_rounded_to_zero else None
