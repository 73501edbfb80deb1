"""Where the thing in a region has gone, in the later frames of a recording."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bpinn.thermography.measuring.regions import Region

#: Pixels round a region. The first that shows a pattern is taken, since a box may lie well inside its part.
MARGINS = (3, 10, 30)
LEAST_CONTRAST = 4.0  # standard deviations of a pattern, over the noise
LEAST_LIKENESS, LEAST_SEARCH = 0.6, 16  # a correlation, and pixels from the last place
#: What a match at the edge of the search must gain, in correlation, over one that has not moved.
MOVING_COST = 0.1
MOST_FADING = 2.5  # the factor by which a thing's contrast may change while it moves on
#: A move takes from one place about what it gives to another. This is the least ratio of the two.
LEAST_BALANCE = 0.15
LEFT = "is no longer in it"


class Placed(NamedTuple):
    """A region in one frame."""

    region: Region
    note: str = ""


class Follower:
    """Matches the region's picture in the first frame against each later one.

    A hot spot that was found goes along. Any other region stays, and gets a note once the thing has left it.
    """

    def __init__(self, region: Region, frame: np.ndarray, number: int, noise: float) -> None:
        self.region, self.number = region, number
        self.settled = frame  # in which the thing came to where it is
        marks = np.argwhere(region.pixels(*frame.shape))
        self.first, self.last = marks.min(0), marks.max(0) + 1
        self.shift, self.speed, self.template = np.zeros(2, int), np.zeros(2, int), None
        for margin in MARGINS:
            self.corner, end = (self.first - margin).clip(0), np.minimum(self.last + margin, frame.shape)
            patch = _cut(frame, self.corner, end - self.corner)
            if (contrast := float(patch.std())) > LEAST_CONTRAST * noise:
                self.template, self.contrast = patch, contrast
                break

    def advance(self, frame: np.ndarray) -> Placed:
        if self.template is None:
            return Placed(self.region)
        is_found, size = self._search(frame, self.template), self.last - self.first
        shift = self.shift.clip(-self.first, frame.shape - self.last) * self.region.was_found
        region = self.region.moved(int(shift[1]), int(shift[0])) if shift.any() else self.region
        held, away = f"what it held in frame {self.number}", np.abs(self.shift - shift)
        if not is_found and np.abs(self.shift).max() <= 1:  # as when a part cools to its surroundings
            return Placed(region, f"{held} cannot be seen: that has left, or its temperature has changed")
        if not is_found:
            return Placed(region, f"{held} {LEFT}: that moved, and then was lost")
        if (away > np.maximum(size / 3, 1)).any():
            return Placed(
                region, f"{held} {LEFT}, or only in part: that is {math.hypot(*away):.0f} pixels away"
            )
        return Placed(region)

    def _search(self, frame: np.ndarray, template: np.ndarray) -> bool:
        reach = int(np.clip(min(template.shape), LEAST_SEARCH, 4 * LEAST_SEARCH) + np.abs(self.speed).max())
        near, before = (
            _cut(image, self.corner + self.shift - reach, np.add(template.shape, 2 * reach))
            for image in (frame, self.settled)
        )
        likeness, earlier = (
            np.nan_to_num(cv2.matchTemplate(image, template, cv2.TM_CCOEFF_NORMED))
            for image in (near, before)
        )
        distance = np.hypot(*(np.indices(likeness.shape) - reach)) / reach
        best = np.unravel_index((likeness - MOVING_COST * distance).argmax(), likeness.shape)
        # A part that warms up no longer looks like itself, and a lookalike that was there all along may.
        if not (_is_balanced(near - before) and 1 - likeness[best] < (1 - earlier[best]) / 2):
            best = (np.intp(reach),) * 2
        step, contrast = np.subtract(best, reach), float(_cut(near, np.array(best), template.shape).std())
        # Correlation is blind to contrast, so a faint ripple nearby could pass for a body that has gone.
        is_another = np.abs(step).max() > 1 and not 1 / MOST_FADING < contrast / self.contrast < MOST_FADING
        if likeness[best] < LEAST_LIKENESS or is_another:
            return False
        self.shift, self.speed, self.contrast = self.shift + step, step, contrast or self.contrast
        self.settled = frame if step.any() else self.settled
        return True


def _is_balanced(change: np.ndarray) -> bool:
    change = change - np.median(change)
    warmer, cooler = (float(np.square((sign * change).clip(0)).sum()) for sign in (1, -1))
    return min(warmer, cooler) > LEAST_BALANCE * max(warmer, cooler)


def _cut(frame: np.ndarray, corner: np.ndarray, shape: tuple[int, ...] | np.ndarray) -> np.ndarray:
    """About its own mean. The frame's border goes on beyond it."""
    down, across = (
        np.arange(a, a + n).clip(0, size - 1) for a, n, size in zip(corner, shape, frame.shape, strict=True)
    )
    patch = frame[down[:, None], across]
    return np.asarray(patch - patch.mean(), np.float32)
