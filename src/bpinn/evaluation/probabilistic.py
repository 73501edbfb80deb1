"""Scores of a predictive distribution, the same for a model's posterior and for another method's samples."""

import math

import numpy as np
import torch
from torch import Tensor

from bpinn.evaluation.metrics import covered, interval_score
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.physics.responses import Response
from bpinn.uncertainty.calibration import GRID
from bpinn.uncertainty.marginals import Marginals, quantiles, std_in_kelvin

KEYS = ("coverage", "width", "interval_score", "nll", "crps", "ause")
ENDS = ((1 - DEFAULT_LEVEL) / 2, (1 + DEFAULT_LEVEL) / 2)
#: Fewer samples span less than the interval's level, even from the lowest to the highest.
FEWEST_SAMPLES = 19
#: The levels between which a calibration's density is taken as even. Beyond the last it falls exponentially.
DENSITY_LEVELS = (*np.arange(0, 0.97, 0.04).tolist(), 0.98, 0.99, 0.995, 0.998)
CRPS_NODES = 12  # on each side of the estimate
#: Of a kernel, in kelvin or counts, for pixels at which all samples agree.
NARROWEST = 1e-3


def of_marginals(marginals: Marginals, response: Response, truth: Tensor) -> dict[str, float]:
    """For one image, whose `truth` is in kelvin."""
    table = np.array(marginals.calibration.quantiles)
    lower, upper = map(response.kelvin, marginals.interval(DEFAULT_LEVEL))

    # The CRPS is twice the pinball loss, integrated over the shares.
    crps, (nodes, weights) = 0.0, np.polynomial.legendre.leggauss(CRPS_NODES)
    for level, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        multiplier = float(np.interp(level * GRID, range(GRID + 1), table))
        for sign, std in ((-1, marginals.below), (1, marginals.above)):
            error = truth - response.kelvin(marginals.centre.add(std, alpha=sign * multiplier))
            crps += weight * float((error.abs() + sign * level * error).mean()) / 2

    signal = response.signal(truth)
    std = marginals.above.where(signal > marginals.centre, marginals.below)
    stretch = std_in_kelvin(response, signal, signal.new_tensor(0.1)) / 0.1  # kelvin for a unit of signal
    nll = (2 * std * stretch).log() - _log_density(table, (signal - marginals.centre).abs() / std)
    return _figures(truth, response.kelvin(marginals.centre), lower, upper, float(nll.mean()), crps)


def of_samples(samples: Tensor, truth: Tensor) -> dict[str, float]:
    """Samples lie along the first axis. Their density is a sum of Gaussians with Silverman's bandwidth."""
    count, errors = len(samples), samples - truth
    lower, upper = torch.from_numpy(quantiles(samples.numpy(), ENDS)).float()

    # The fair form, which does not reward a method for giving more samples (Ferro, 2014).
    ranks = (2 * torch.arange(count) - count + 1) / (count * (count - 1))
    crps = errors.abs().mean() - (errors.sort(0).values.flatten(1).mean(1) * ranks).sum()

    bandwidth = (errors.std(0) * (0.75 * count) ** -0.2).clamp_min(NARROWEST)
    nll = (count * math.sqrt(2 * math.pi) * bandwidth).log() - (-0.5 * (errors / bandwidth) ** 2).logsumexp(0)
    return _figures(truth, samples.mean(0), lower, upper, float(nll.mean()), float(crps))


def sparsification_error(error: Tensor, doubt: Tensor) -> float:
    """The area between two curves of mean |error|, as the most doubted or the worst pixels go.

    It is a share of the mean |error|, and 0 if `doubt` ranks the pixels perfectly.
    """
    size = error.abs().flatten().numpy()
    by_doubt, by_error = size[doubt.flatten().numpy().argsort()], np.sort(size)
    gaps = (by_doubt - by_error).cumsum(dtype=float) / np.arange(1, len(size) + 1)
    return float(gaps.mean() / max(size.mean(), 1e-12))


def _figures(
    truth: Tensor, estimate: Tensor, lower: Tensor, upper: Tensor, nll: float, crps: float
) -> dict[str, float]:
    return {
        "coverage": float(covered(truth, lower, upper).mean()),
        "width": float((upper - lower).mean()),
        "interval_score": interval_score(truth, lower, upper, DEFAULT_LEVEL),
        "nll": nll,
        "crps": float(crps),
        "ause": sparsification_error(truth - estimate, upper - lower),
    }


def _log_density(table: np.ndarray, scores: Tensor) -> Tensor:
    """Of |error| / raw standard deviation, from that ratio's quantiles."""
    levels = torch.tensor(DENSITY_LEVELS)
    knots = torch.from_numpy(table[(levels * GRID).round().int()]).float()
    knots[0] = 0
    steps, left = knots.diff().clamp_min(1e-6), 1 - levels
    rate = (left[-2] / left[-1]).log() / steps[-1]
    densities = torch.cat([levels.diff() / steps, (rate * left[-1])[None]]).log()
    return densities[torch.bucketize(scores, knots[1:])] - rate * (scores - knots[-1]).clamp_min(0)
