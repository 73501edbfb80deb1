"""Which pairs of frames are worth matching. Their number grows only as that of the frames."""

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np
from scipy.spatial import KDTree

from bpinn.thermography.flights.views import View

ALL_PAIRS_UP_TO = 80  # frames without positions
STEPS = (1, 2, 3, 5)  # between frames in the order of time
VIDEO_STEPS = (1, 4, 16, 64)
OTHERS = 9  # for each frame, from other lines
VOTERS, VOTES = 150, 6  # features of each frame, and the nearest that each one votes for


def candidate_pairs(views: Sequence[View]) -> list[tuple[int, int]]:
    """Each has its earlier frame first."""
    count = len(views)
    positions = [view.position for view in views if view.position]
    has_positions = len(positions) == count and len(set(positions)) > count / 2
    if count <= (2 * OTHERS if has_positions else ALL_PAIRS_UP_TO):
        return list(combinations(range(count), 2))
    steps = VIDEO_STEPS if views[0].file == views[1].file else STEPS
    pairs = {(first, first + step) for step in steps for first in range(count - step)}
    for first, ranked in enumerate(_by_position(np.array(positions)) if has_positions else _by_looks(views)):
        others = [int(other) for other in ranked if abs(other - first) > steps[-1]][:OTHERS]
        pairs |= {(min(first, other), max(first, other)) for other in others}
    return sorted(pairs)


def _by_position(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    places = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    return np.asarray(KDTree(places).query(places, min(len(places), 2 * VIDEO_STEPS[-1] + OTHERS))[1])


def _by_looks(views: Sequence[View]) -> list[np.ndarray]:
    """By how many of a frame's features have their nearest in each other frame."""
    descriptors = [view.descriptors[:VOTERS].astype(np.float32) for view in views]
    owners = np.repeat(np.arange(len(views)), list(map(len, descriptors)))
    if len(owners) <= VOTES:
        return []
    cv2.setRNGSeed(0)
    index = cv2.flann.Index(np.concatenate(descriptors), {"algorithm": 1, "trees": 4})
    ranked = []
    for own in descriptors:
        nearest = index.knnSearch(own, VOTES, params={"checks": 64})[0] if len(own) else np.empty(0)
        votes = np.bincount(owners[nearest.astype(int).ravel()], minlength=len(views))
        ranked.append(np.argsort(-votes, kind="stable")[: int((votes > 1).sum())])
    return ranked
