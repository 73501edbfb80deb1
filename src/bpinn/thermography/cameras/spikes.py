"""Dead, stuck and blinking pixels.

Light passes a lens before it reaches a pixel, so whatever is real also lifts the pixel's
neighbours. A defect does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: Even the sharpest lens gives each of a point source's four neighbours this share of its peak.
LEAST_SPREAD = 0.03
SPIKE_SIGMAS = 8.0  # over the roughness of its surroundings
LARGEST_CLUSTER, MOST_CANDIDATES = 4, 50_000
REACH = 3  # of the patch round a candidate
MIN_LINE, MIN_PAGES, BLINK_FACTOR = 16, 6, 5.0
STRIP_ROWS = 64
MOVED_FACTOR = 2.5  # still noise gives 1

_DOWN, _ACROSS = (np.indices((2 * REACH + 1,) * 2) - REACH).reshape(2, -1)
_TOUCHING = (np.abs(_DOWN - _DOWN[:, None]) + np.abs(_ACROSS - _ACROSS[:, None])) == 1
_PLANE = np.stack([np.ones_like(_DOWN), _DOWN, _ACROSS], 1).astype(float)


@dataclass(frozen=True)
class Spikes:
    """Pixels that stand out from calm surroundings, alone or in small clusters.

    Attributes:
        pixels: Their flat indices in the frame.
        spread: How much of its height each one's neighbours share, with its standard error `spread_std`.
    """

    pixels: np.ndarray
    spread: np.ndarray
    spread_std: np.ndarray

    def unspread(self) -> np.ndarray:
        """Those whose neighbours may not be lifted at all, as a bad pixel's are not."""
        return np.asarray(self.pixels[self.spread < 3 * self.spread_std + LEAST_SPREAD])

    def defective(self, lens_spread: float = 0.0) -> np.ndarray:
        """Those of them that are unlikely to have passed a lens which spreads a point by this much."""
        too_narrow = self.spread + self.spread_std < max(lens_spread / 2, LEAST_SPREAD)
        return np.intersect1d(self.pixels[too_narrow], self.unspread())


def find_spikes(frame: np.ndarray) -> Spikes:
    """NaN marks pixels that are missing already."""
    if min(frame.shape) <= REACH:
        return Spikes(np.empty(0, int), np.empty(0), np.empty(0))
    padded = np.pad(frame, REACH, constant_values=np.nan)
    rows, columns = _candidates(padded)
    patches = padded[rows[:, None] + REACH + _DOWN, columns[:, None] + REACH + _ACROSS].astype(float)
    centre, known = len(_DOWN) // 2, ~np.isnan(patches)
    level = np.take_along_axis(np.sort(patches, 1), known.sum(1, keepdims=True) // 2, 1)
    with np.errstate(all="ignore"):
        heights = np.nan_to_num((patches - level) / (patches[:, centre, None] - level), posinf=0, neginf=0)
    # Other spikes nearby, of either sign, are left out of the surroundings too.
    spiking = np.abs(heights) > 0.4
    cluster = np.arange(len(_DOWN)) == np.full((len(patches), 1), centre)
    for _ in range(2):
        cluster |= _beside(cluster) & (heights > 0.4)
    rim, calm = _beside(cluster) & known & ~spiking, known & ~spiking
    heights -= _plane_through(heights, calm & ~rim)
    roughness = np.sqrt(_mean(heights**2, calm))
    is_spike = (SPIKE_SIGMAS * roughness < heights[:, centre]) & (rim.sum(1) >= 2) & (calm.sum(1) >= 10)
    is_spike &= (cluster.sum(1) <= LARGEST_CLUSTER) & (spiking.sum(1) <= LARGEST_CLUSTER + 2)
    spread, spread_std = _mean(heights, rim), np.sqrt(_mean(heights**2, calm & ~rim) / rim.sum(1).clip(1))
    return Spikes((rows * frame.shape[1] + columns)[is_spike], spread[is_spike], spread_std[is_spike])


def dead_lines(frame: np.ndarray) -> np.ndarray:
    """Rows and columns, one or two wide, that hold a single value while those beside them vary."""
    dead = np.zeros(frame.shape, bool)
    if min(frame.shape) >= MIN_LINE:
        for image, marks in ((frame, dead), (frame.T, dead.T)):
            flat = (image == image[0]).all(0)
            for column in np.flatnonzero(flat).tolist():
                near = slice(max(column - 2, 0), column + 3)
                beside = image[:, near][:, ~flat[near]]
                is_lone = flat[near].sum() <= 2 and (beside[1:] != beside[:-1]).mean() > 0.3
                marks[:, column] = is_lone and not _continues(image, column)
    return dead


def _continues(image: np.ndarray, column: int) -> bool:
    """Whether the two columns on one side point to this one, as where a smooth scene crosses a level."""
    side = 1 if column + 2 < image.shape[1] else -1
    own, first, second = (image[:, column + side * step] for step in range(3))
    return bool(np.abs(own - 2 * first + second).mean() < np.abs(own - first).mean() / 2)


def unsteady_pixels(frames: Sequence[np.ndarray]) -> np.ndarray:
    """Pixels of a sequence that never change while their neighbours do, or that flicker by themselves."""
    if len(frames) < MIN_PAGES or min(frames[0].shape) < 3:
        return np.zeros(frames[0].shape, bool)
    rows, found = len(frames[0]), []
    for start in range(0, rows, STRIP_ROWS):  # in strips, which keeps the working memory small
        top = max(start - 2, 0)
        strip = np.stack([frame[top : start + STRIP_ROWS + 2] for frame in frames])
        found.append(_unsteady(strip, frames[0].size)[start - top :][:STRIP_ROWS])
    return np.concatenate(found)


def fixed_to_sensor(frames: Sequence[np.ndarray], spikes: np.ndarray) -> np.ndarray:
    """Those of the spikes that stay as they are while the scene moves past them."""
    fixed = np.zeros(spikes.shape, bool)
    if len(frames) < MIN_PAGES:
        return fixed
    for row, column in np.argwhere(spikes[REACH:-REACH, REACH:-REACH]) + REACH:
        patches = np.array([frame[row + _DOWN, column + _ACROSS] for frame in frames], float)
        heights = patches[:, len(_DOWN) // 2] - np.median(patches[:, np.abs(_DOWN) + np.abs(_ACROSS) == 1], 1)
        around = patches[:, np.maximum(np.abs(_DOWN), np.abs(_ACROSS)) > 1]
        changes = around - np.median(around, 0)
        changes -= changes.mean(1, keepdims=True)  # the offset may drift
        # Noise changes each pixel by itself, while a moving scene changes its neighbours alike.
        alone = np.median(np.abs(np.diff(changes, 2, axis=1)), 1) / 6**0.5
        has_moved = np.mean(np.median(np.abs(changes), 1) > MOVED_FACTOR * alone) >= 0.5
        fixed[row, column] = has_moved and np.ptp(heights) < 0.5 * np.abs(heights).min()
    return fixed


def _unsteady(pages: np.ndarray, pixels_in_frame: int) -> np.ndarray:
    changes = np.nan_to_num(np.diff(pages, axis=0))
    rate = (changes != 0).mean(0)
    slowest = np.minimum.reduce([np.maximum(*pair) for pair in _opposite_neighbours(rate)])
    # Coarse rounding holds a pixel still too, so stillness must be beyond chance.
    stuck = (rate == 0) & ((1 - slowest) ** len(changes) < 0.01 / pixels_in_frame) & ~np.isnan(pages).any(0)
    # The rim of a saturated patch stands still too, but at the same value as the pixels within.
    stuck &= np.sum([near == pages[0] for pair in _opposite_neighbours(pages[0]) for near in pair], 0) < 3
    vertical, horizontal, falling, rising = (a + b for a, b in _opposite_neighbours(changes))
    sides, corners = (vertical + horizontal) / 4, (falling + rising) / 4
    own, shared = changes - corners, sides - corners
    energy = np.square(own).sum(0)
    restless = energy > BLINK_FACTOR**2 * np.maximum(np.median(energy), np.square(shared).sum(0))
    # A sharp edge that trembles changes its two sides in opposite ways, but the pixels along it alike.
    power = np.square(changes).sum(0)
    along = np.maximum.reduce([np.minimum(*pair) for pair in _opposite_neighbours(power)])
    alone = power > BLINK_FACTOR**2 * np.maximum(np.square(sides).sum(0), along)
    return np.asarray(stuck | (restless & alone & ((own * shared).sum(0) < 2 * LEAST_SPREAD * energy)))


def _candidates(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A quick sieve: pixels far outside the range of the four that lie two steps away."""
    rows, columns = (size - 2 * REACH for size in padded.shape)
    centre, *ring = (
        padded[REACH + down : REACH + down + rows, REACH + across : REACH + across + columns]
        for down, across in ((0, 0), (-2, 0), (2, 0), (0, -2), (0, 2))
    )
    high = np.fmax(np.fmax(ring[0], ring[1]), np.fmax(ring[2], ring[3]))
    low = np.fmin(np.fmin(ring[0], ring[1]), np.fmin(ring[2], ring[3]))
    excess, span = np.fmax(centre - high, low - centre), high - low
    sample = span[::4, ::4][np.isfinite(span[::4, ::4])]
    usual = float(np.quantile(sample, 0.25)) if sample.size else 0.0
    found = np.flatnonzero(excess > np.maximum(1.5 * span, 3 * usual))
    found = found[np.argsort(excess.flat[found])[-MOST_CANDIDATES:]]
    return found // columns, found % columns


def _beside(marks: np.ndarray) -> np.ndarray:
    return np.asarray(marks @ _TOUCHING)


def _plane_through(heights: np.ndarray, used: np.ndarray) -> np.ndarray:
    normal = np.einsum("np,pi,pj->nij", used, _PLANE, _PLANE) + 1e-6 * np.eye(3)
    slopes = np.linalg.solve(normal, np.einsum("np,pi->ni", heights * used, _PLANE)[..., None])
    return np.asarray(np.einsum("pi,ni->np", _PLANE, slopes[..., 0]))


def _mean(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.asarray((values * used).sum(1) / used.sum(1).clip(1))


def _opposite_neighbours(images: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of shifted copies: above and below, left and right, and the two diagonals."""
    rows, columns = images.shape[-2:]
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(1, 1)] * 2, "reflect")

    def shifted(down: int, across: int) -> np.ndarray:
        return padded[..., 1 + down : 1 + down + rows, 1 + across : 1 + across + columns]

    return [(shifted(d, a), shifted(-d, -a)) for d, a in ((1, 0), (0, 1), (1, 1), (1, -1))]
