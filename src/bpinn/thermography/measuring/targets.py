"""The temperature of a round part whose size is known, even if it is smaller than a pixel.

Blur moves light but keeps it. So the part's own signal is that of its surroundings, plus all the
excess near it divided by its area. A part that is much wider than the blur is simply read in its middle.
"""

import math
from collections.abc import Sequence

import numpy as np

from bpinn.physics.operator import mirrored

#: How far past the rim a restoration still spreads a part's light, in pixels and in σ of the PSF.
SPILL, SPILL_SIGMAS = 0.7, 1.0
RING = 2.0  # pixels of the surroundings, from which what lies beneath is interpolated
ROUGHNESS = 1.2  # the power of distance by which the variance between two points of a scene grows
MISPLACEMENT = 1.0  # pixels by which a given centre may be off
CORE = 0.8  # pixels past the rim, within which a lone part keeps most of its restored light
#: It is not alone if less of the excess lies there: this share, less so much for each pixel of the PSF's σ.
LEAST_CORE_SHARE, SPREAD_SHARE = 0.95, 0.15
MOST_UNEVENNESS = 0.3  # of its ring, as a share of its height
CROWDED = (
    "something warm or cold lies against it, or it is larger than was given, so the interval spans "
    "several ways of sharing out the light; move closer"
)
AT_THE_EDGE = "it lies at the frame's edge, where some of its light is unseen; put it in the middle"
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Target:
    """Works on signals on the observed grid.

    Attributes:
        pixels: The flat indices of those that hold its light.
    """

    def __init__(
        self, restored: np.ndarray, centre: Sequence[float], diameter: float, psf_sigma: float
    ) -> None:
        """`centre` is (row, column)."""
        spill = SPILL + SPILL_SIGMAS * psf_sigma
        self.shape, self.diameter, self.area = restored.shape, diameter, math.pi * diameter**2 / 4
        self.least_core_share = LEAST_CORE_SHARE - SPREAD_SHARE * psf_sigma
        self.is_resolved = diameter / 2 >= spill + MISPLACEMENT / 2
        self.radius = max(diameter / 2 - spill, 0.75) if self.is_resolved else diameter / 2 + spill
        self._place(np.array(centre))
        for _ in range(0 if self.is_resolved else 2):
            excess = self._at(restored, self.inside) - self.from_ring @ self._at(restored, self.ring)
            weights = (excess * np.sign(excess.sum())).clip(0) ** 2 + 1e-30
            offset = np.average(self.inside, 0, weights) - centre
            self._place(centre + offset.clip(-MISPLACEMENT, MISPLACEMENT))
        self.pixels = np.unique(self._indices(self.inside))

    def reach(self) -> np.ndarray:
        """The flat indices of all pixels that `own_signal` and `error_nearby` may read."""
        near = np.concatenate([self.inside, self.ring])
        margin = 0 if self.is_resolved else math.ceil(2 * self.radius + RING) + 3
        first, last = near.min(0) - margin, near.max(0) + margin
        return self._indices(np.indices(last - first + 1).reshape(2, -1).T + first)

    def own_signal(self, scene: np.ndarray) -> float:
        inside = self._at(scene, self.inside)
        if self.is_resolved:
            return float(inside.mean())
        beneath = self.from_ring @ self._at(scene, self.ring)
        return float(beneath.mean() + (inside - beneath).sum() / self.area)

    def judged(self, restored: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Its signal and then the drawn ones, with notes on what the method cannot allow for."""
        own, inside, ring = (
            self.own_signal(restored),
            *(self._at(restored, x) for x in (self.inside, self.ring)),
        )
        is_cut = ((self.inside < 0) | (self.inside >= self.shape)).any()
        if self.is_resolved:
            return np.append(own, drawn), [AT_THE_EDGE] * bool(is_cut)
        core = np.linalg.norm(self.inside - self.centre, axis=1) <= self.diameter / 2 + CORE
        sign = 1 if inside[core].mean() >= np.median(ring) else -1
        peak, ground = sign * (sign * inside[core]).max(), sign * np.quantile(sign * ring, 0.25)
        excess, plane = inside - self.from_ring @ ring, np.column_stack([self.ring, np.ones(len(ring))])
        unevenness = np.abs(ring - plane @ np.linalg.lstsq(plane, ring)[0]).max()
        is_spread = sign * excess[core].sum() < self.least_core_share * sign * excess.sum()
        is_crowded = is_spread or unevenness > MOST_UNEVENNESS * abs(peak - ground)
        if not (is_crowded or is_cut):
            return np.append(own, drawn), []
        # It is at least its own peak, and at most what all of the light in its core would make it.
        readings = [own, peak, ground + (inside[core] - ground).sum() / self.area]
        shares = np.arange(len(drawn)) * GOLDEN_ANGLE / (2 * math.pi) % 1
        centres = np.interp(shares, [0.1, 0.9], [min(readings), max(readings)])
        signals = np.append(np.median(readings), centres + drawn - own)
        return signals, [CROWDED] * bool(is_crowded) + [AT_THE_EDGE] * bool(is_cut)

    def error_nearby(self, scene: np.ndarray, number: int) -> float:
        """What the surroundings alone would add to `own_signal`, at the `number`th of many places."""
        if self.is_resolved:
            return 0.0
        angle, distance = number * GOLDEN_ANGLE, 2 * self.radius + RING + number % 3
        shift = np.rint([distance * math.sin(angle), distance * math.cos(angle)]).astype(int)
        excess = self._at(scene, self.inside + shift) - self.from_ring @ self._at(scene, self.ring + shift)
        return float((-1) ** number * excess.sum() / self.area)

    def _place(self, centre: np.ndarray) -> None:
        self.centre, reach = centre, math.ceil(self.radius + RING) + 1
        near = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach + np.rint(centre).astype(int)
        distance = np.linalg.norm(near - centre, axis=1)
        self.inside = near[distance <= self.radius]
        self.ring = near[(distance > self.radius) & (distance <= self.radius + RING)]
        if not self.is_resolved:
            self.from_ring = _kriging(self.ring, self.inside)

    def _indices(self, points: np.ndarray) -> np.ndarray:
        rows, columns = (
            mirrored(axis.min(), axis.max() + 1, size).numpy()[axis - axis.min()]
            for axis, size in zip(points.T, self.shape, strict=True)
        )
        return np.asarray(rows * self.shape[1] + columns)

    def _at(self, image: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(image.flat[self._indices(points)], float)


def _kriging(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The best linear interpolation that also passes planes unchanged, as a matrix (wanted, known)."""

    def relations(points: np.ndarray) -> np.ndarray:
        variogram = np.linalg.norm(points[:, None] - known, axis=2) ** ROUGHNESS
        return np.column_stack([variogram, np.ones(len(points)), points - known.mean(0)])

    system = relations(known)
    system = np.vstack([system, np.pad(system[:, -3:].T, ((0, 0), (0, 3)))])
    return np.asarray(np.linalg.solve(system, relations(wanted).T)[: len(known)].T)
