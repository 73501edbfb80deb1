"""Stretches of an outline that show the blur: smooth, clear of other edges, and even on both sides."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special
from scipy.spatial import distance

SMOOTHING = 1.2  # pixels, before slopes are taken
#: As shares of the frame's steepest edge: what may be used, and what must be kept clear of.
STRONG, FAINT = 0.3, 0.12
HALF_LENGTH, LEAST_LENGTH = 14.0, 7.0  # pixels
LEAST_AGREEMENT, MOST_STRAYING = 0.9, 1.2  # of a stretch's points: the cosine between normals, and pixels
REACHES = (6.0, 16.0)  # to either side, in pixels
MOST_STRETCHES = 150


@dataclass(eq=False)
class Stretch:
    """The pixels round one piece of an edge. `across` points to the warm side.

    Attributes:
        curve: The edge lies at this polynomial of `along`, lowest power first.
        width: The σ of the Gaussian blur that would look most like it.
    """

    centre: np.ndarray
    normal: np.ndarray
    along: np.ndarray
    across: np.ndarray
    values: np.ndarray
    curve: np.ndarray
    width: float
    contrast: float = 0.0
    roughness: float = 0.0
    is_clipped: bool = False

    @property
    def powers(self) -> np.ndarray:
        return np.vander(self.along, len(self.curve), increasing=True)

    @property
    def tilt(self) -> np.ndarray:
        """Of the edge at each pixel, in radians from that of the stretch."""
        return np.asarray(np.arctan(self.curve[1] + 2 * self.curve[2] * self.along))

    @property
    def distance(self) -> np.ndarray:
        return np.asarray((self.across - self.powers @ self.curve) * np.cos(self.tilt))

    @property
    def angle(self) -> float:
        """Of the normal, from the direction of the rows' ends towards the bottom."""
        return math.atan2(self.normal[0], self.normal[1])

    def outline(self) -> np.ndarray:
        """Points on it, as (row, column)."""
        along = np.linspace(self.along.min(), self.along.max(), 9)[:, None]
        offset = np.polynomial.polynomial.polyval(along, self.curve)
        return np.asarray(self.centre + along * _tangent(self.normal) + offset * self.normal)

    def nuisances(self, step: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """What the values do with each unknown of this stretch, for a unit `step` with this `slope`.

        The columns are the level and the contrast, how each drifts along the edge, how each side
        tilts away from it, and the three terms of the curve.
        """
        distance, along = self.distance / REACHES[1], self.along / HALF_LENGTH
        evenness = [np.ones_like(step), step, along, along * step, distance.clip(None, 0), distance.clip(0)]
        return np.column_stack([*evenness, -self.contrast * slope[:, None] * self.powers])


def find_stretches(frame: np.ndarray, clipped: np.ndarray) -> list[Stretch]:
    """NaN marks pixels that are missing."""
    known = ~np.isnan(frame)
    filled = frame[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
    points, normals, steepness = _ridges(filled.astype(float))
    free, found = steepness >= STRONG, list[Stretch]()
    for seed in np.argsort(-steepness)[: free.sum()]:
        if len(found) == MOST_STRETCHES:
            break
        if not free[seed]:
            continue
        offsets = points - points[seed]
        nearby = np.hypot(*offsets.T) < 3 * HALF_LENGTH
        local = offsets[nearby] @ np.array([_tangent(normals[seed]), normals[seed]]).T
        agreement = normals[nearby] @ normals[seed]
        own, curve = _followed(local, agreement, free[nearby])
        free[np.flatnonzero(nearby)[own]] = free[seed] = False
        if curve is not None:
            is_same = (np.abs(local[:, 1] - np.polyval(curve[::-1], local[:, 0])) < 2 * MOST_STRAYING) & (
                agreement > 0.7
            )
            stretch = _gathered(
                frame, clipped, points[seed], normals[seed], curve, local[own, 0], local[~is_same]
            )
            found += [stretch] if stretch else []
    return found


def _ridges(frame: np.ndarray) -> tuple[np.ndarray, ...]:
    """The steepest points across each edge, their normals, and their steepness as a share of the greatest."""
    slopes = np.stack([ndimage.gaussian_filter(frame, SMOOTHING, order) for order in ((1, 0), (0, 1))], -1)
    steepness = np.hypot(*slopes.transpose(2, 0, 1))
    greatest = float(np.sort(steepness, None)[-min(30, frame.size)]) + 1e-30  # a few hot pixels are no edge
    points = np.argwhere(steepness > FAINT * greatest)
    own = steepness[tuple(points.T)]
    normals = slopes[tuple(points.T)] / own[:, None]
    behind, ahead = (
        ndimage.map_coordinates(steepness, (points + side * normals).T, order=1) for side in (-1, 1)
    )
    is_peak = (own >= behind) & (own > ahead)
    offsets = (ahead - behind)[is_peak] / (2 * (2 * own - behind - ahead)[is_peak])
    return points[is_peak] + offsets[:, None] * normals[is_peak], normals[is_peak], own[is_peak] / greatest


def _followed(
    local: np.ndarray, agreement: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Grow a parabola from the origin through the points (along, across) that continue it."""
    curve = np.zeros(3)
    for reach in (4, 8, HALF_LENGTH):
        is_near = np.abs(local[:, 1] - np.polyval(curve[::-1], local[:, 0])) < MOST_STRAYING
        own = free & is_near & (agreement > LEAST_AGREEMENT) & (np.abs(local[:, 0]) <= reach)
        if own.sum() < 4:
            return own, None
        powers = np.vander(local[own, 0], 3, increasing=True)
        curve = np.linalg.solve(powers.T @ powers + np.diag([0, 1e-3, 30]), powers.T @ local[own, 1])
    return own, curve if np.ptp(local[own, 0]) >= LEAST_LENGTH else None


def _gathered(
    frame: np.ndarray,
    clipped: np.ndarray,
    centre: np.ndarray,
    normal: np.ndarray,
    curve: np.ndarray,
    covered: np.ndarray,
    others: np.ndarray,
) -> Stretch | None:
    """Take more pixels the wider the blur proves, but none that the light of `others` reaches."""
    half = math.ceil(math.hypot(HALF_LENGTH, REACHES[1])) + 4
    pixels = np.indices((2 * half + 1,) * 2).reshape(2, -1).T + np.rint(centre).astype(int) - half
    pixels = pixels[((pixels >= 0) & (pixels < frame.shape)).all(1)]
    along, across = ((pixels - centre) @ axis for axis in (_tangent(normal), normal))
    values, offset = frame[tuple(pixels.T)].astype(float), across - np.polyval(curve[::-1], along)
    usable = (covered.min() <= along) & (along <= covered.max()) & ~np.isnan(values)
    clearance = np.full(len(pixels), np.inf)
    if len(others):
        clearance[usable] = distance.cdist(np.column_stack([along, across])[usable], others).min(1)
    width = 1.0
    for _ in range(2):
        used = usable & (np.abs(offset) <= np.clip(4 * width + 5, *REACHES)) & (clearance > 2.5 * width + 2)
        if min((used & (side * offset > 2 * width + 1)).sum() for side in (-1, 1)) < LEAST_LENGTH:
            return None
        crossing = along[used & (np.abs(offset) < 1)]
        if not crossing.size or np.ptp(crossing) < LEAST_LENGTH - 2:
            return None
        stretch = Stretch(centre, normal, along[used], across[used], values[used], curve.copy(), width)
        _fit_gaussian(stretch)
        width = stretch.width
    stretch.is_clipped = bool(clipped[tuple(pixels[used].T)].any())
    return (
        stretch
        if stretch.contrast > 0 and np.abs(stretch.powers @ (stretch.curve - curve)).max() < 2
        else None
    )


def _fit_gaussian(stretch: Stretch) -> None:
    """Gauss–Newton for its curve, width and contrast."""
    stretch.contrast = float(np.ptp(stretch.values))
    for _ in range(6):
        scaled = stretch.distance / stretch.width
        slope = np.exp(-(scaled**2) / 2) / (math.sqrt(2 * math.pi) * stretch.width)
        columns = np.delete(stretch.nuisances(special.ndtr(scaled), slope), [4, 5], 1)
        columns = np.column_stack([columns, -stretch.contrast * slope * stretch.distance])
        solution = np.linalg.lstsq(columns, stretch.values, rcond=None)[0]
        stretch.curve += solution[4:7]
        stretch.width = float(np.clip(stretch.width * math.exp(np.clip(solution[7], -0.5, 0.5)), 0.25, 8))
        stretch.contrast = float(solution[1])
    stretch.roughness = float(np.std(stretch.values - columns @ solution))


def _tangent(normal: np.ndarray) -> np.ndarray:
    return np.array([-normal[1], normal[0]])
