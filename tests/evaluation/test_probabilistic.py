"""Scores of distributions, against closed forms and quadrature."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from bpinn.evaluation import probabilistic
from bpinn.evaluation.comparison import paired_difference
from bpinn.physics import Identity
from bpinn.uncertainty.calibration import GRID, UNCALIBRATED, Calibration
from bpinn.uncertainty.marginals import Marginals


def gaussian_crps(error, std):
    z = error / std
    return np.mean(std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5))


def scored(truth, below, above, calibration=UNCALIBRATED):
    truth = torch.tensor(truth).float()
    marginals = Marginals(calibration, 0 * truth, below + 0 * truth, above + 0 * truth)
    return probabilistic.of_marginals(marginals, Identity(), truth)


def test_a_gaussian_scores_alike_as_a_model_and_as_samples():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 2, 4000)
    samples = torch.tensor(rng.normal(0, 2, (400, 4000))).float()
    expected = {
        "coverage": np.mean(np.abs(truth) < 2 * 1.6449),
        "width": 4 * 1.6449,
        "nll": -stats.norm.logpdf(truth, 0, 2).mean(),
        "crps": gaussian_crps(truth, 2),
    }
    for found in (scored(truth, 2, 2), probabilistic.of_samples(samples, torch.tensor(truth).float())):
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.01)


def test_the_scores_are_those_of_a_lopsided_distribution_with_heavy_tails():
    law, rng = stats.t(4), np.random.default_rng(1)
    ratios = law.ppf(0.5 + np.minimum(np.arange(GRID + 1) / GRID, 0.9999) / 2)
    calibration = Calibration(**vars(UNCALIBRATED) | {"quantiles": tuple(ratios)})
    ratio = law.rvs(3000, random_state=rng)
    scale = np.where(ratio > 0, 3.0, 0.5)
    found = scored(ratio * scale, 0.5, 3.0, calibration)
    assert found["nll"] == pytest.approx(np.mean(np.log(scale) - law.logpdf(ratio)), abs=0.01)

    x = np.linspace(-30, 150, 9001)
    shares, reached = law.cdf(x / np.where(x > 0, 3, 0.5)), stats.ecdf(ratio * scale).cdf.evaluate(x)
    crps = integrate.trapezoid(reached * (1 - shares) ** 2 + (1 - reached) * shares**2, x)
    assert found["crps"] == pytest.approx(crps, rel=0.01)


def test_a_few_samples_score_no_worse_than_many():
    rng = np.random.default_rng(2)
    truth, samples = rng.normal(size=20000), torch.tensor(rng.normal(size=(3, 20000))).float()
    found = probabilistic.of_samples(samples, torch.tensor(truth).float())
    assert found["crps"] == pytest.approx(gaussian_crps(truth, 1), rel=0.02)


def test_ause_has_its_closed_form_for_even_errors():
    error = torch.linspace(0, 1, 100_000)
    assert probabilistic.sparsification_error(error, error) == 0
    assert probabilistic.sparsification_error(error, -error) == pytest.approx(1, abs=1e-3)
    assert probabilistic.sparsification_error(error, torch.rand(100_000)) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seeds", [(2, 2), (3, 3), (1, 3)])
def test_settings_that_differ_only_in_their_seeds_are_not_told_apart(seeds):
    rng = np.random.default_rng(3)

    def share_told_apart(gain):
        def runs(count):
            return images + rng.normal(0, 0.2, (count, 1)) + rng.normal(0, 0.1, (count, 40))

        images = rng.normal(30, 4, 40)
        cells = (paired_difference(runs(seeds[0]) + gain, runs(seeds[1])) for _ in range(200))
        return np.mean([abs(cell.value) > cell.spread for cell in cells])

    assert share_told_apart(0) <= 0.07 and share_told_apart(5) > 0.9
