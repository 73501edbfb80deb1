"""The transfer function of a camera, from the way that it blurs edges.

An edge whose normal points along θ shows the transfer function along that one line through the origin.
Here that function is the pixel's aperture times a sum of harmonics in θ, each piecewise linear in the
frequency. The values round an edge are linear in those coefficients. Their prior is centred on the
physical lens that fits best, which therefore fills in whatever the edges do not show.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bpinn.physics import Lens
from bpinn.physics.camera_prior import WAVELENGTH_UM
from bpinn.thermography.profiling.edges import REACHES, Stretch

#: In cycles a pixel. The function is 1 at the first and 0 at the last.
KNOTS = np.array([0, 0.025, 0.05, 0.08, 0.115, 0.155, 0.2, 0.25, 0.3, 0.36, 0.43, 0.5, 0.6, 0.72, 0.86, 1.0])
FREE = len(KNOTS) - 2
#: Each one's order, whether it is a sine, and how far it may lie from a round lens. Odd ones are imaginary.
HARMONICS = (
    (0, 0, 0.1),
    (2, 0, 0.06),
    (2, 1, 0.06),
    (4, 0, 0.015),
    (4, 1, 0.015),
    (1, 0, 0.04),
    (1, 1, 0.04),
)
#: Heat that leaks from an object softens only the cold side of an edge. No PSF does that, so it is set apart.
LEAK_SPREAD = 0.05
CORRELATION = 0.5  # of the prior between frequencies, in their logs
TILT_SPREAD = 0.02  # of each side of an edge over its reach, as a share of the contrast
LEAST_ROUGHNESS = 0.001  # no outline is smoother, as a share of its contrast
LEAST_SCATTER = 0.005  # of the widths of stretches
ROUNDS, FINENESS = 6, 2

_FREQUENCIES = (np.arange(400) + 0.5) / 400
_DISTANCES = np.linspace(-REACHES[1] - 3, REACHES[1] + 3, 16 * int(REACHES[1] + 3) + 1)
_PHASES = 2 * math.pi * np.outer(_DISTANCES, _FREQUENCIES)
_WAVES = np.stack([np.sin(_PHASES), np.cos(_PHASES)]) / (math.pi * _FREQUENCIES * len(_FREQUENCIES))


@dataclass(frozen=True)
class BlurFit:
    """A Gaussian posterior of the coefficients, which are shaped (harmonics and the leak, FREE), and flat.

    Attributes:
        lens: The physical model under it.
    """

    mean: np.ndarray
    covariance: np.ndarray
    lens: dict[str, float]

    def transfer(
        self, down: np.ndarray, across: np.ndarray, coefficients: np.ndarray | None = None
    ) -> np.ndarray:
        """Of the optics and the firmware, without the pixel's aperture."""
        parts = (self.mean if coefficients is None else coefficients).reshape(-1, FREE)
        radius, angle = np.hypot(down, across), np.arctan2(down, across)
        total = np.interp(radius, KNOTS, [1, *[0] * (FREE + 1)]).astype(complex)
        for (order, is_sine, _), part in zip(HARMONICS, parts, strict=False):
            turn = np.sin(order * angle) if is_sine else np.cos(order * angle)
            total += 1j ** (order % 2) * turn * np.interp(radius, KNOTS, [0, *part, 0])
        return np.asarray(total)


def fit_blur(stretches: Sequence[Stretch]) -> BlurFit:
    """It also refines the stretches' curves, contrasts and roughness."""
    width = float(np.median([stretch.width for stretch in stretches]))
    mean = _round(np.exp(-2 * (math.pi * KNOTS[1:-1]) ** 2 * max(width**2 - 1 / 12, 0.02)))
    centre, lens, prior = mean, dict[str, float](), np.linalg.inv(_prior_covariance())
    tables = [_tables(stretch.angle) for stretch in stretches]
    own_part = _own_covariance(LEAST_SCATTER + width_scatter(stretches))
    for number in range(ROUNDS):
        systems = [
            _loosened(*_refined(one, own, mean), own_part) for one, own in zip(stretches, tables, strict=True)
        ]
        matrix, vector = (np.sum(part, 0) for part in zip(*systems, strict=True))
        covariance = np.linalg.inv(matrix + prior)
        if number == ROUNDS // 2:
            centre, lens = _best_lens(covariance @ (vector + prior @ centre), covariance, width)
        mean = covariance @ (vector + prior @ centre)
    return BlurFit(mean, covariance, lens)


def width_scatter(stretches: Sequence[Stretch]) -> float:
    """The standard deviation of the log of their widths, less what astigmatism explains."""
    angles, widths = np.transpose([(2 * stretch.angle, math.log(stretch.width)) for stretch in stretches])
    trend = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    left = widths - trend @ np.linalg.lstsq(trend, widths, rcond=0.05)[0]
    return float(np.sqrt(np.square(left).sum() / max(len(left) - 3, 1)))


def _tables(angle: float) -> np.ndarray:
    """What each knot adds to an edge at each of _DISTANCES, as a real and as an imaginary part."""
    aperture = np.sinc(_FREQUENCIES * math.cos(angle)) * np.sinc(_FREQUENCIES * math.sin(angle))
    hats = np.array([np.interp(_FREQUENCIES, KNOTS, unit) for unit in np.eye(len(KNOTS))[:-1]]).T
    return np.asarray(_WAVES @ (aperture[:, None] * hats))


def _design(stretch: Stretch, tables: np.ndarray, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The unit step at each pixel is the first plus the second times the coefficients."""
    place = ((stretch.distance + shift - _DISTANCES[0]) / np.diff(_DISTANCES[:2])).clip(
        0, len(_DISTANCES) - 1.001
    )
    index, rest = place.astype(int), (place % 1)[:, None]
    parts = tables[:, index] * (1 - rest) + tables[:, index + 1] * rest
    angle = (stretch.angle + stretch.tilt)[:, None]
    columns = [
        parts[order % 2, :, 1:] * (np.sin(order * angle) if is_sine else np.cos(order * angle))
        for order, is_sine, _ in HARMONICS
    ]
    return 0.5 + parts[0, :, 0], np.hstack([*columns, parts[1, :, 1:]])


def _refined(stretch: Stretch, tables: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take one step in the stretch's own unknowns. Return the normal equations with those eliminated."""
    (fixed, design), (ahead, ahead_design) = _design(stretch, tables), _design(stretch, tables, 0.1)
    step = fixed + design @ mean
    own = stretch.nuisances(step, (ahead + ahead_design @ mean - step) / 0.1)
    noise = max(stretch.roughness, LEAST_ROUGHNESS * stretch.contrast)
    restraint = np.zeros(own.shape[1])
    restraint[4:6] = (noise / (TILT_SPREAD * stretch.contrast)) ** 2
    inverse = np.linalg.pinv(own.T @ own + np.diag(restraint), hermitian=True)
    solution = inverse @ own.T @ stretch.values
    residual, design = stretch.values - own @ solution, stretch.contrast * design
    stretch.curve += solution[6:]
    stretch.contrast, stretch.roughness = abs(float(solution[1])), float(residual.std())
    shared = design.T @ own
    matrix = (design.T @ design - shared @ inverse @ shared.T) / noise**2
    return matrix, matrix @ mean + design.T @ residual / noise**2


def _loosened(matrix: np.ndarray, vector: np.ndarray, own_part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """No outline is perfect and no lens is even, so each stretch has a blur of its own round the camera's."""
    damping = np.eye(len(matrix)) + matrix @ own_part
    return np.linalg.solve(damping, matrix), np.linalg.solve(damping, vector)


def _prior_covariance() -> np.ndarray:
    return _covariance(np.array([*(spread for *_, spread in HARMONICS), LEAK_SPREAD]))


def _own_covariance(scatter: float) -> np.ndarray:
    """A change of the width by some share changes an MTF by at most about 0.7 of that."""
    return _covariance(0.7 * scatter * np.array([1, *[0] * (len(HARMONICS) - 1), 1]))


def _covariance(spreads: np.ndarray) -> np.ndarray:
    places, sizes = (
        np.log(KNOTS[1:-1]),
        np.minimum(KNOTS[1:-1] / 0.15, 1),
    )  # every transfer function starts at 1
    along = np.exp(-np.abs(places[:, None] - places) / CORRELATION) * np.outer(sizes, sizes)
    return np.kron(np.diag(spreads**2), along)


def _round(radial: np.ndarray) -> np.ndarray:
    return np.concatenate([radial, np.zeros(FREE * len(HARMONICS))])


def _best_lens(mean: np.ndarray, covariance: np.ndarray, width: float) -> tuple[np.ndarray, dict[str, float]]:
    spread = np.sqrt(np.diag(covariance)[:FREE]) + 0.005
    bounds = {"cutoff": (0.3, 3.0), "defocus": (0, 8.0), "smoothing": (0, 4.0), "sharpening": (0, 3.0)}
    fits = [
        optimize.least_squares(
            lambda settings: (_lens_mtf(*settings) - mean[:FREE]) / spread,
            start,
            bounds=np.transpose(list(bounds.values())),
            diff_step=0.01,
            max_nfev=15,
        )
        for start in ([1.2, 0.3, min(0.7 * width, 3), 0.1], [1.5, min(1.7 * width, 7), 0.2, 0.1])
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    return _round(_lens_mtf(*best)), dict(zip(bounds, best.tolist(), strict=True))


def _lens_mtf(cutoff: float, defocus: float, smoothing: float, sharpening: float) -> np.ndarray:
    """At the free knots, with a Gaussian filter and an unsharp mask of σ 1 after it."""
    radius, frequencies = int(FINENESS * REACHES[1]), KNOTS[1:-1]
    line = Lens(1.0, cutoff / FINENESS * WAVELENGTH_UM, defocus=FINENESS * defocus, radius=radius).psf.sum(0)
    optics = np.cos(2 * math.pi / FINENESS * np.outer(frequencies, np.arange(-radius, radius + 1))) @ line
    spread = np.exp(-2 * (math.pi * frequencies) ** 2)
    return np.asarray(optics * spread ** (smoothing**2) * (1 + sharpening * (1 - spread)))
