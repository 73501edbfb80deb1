"""Where two frames show the same ground, and by how much they disagree on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import torch

from bpinn.parallel import side_by_side
from bpinn.thermography.flights.candidates import candidate_pairs
from bpinn.thermography.flights.likeness import LEAST_RIVAL, correlations
from bpinn.thermography.flights.views import View, smoothed

RATIO = 0.85  # of a feature's distance to its nearest match and to the next. Like modules fail it
LEAST_MATCHES, LEAST_FOR_PERSPECTIVE = 8, 20
#: In pixels of a thumbnail: how far a match may be off, at first and in the end, and must have moved.
LOOSE, TIGHT, LEAST_MOVE = 3.0, 1.0, 0.75
CELLS, LEAST_CELLS = 20, 8  # along a frame's longer side, and in an overlap
LEAST_CORRELATION = 0.45
#: A pair whose detail differs by so many times more than that of its frames' best pairs is a lookalike.
MOST_MISFIT = 12.0
#: On repeating ground, every other shift must misfit so many times more, and by more than resampling errs.
LEAST_LEAD, MISFIT_ERROR = 1.5, 0.007


@dataclass(frozen=True)
class Overlap:
    """`differences` are the first frame's signal less the second's, as medians over cells.

    Attributes:
        here: With `there`, each cell's place in the two frames, as (down, across) between −1 and 1.
        misfit: 1 less the correlation of their detail.
        homography: From (X, Y) in the first thumbnail to the second.
        gain: The strength of the first one's detail over that of the second's.
    """

    first: int
    second: int
    here: np.ndarray
    there: np.ndarray
    differences: np.ndarray
    misfit: float
    homography: np.ndarray
    gain: float = 1.0


def find_overlaps(views: Sequence[View], workers: int) -> list[Overlap]:
    each = side_by_side(lambda pair: _overlap(views, *pair), candidate_pairs(views), workers)
    found = list(filter(None, each))
    best = np.ones(len(views))
    for one in found:
        best[[one.first, one.second]] = best[[one.first, one.second]].clip(None, one.misfit)
    return [one for one in found if one.misfit <= MOST_MISFIT * best[[one.first, one.second]].max()]


def _overlap(views: Sequence[View], first: int, second: int) -> Overlap | None:
    one, other = views[first], views[second]
    if one.is_plain or other.is_plain or (homography := _homography(one, other)) is None:
        return None
    own, (rows, columns) = one.thumbnail, one.thumbnail.shape
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(
        other.thumbnail, homography, (columns, rows), flags=flags, borderValue=np.nan
    )
    side, difference = max(round(max(rows, columns) / CELLS), 2), own - warped
    top, left = rows % side // 2, columns % side // 2
    cells = difference[top : top + rows // side * side, left : left + columns // side * side]
    cells = cells.reshape(rows // side, side, -1, side).swapaxes(1, 2).reshape(rows // side, -1, side**2)
    down, across = np.nonzero(np.isnan(cells).mean(-1) <= 0.1)
    if len(down) < LEAST_CELLS:
        return None
    correlation, rival = correlations(own, warped)
    is_in_doubt = rival > LEAST_RIVAL and 1 - rival < LEAST_LEAD * (1 - correlation) + MISFIT_ERROR
    if correlation < LEAST_CORRELATION or is_in_doubt:
        return None
    ordered = np.sort(cells[down, across])  # NaN comes last
    counts = np.isfinite(ordered).sum(1)
    medians = sum(ordered[np.arange(len(down)), middle] for middle in (counts // 2, (counts - 1) // 2)) / 2
    centres = np.column_stack([left + side * across, top + side * down]) + (side - 1) / 2
    moved = cv2.perspectiveTransform(centres[None], homography)[0]
    here, there = ((2 * places[:, ::-1] + 1) / (rows, columns) - 1 for places in (centres, moved))
    differences = np.asarray(medians, float)
    return Overlap(first, second, here, there, differences, 1 - correlation, homography, _gain(own, warped))


def _gain(own: np.ndarray, warped: np.ndarray) -> float:
    """By detail that is too coarse for resampling to dim, and too fine to be shading."""
    details = np.abs([smoothed(image, 1) - smoothed(image, 2.5) for image in (own, warped)])
    details = details[:, np.isfinite(details).all(0)] + 1e-30
    shared = details.min(0)  # which leaves out things that moved
    return float(np.median((details[0] / details[1])[shared >= np.median(shared)]))


def _homography(one: View, other: View) -> np.ndarray | None:
    """A turn, a zoom and a shift come first, since two matches fix those. Perspective may refine them."""
    if min(len(one.points), len(other.points)) < LEAST_MATCHES:
        return None
    here, there = _matches(one, other)
    has_moved = np.hypot(*(here - there).T) > LEAST_MOVE  # what stays in place may be a mark on the sensor
    here, there = here[has_moved], there[has_moved]
    if len(here) < LEAST_MATCHES:
        return None
    similarity, fits = cv2.estimateAffinePartial2D(here, there, ransacReprojThreshold=LOOSE)
    if similarity is None or fits.sum() < LEAST_MATCHES or not 0.5 < np.hypot(*similarity[:, 0]) < 2:
        return None
    options = [np.vstack([similarity, [0, 0, 1]])]
    if fits.sum() >= LEAST_FOR_PERSPECTIVE:
        options.append(cv2.findHomography(here, there, cv2.USAC_DEFAULT, TIGHT)[0])
    counts = [
        0
        if option is None
        else (np.hypot(*(cv2.perspectiveTransform(here[None], option)[0] - there).T) < TIGHT).sum()
        for option in options
    ]
    return options[-1] if counts[-1] > 1.1 * counts[0] else options[0]


def _matches(one: View, other: View) -> tuple[np.ndarray, np.ndarray]:
    """The places of the features that have a clear nearest one, each used once."""
    here, there = (torch.from_numpy(view.descriptors).float() for view in (one, other))
    distances = torch.cdist(here, there).numpy()
    each, nearest = np.arange(len(distances)), distances.argmin(1)
    best, distances[each, nearest] = distances[each, nearest], np.inf
    clear = each[best < RATIO * distances.min(1)]
    theirs, first = np.unique(nearest[clear], return_index=True)
    return one.points[clear[first]], other.points[theirs]
