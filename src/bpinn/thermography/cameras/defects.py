"""Which pixels of a sensor are bad. One frame can only raise a suspicion, which a recording may settle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpinn.files.frame import Frame
from bpinn.thermography.cameras.spikes import dead_lines, find_spikes, fixed_to_sensor, unsteady_pixels

MAX_SHARE = 0.05  # more spikes than this are a pattern in the scene
ERROR_COUNTS = (0, 65535)  # what a sensor stores for a pixel that does not answer


class BadPixels(NamedTuple):
    """Of one frame.

    Attributes:
        repaired: Those that the estimate takes for missing.
        suspect: Spikes, repaired or not, that may be either bad pixels or tiny spots.
        hinges_on_lens: Whether a wider PSF would have more of them repaired.
    """

    repaired: np.ndarray
    suspect: np.ndarray
    hinges_on_lens: bool = False


@dataclass(frozen=True)
class Defects:
    """`lasting` are the spikes of most frames. They are judged once, so that none comes and goes."""

    lasting: BadPixels
    lens_spread: float = 0.0

    @staticmethod
    def of(frames: Sequence[Frame], lens_spread: float = 0.0, known: np.ndarray | bool = False) -> "Defects":
        """`lens_spread` is the share of a point's peak that the lens gives each of its neighbours."""
        values = [frame.values for frame in frames]
        dead = unsteady_pixels(values) | known
        if len(frames) == 1:
            return Defects(BadPixels(dead, np.zeros_like(dead)), lens_spread)
        spikes = _spikes(np.median(values, 0), dead, frames[0].unit, lens_spread)
        dead = dead | fixed_to_sensor(values, spikes.suspect)
        return Defects(
            spikes._replace(repaired=spikes.repaired | dead, suspect=spikes.suspect & ~dead), lens_spread
        )

    def in_frame(self, signal: np.ndarray, unit: str) -> BadPixels:
        repaired, suspect, hinges = self.lasting
        repaired = repaired | dead_lines(signal)
        own = _spikes(signal, repaired | suspect, unit, self.lens_spread)
        return BadPixels(repaired | own.repaired, suspect | own.suspect, hinges or own.hinges_on_lens)


def _spikes(image: np.ndarray, known: np.ndarray, unit: str, lens_spread: float) -> BadPixels:
    spikes = find_spikes(np.where(known, np.nan, image))
    repaired, suspect = np.zeros((2, *image.shape), bool)
    if len(unspread := spikes.unspread()) <= max(MAX_SHARE * image.size, 4):
        repaired.flat[spikes.defective(lens_spread)] = suspect.flat[unspread] = True
    if unit == "counts":
        impossible = suspect & np.isin(image, ERROR_COUNTS)
        repaired, suspect = repaired | impossible, suspect & ~impossible
    return BadPixels(repaired, suspect, bool((suspect & ~repaired).any()))
