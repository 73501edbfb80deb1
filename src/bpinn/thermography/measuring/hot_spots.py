"""Hot parts, ranked by prominence: how far one must descend from each to reach a hotter one."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads the graphs only if spots are sought
from scipy import ndimage

SMOOTHING = 0.6  # pixels, so that noise makes fewer peaks
LEAST_REACH, PADDING = 3, 2  # pixels from a peak to its box's edge, and round its part
#: A part as wide as the blur looks 3 σ of the PSF wide at half height. A pixel and a doubtful σ add more.
BLUR_WIDTH, MORE_PIXELS = 3.0, 1.0
CLEAR_HEIGHT = 10.0  # times the noise


class Peak(NamedTuple):
    place: tuple[int, int]
    prominence: float


def hot_boxes(
    frame: np.ndarray, count: int, restored: np.ndarray | None = None, least: float = 0.0
) -> list[tuple[int, int, int, int]]:
    """(X, Y, width, height) of up to `count` parts. NaN is not part of the scene.

    The first holds the hottest pixel of the frame or of its `restored` twin, however small that part is.
    The others have a prominence of at `least` so much.
    """
    smooth = ndimage.gaussian_filter(np.where(np.isnan(frame), np.nanmin(frame), frame), SMOOTHING)
    for image in (frame,) if restored is None else (frame, np.where(np.isnan(frame), np.nan, restored)):
        hottest = np.nanargmax(image)
        smooth.flat[hottest] = max(smooth.flat[hottest], image.flat[hottest])
    peaks = prominent_peaks(smooth, float(np.nanmedian(frame)))[:count]
    peaks[1:] = [peak for peak in peaks[1:] if peak.prominence >= least]
    return [_box(smooth, peak, [other.place for other in peaks if other is not peak]) for peak in peaks]


def prominent_peaks(frame: np.ndarray, ground: float) -> list[Peak]:
    """The highest comes first. No descent counts below `ground`, or a cold sky would make peaks of all."""
    basins, tops = _basins(frame.clip(ground))
    heights = frame.flat[tops]
    prominences, joined = heights - ground, scipy.cluster.hierarchy.DisjointSet(range(len(tops)))
    highest = list(range(len(tops)))
    for first, second, saddle in _saddles(frame, basins, ground):
        lower, higher = sorted((highest[joined[first]], highest[joined[second]]), key=heights.__getitem__)
        prominences[lower] = heights[lower] - saddle
        joined.merge(first, second)
        highest[joined[first]] = higher
    order = np.lexsort((-heights, -prominences))
    order = order[: max(int((prominences > 0).sum()), 1)]
    return [Peak(divmod(int(tops[i]), frame.shape[1]), float(prominences[i])) for i in order]


def is_unresolved(frame: np.ndarray, peak: tuple[int, int], sigma: float, noise: float) -> bool:
    """Whether a part in the camera's frame is as thin as the blur. A thinner, hotter one looks the same."""
    width, angles = BLUR_WIDTH * sigma + MORE_PIXELS, np.arange(16) * math.pi / 8
    distances = np.linspace(0, 1.5 * width, 40)
    rays = np.multiply.outer([np.sin(angles), np.cos(angles)], distances) + np.reshape(peak, (2, 1, 1))
    values = ndimage.map_coordinates(frame, rays, order=1, mode="reflect").reshape(2, 8, -1)
    heights = frame[peak] - values.min(-1).max(0)  # over the higher side, so that a step is no part
    is_above = values > (frame[peak] - heights / 2)[:, None]
    widths = np.logical_and.accumulate(is_above, -1).sum((0, 2)) * distances[1]
    is_clear = heights > max(CLEAR_HEIGHT * noise, (frame[peak] - values.min()) / 2)
    return bool((is_clear & (widths <= width)).any())


def _basins(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the number of the top that it climbs to; and the flat index of each top."""
    order = np.argsort(frame, axis=None, kind="stable")
    ranks = np.empty(frame.size, np.int32)
    ranks[order] = np.arange(frame.size)
    uphill = order[ndimage.maximum_filter(ranks.reshape(frame.shape), 3).ravel()]
    while ((further := uphill[uphill]) != uphill).any():
        uphill = further
    tops, basins = np.unique(uphill, return_inverse=True)
    return basins.reshape(frame.shape), tops


def _saddles(frame: np.ndarray, basins: np.ndarray, ground: float) -> list[tuple[int, int, float]]:
    """The passes that join the basins above the ground, from the highest down."""
    sides = ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]))
    first, second = (np.concatenate([basins[pair[i]].ravel() for pair in sides]) for i in (0, 1))
    heights = np.concatenate([np.minimum(frame[a], frame[b]).ravel() for a, b in sides])
    passes = np.flatnonzero((first != second) & (heights > ground))
    passes, count = passes[np.argsort(-heights[passes])], int(basins.max()) + 1
    _, best = np.unique(first[passes] * count + second[passes], return_index=True)
    graph = scipy.sparse.coo_array((best + 1.0, (first[passes[best]], second[passes[best]])), (count, count))
    kept = passes[np.sort(scipy.sparse.csgraph.minimum_spanning_tree(graph).data).astype(int) - 1]
    return list(zip(first[kept].tolist(), second[kept].tolist(), heights[kept].tolist(), strict=True))


def _box(frame: np.ndarray, peak: Peak, others: list[tuple[int, int]]) -> tuple[int, int, int, int]:
    """Round the part at half its prominence, or higher up if that would take in another part."""
    for share, padding in ((0.5, PADDING), (0.35, PADDING), (0.2, 1), (0.1, 1), (0.0, 0)):
        labels, _ = ndimage.label(frame >= frame[peak.place] - share * peak.prominence)
        (part,) = ndimage.find_objects((labels == labels[peak.place]).astype(np.uint8))
        reach = LEAST_REACH if padding == PADDING else 1
        down, across = (
            slice(
                max(min(span.start - padding, at - reach), 0),
                min(max(span.stop + padding, at + reach + 1), n),
            )
            for span, at, n in zip(part, peak.place, frame.shape, strict=True)
        )
        is_alone = not any(down.start <= y < down.stop and across.start <= x < across.stop for y, x in others)
        if is_alone and frame[down, across].max() <= frame[peak.place]:
            break
    return across.start, down.start, across.stop - across.start, down.stop - down.start
