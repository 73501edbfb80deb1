"""From a quantity's value in each draw to its centre and its spread on either side."""

from typing import NamedTuple

import numpy as np


class Summary(NamedTuple):
    centre: np.ndarray
    below: np.ndarray
    above: np.ndarray

    @staticmethod
    def of(drawn: np.ndarray, restored: np.ndarray | None = None) -> "Summary":
        """The draws are on the first axis.

        A mean is symmetric about its `restored` value. An extreme is skewed, and lies beyond the
        restoration's own because the scene has finer detail, so the draws alone place it.
        """
        if restored is not None:
            spread = drawn.std(0, ddof=1)
            return Summary(restored, spread, spread)
        centre = np.median(drawn, 0)
        below, above = (np.sqrt(2 * np.square((sign * (drawn - centre)).clip(0)).mean(0)) for sign in (-1, 1))
        return Summary(centre, below, above)

    def score(self, true: np.ndarray) -> np.ndarray:
        """How many spreads away the truth is."""
        return np.asarray(
            np.abs(true - self.centre) / (np.where(true < self.centre, self.below, self.above) + 1e-9)
        )


def anchored(peaks: np.ndarray, highest: float, floor: float, multiplier: float) -> np.ndarray:
    """The draws' peaks, moved so that their interval reaches down to `floor`, and keeps its top.

    The highest of many errors is too high if neighbours err more alike than the draws suppose, as on
    the rim of a hot part. So the centre moves halfway to `highest`, the restored frame's own peak, and
    `floor` is the best of the pixels' lower bounds, which assumes nothing about their links.
    """
    summary = Summary.of(peaks)
    centre = (summary.centre + highest) / 2
    below = centre - min(summary.centre - multiplier * summary.below, floor)
    above = max(summary.centre + multiplier * summary.above - centre, 0)
    # The middle two meet at the median, or unequal stretches of the two sides would move it.
    offsets = peaks - summary.centre
    offsets[np.argsort(peaks)[(len(peaks) - 1) // 2 : len(peaks) // 2 + 1]] = 0
    spread = Summary.of(offsets)
    stretch = np.where(offsets < 0, below / (spread.below + 1e-9), above / (spread.above + 1e-9))
    return np.asarray(centre + offsets * stretch / multiplier)
