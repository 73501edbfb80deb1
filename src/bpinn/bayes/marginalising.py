"""The marginal posteriors of a few numbers whose prior is N(0, 1), from a likelihood without gradients."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from bpinn.physics.unknowns import NODES

#: −ln likelihood of each image.
Energies = Callable[[np.ndarray], np.ndarray]
TRIES, FARTHEST, NEGLIGIBLE = 12, 6.0, 12.0  # starts for each number; a probit; nats above the mode


def marginals(energies: Energies, count: int) -> np.ndarray:
    """For each number, its quantiles at the NODES.

    Laplace's approximation says how the others follow it, and the posterior itself is integrated along that
    line. Where images disagree by more than chance, the model does not fit them, and it is widened to match.
    """

    def total(place: np.ndarray) -> float:
        return float(energies(place).sum() + place @ place / 2)

    mode = min([np.zeros(count), *np.random.default_rng(0).normal(size=(TRIES * count, count))], key=total)
    for size in (0.5, 0.02):
        options = {"initial_simplex": mode + size * np.eye(count + 1, count), "xatol": np.inf, "fatol": 0.005}
        mode = optimize.minimize(total, mode, method="Nelder-Mead", options=options).x
    least = total(mode)

    def rise(step: np.ndarray) -> float:
        return total(mode + step) + total(mode - step) - 2 * least

    sizes = np.ones(count)
    for axis, unit in enumerate(np.eye(count)):
        while sizes[axis] > 1e-7 and not rise(sizes[axis] * unit) < 4 * NEGLIGIBLE:
            sizes[axis] /= 2
    steps = np.diag(sizes)
    curvature = np.diag([rise(step) for step in steps])
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        curvature[i, j] = curvature[j, i] = (rise(steps[i] + steps[j]) - rise(steps[i] - steps[j])) / 4
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature, posinf=0, neginf=0) / np.outer(sizes, sizes))
    covariance = vectors / values.clip(1) @ vectors.T

    slopes = np.array([energies(mode + step / 4) - energies(mode - step / 4) for step in steps]).T * 2 / sizes
    scatter = (((slopes - slopes.mean(0)) @ covariance) ** 2).sum(0) / covariance.diagonal()
    by_chance = stats.chi2.ppf(0.99, len(slopes) - 1) / len(slopes) if len(slopes) > 1 else np.inf
    widening = np.sqrt(np.where(scatter > by_chance, scatter, 1))
    lines = covariance / np.sqrt(covariance.diagonal())[:, None]
    return np.array(
        [
            mode[axis] + widening[axis] * line[axis] * _along(total, mode, line, least)
            for axis, line in enumerate(lines)
        ]
    )


def _along(
    total: Callable[[np.ndarray], float], mode: np.ndarray, line: np.ndarray, least: float
) -> np.ndarray:
    """Quantiles of the distance along a line, which is scanned in steps that grow."""
    rises = {0.0: 0.0}
    for sign in (-1, 1):
        distance = 0.0
        while rises[distance] < NEGLIGIBLE and abs(distance) * np.abs(line).max() < 2 * FARTHEST:
            distance += sign * max(0.4, 0.2 * abs(distance))
            rises[distance] = min(total(mode + distance * line) - least, 10 * NEGLIGIBLE)
    fine = np.linspace(min(rises), max(rises), 4000)
    density = special.softmax(-np.interp(fine, *np.array(sorted(rises.items())).T))
    return np.asarray(np.interp(special.ndtr(NODES), density.cumsum() - density / 2, fine))
