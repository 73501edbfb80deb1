"""The posterior of g_k = f(ground) + s_k(pixel) + d_k + ε, from differences in which the ground cancels.

It is a linear Gaussian model. The shading s is a polynomial whose coarse part may change slowly, and the
drift d a random walk. Errors and the walk's steps have Student's tails, by reweighting, so that things
may move and a shutter may reset the level. The priors' variances are those of the highest evidence.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bpinn.physics import shading
from bpinn.physics.shading import TERMS
from bpinn.thermography.flights.overlaps import Overlap

#: The usual size of a shape, in kelvin, for degrees up to each key. Degree 0 is the two radial ones.
USUAL_SIZES = {0: 0.7, 1: 0.3, 2: 0.2, 4: 0.08, 7: 0.03, 12: 0.012}
CHANGING_DEGREE, USUAL_CHANGE = 4, 0.15  # shapes that change in time, and by what share of their size
FRAMES_A_WAVE, MOST_WAVES = 20, 6  # cosines in time
USUAL_STEP, LEAST_ERROR = 0.03, 0.004  # kelvin, of the drift and of a cell
CELL_FREEDOM, STEP_FREEDOM = 4, 2  # of Student's distribution
#: Parallax and the angle of view err alike in neighbouring cells. So about this many count as one, and
#: each overlap has an offset and a tilt of its own, with that share of a cell's variance.
LINKED_CELLS, SHARED_VARIANCE = 3.0, 0.25
ROUNDS, EVIDENCE_STEPS = 4, 4


class ShadingModel:
    """Its parameters are the shapes, those that change for each cosine in time, the drift, and its trend.

    Args:
        overlaps: Among `count` frames, which are numbered in the order of time.
        unit: What a kelvin is in the signal, as far as the priors go.

    Attributes:
        scatters: Of each overlap, the typical disagreement of a cell that the model does not explain.
    """

    def __init__(self, overlaps: Sequence[Overlap], count: int, shape: Sequence[int], unit: float) -> None:
        self.overlaps, self.count, self.unit = overlaps, count, unit
        self.shapes, degrees = _shapes(shape)
        self.changing = int((degrees <= CHANGING_DEGREE).sum())
        waves = np.arange(1, np.clip(count // FRAMES_A_WAVE, 2, MOST_WAVES) + 1)
        self.waves = np.cos(np.outer((np.arange(count) + 0.5) / count, np.pi * waves)) / waves
        groups = np.searchsorted(list(USUAL_SIZES), degrees)
        self.groups = np.concatenate(
            [groups, np.tile(groups[: self.changing], len(waves)) + len(USUAL_SIZES)]
        )
        sizes = unit * np.array(list(USUAL_SIZES.values()))
        self.usual = np.concatenate([sizes, USUAL_CHANGE * sizes]) ** 2
        self.drift = slice(len(self.groups), len(self.groups) + count)
        self.mean, self.covariance = np.zeros(self.drift.stop + 1), np.empty((0, 0))
        self.scatters = np.zeros(len(overlaps))
        self._fit()

    def of_frame(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the coefficients of its whole offset."""
        used, matrix = self._selection(index)
        return matrix @ self.mean[used], matrix @ self.covariance[np.ix_(used, used)] @ matrix.T

    def anchor(self, index: int, weights: np.ndarray, offset: float, std: float) -> None:
        """Move the level of all frames, until this sum of one frame's coefficients is `offset` ± `std`."""
        (used, matrix), (reading, level) = self._selection(index), np.zeros((2, len(self.mean)))
        reading[used], level[self.drift] = weights @ matrix, 1
        self.mean = self.mean + level * (offset - reading @ self.mean)
        link = self.covariance @ reading
        self.covariance = self.covariance - np.outer(level, link) - np.outer(link, level)
        self.covariance += (reading @ link + std**2) * np.outer(level, level)

    def _selection(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        used = np.append(np.arange(self.drift.start), self.drift.start + index)
        return used, np.column_stack([self._design(np.eye(TERMS), index), np.eye(TERMS)[0]])

    def _design(self, terms: np.ndarray, index: int) -> np.ndarray:
        fixed = terms @ self.shapes
        changing = self.waves[index][:, None] * fixed[:, None, : self.changing]
        return np.concatenate([fixed, changing.reshape(len(fixed), -1)], 1)

    def _fit(self) -> None:
        variances, steps = self.usual, np.full(self.count - 1, (10 * USUAL_STEP * self.unit) ** 2)
        for number in range(ROUNDS):
            precision, information = self._likelihood(is_first=number == 0)
            for _ in range(EVIDENCE_STEPS):
                factor = linalg.cho_factor(precision + self._prior(variances, steps), overwrite_a=True)
                self.mean = linalg.cho_solve(factor, information)
                self.covariance = linalg.cho_solve(factor, np.eye(len(information)), overwrite_b=True)
                variances, steps = self._likelier(variances), self._step_variances()

    def _likelihood(self, is_first: bool) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations, with weights from the last estimate."""
        size, shared = len(self.mean), self.drift.start
        precision, information = np.zeros((size, size)), np.zeros(size)
        for number, one in enumerate(self.overlaps):
            here, there = (shading.basis(*places.T) for places in (one.here, one.there))
            design = self._design(here, one.first) - self._design(there, one.second)
            own = [shared + one.first, shared + one.second]
            residual = one.differences - design @ self.mean[:shared] - self.mean[own] @ (1, -1)
            plane = np.column_stack([np.ones(len(here)), one.here - one.here.mean(0)])
            if is_first:
                residual -= plane @ np.linalg.lstsq(plane, residual)[0]
            self.scatters[number] = scatter = max(
                np.median(np.abs(residual)) / 0.6745, LEAST_ERROR * self.unit
            )
            weights = np.sqrt((CELL_FREEDOM + 1) / (CELL_FREEDOM + (residual / scatter) ** 2) / LINKED_CELLS)
            columns = np.column_stack([design, plane[:, 0], one.differences]) * (weights / scatter)[:, None]
            plane *= weights[:, None]
            link = plane.T @ columns
            gram = columns.T @ columns - link.T @ np.linalg.solve(
                plane.T @ plane + np.eye(3) / SHARED_VARIANCE, link
            )
            signs = np.array([1, -1])
            precision[:shared, :shared] += gram[:shared, :shared]
            precision[own, :shared] += np.outer(signs, gram[shared, :shared])
            precision[np.ix_(own, own)] += np.outer(signs, signs) * gram[shared, shared]
            information[:shared] += gram[-1, :shared]
            information[own] += signs * gram[-1, shared]
        precision[:shared, shared:] = precision[shared:, :shared].T
        return precision, information

    def _prior(self, variances: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The drift's mean is held at 0, and its trend may be as large as a usual step."""
        prior = np.diag(
            np.concatenate([1 / variances[self.groups], np.zeros(self.count), [1 / np.median(steps)]])
        )
        for first, signs_first in self._step_terms():
            for second, signs_second in self._step_terms():
                np.add.at(prior, (first, second), signs_first * signs_second / steps)
        prior[self.drift, self.drift] += (1e3 / self.unit / self.count) ** 2
        return prior

    def _step_terms(self) -> list[tuple[np.ndarray, int]]:
        """A step is the later frame's drift, less the earlier one's and the trend."""
        frames = np.arange(self.drift.start, self.drift.stop)
        return [(frames[1:], 1), (frames[:-1], -1), (np.full(self.count - 1, self.drift.stop), -1)]

    def _likelier(self, variances: np.ndarray) -> np.ndarray:
        """MacKay's update. The usual size counts as one more value, and decides what the overlaps cannot."""
        shared = slice(self.drift.start)
        determined = 1 - self.covariance.diagonal()[shared] / variances[self.groups]
        power, count = (
            np.bincount(self.groups, x, len(self.usual)) for x in (self.mean[shared] ** 2, determined)
        )
        return np.asarray((power + self.usual) / (count + 1))

    def _step_variances(self) -> np.ndarray:
        terms = self._step_terms()
        squares = sum(sign * self.mean[index] for index, sign in terms) ** 2
        squares = squares + sum(a * b * self.covariance[i, j] for i, a in terms for j, b in terms)
        usual = 1.5 * np.median(squares) + (USUAL_STEP * self.unit) ** 2
        return np.asarray((STEP_FREEDOM * usual + squares) / (STEP_FREEDOM + 1))


def _shapes(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of each, as columns, and its degree. r² and r⁴ come first, since lenses are round."""
    side = 2 * shading.DEGREE
    down, across = np.meshgrid(*(size * shading.places(side) for size in shape), indexing="ij")
    squares = (down**2 + across**2).ravel()
    radial = np.linalg.lstsq(shading.grid_basis((side, side)), np.column_stack([squares, squares**2]))[0]
    radial[0] = 0
    degrees = np.concatenate([[0, 0], (shading.DOWN + shading.ACROSS)[1:]])
    return np.column_stack([radial / np.linalg.norm(radial, axis=0), np.eye(TERMS)[:, 1:]]), degrees
