"""How well two aligned images agree, and how well they would at another place."""

import cv2
import numpy as np

from bpinn.thermography.flights.views import smoothed

REACH = 32  # pixels within which another place is sought
LEAST_ENERGY = 0.2  # that must still overlap there, as a share of that at the match
LEAST_RIVAL = 0.6  # the correlation at another shift from which the ground counts as repeating
RIVALS = 8  # peaks whose height between pixels is worked out


def correlations(own: np.ndarray, warped: np.ndarray) -> tuple[float, float]:
    """Of their detail: as they lie, and at the best other shift, which is as high on rows of like modules."""
    is_shared = np.isfinite(own - warped)
    weight = smoothed(is_shared.astype(np.float32), 3) + 1e-6
    if not (is_inner := is_shared & (weight > 0.8)).any():
        return 0.0, 0.0
    details = []
    for image in (own, warped):
        image = np.where(is_shared, image - image[is_shared].mean(), 0)
        detail = is_inner * (smoothed(image, 0.7) - smoothed(image, 3) / weight)
        # Compressed, so that a car that has moved does not outweigh the road.
        details.append(np.tanh(detail / (3 * np.abs(detail[is_inner]).mean() + 1e-12)))
    one, other = details
    energy = (_sums(one**2, is_inner) * _sums(is_inner, other**2)).clip(1e-6)
    surface = _sums(one, other) / np.sqrt(energy)
    is_rival = (surface == cv2.dilate(surface, np.ones((3, 3)))) & (
        energy > LEAST_ENERGY * energy[REACH, REACH]
    )
    is_rival[REACH - 2 : REACH + 3, REACH - 2 : REACH + 3] = False
    peaks = [surface[y : y + 3, x : x + 3] for y, x in np.argwhere(is_rival[1:-1, 1:-1])]
    highest = sorted(peaks, key=lambda peak: peak[1, 1])[-RIVALS:]
    return float(surface[REACH, REACH]), max(map(_height, highest), default=0.0)


def _sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of their product, at each shift."""
    return np.asarray(cv2.matchTemplate(np.pad(first, REACH).astype("f4"), second.astype("f4"), cv2.TM_CCORR))


def _height(peak: np.ndarray) -> float:
    """Of the Gaussian through 3 × 3 values."""
    log = np.log(peak.clip(0.01), dtype=float)
    slope = np.array([log[2, 1] - log[0, 1], log[1, 2] - log[1, 0]]) / 2
    twist = (log[2, 2] + log[0, 0] - log[0, 2] - log[2, 0]) / 4
    curvature = np.array([[np.diff(log[:, 1], 2)[0], twist], [twist, np.diff(log[1], 2)[0]]])
    step = np.linalg.lstsq(curvature, -slope)[0].clip(-0.7, 0.7)
    return float(np.exp(log[1, 1] + slope @ step + step @ curvature @ step / 2))
