import numpy as np
import pytest
import torch
from helpers import dense

from bpinn.bayes import GaussianPosterior
from bpinn.data.generated import matern_spectrum
from bpinn.physics import Blur, Chain, Downsample, Mask

OPERATORS = {
    "deconv": Blur("gaussian", 0.8),
    "sr": Chain(Downsample(2), Blur("gaussian", 0.5)),
    "motion and dead pixels": Chain(Blur("motion", 3, 30, "mirror"), Mask(0.1)),
}
NOISE_VARIANCE, LABEL_VARIANCE = 0.01, 0.5


def problem(operator, stationary, labelled, shape=(7, 6)):
    """The posterior under test, and its mean and covariance from the precision matrix."""
    rng, grid, matrix = np.random.default_rng(0), operator.scene_shape(shape), dense(operator, shape)
    observed, prior_mean, label = rng.normal(size=shape), rng.normal(size=grid), rng.normal(size=grid)
    power, covariance = 2.0, 2 * np.eye(matrix.shape[1])
    if stationary:
        power = 2 * matern_spectrum(grid, 3, 3)
        lags = np.fft.ifft2(power).real
        covariance = np.array([np.roll(lags, pixel, (0, 1)).ravel() for pixel in np.ndindex(grid)])
    precision = matrix.T @ matrix / NOISE_VARIANCE + np.linalg.inv(covariance)
    pull = matrix.T @ observed.ravel() / NOISE_VARIANCE + np.linalg.solve(covariance, prior_mean.ravel())
    if labelled:
        precision += np.eye(len(precision)) / LABEL_VARIANCE
        pull += label.ravel() / LABEL_VARIANCE
    g, f_bar, f_t = (torch.from_numpy(image)[None, None] for image in (observed, prior_mean, label))
    arguments = NOISE_VARIANCE, f_bar, power, f_t if labelled else None, LABEL_VARIANCE

    def posterior(copies=1):
        return GaussianPosterior(operator, g.repeat(copies, 1, 1, 1), *arguments)

    return posterior, np.linalg.solve(precision, pull), np.linalg.inv(precision)


@pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_mean_variance_and_samples(operator, stationary, labelled):
    posterior, mean, covariance = problem(operator, stationary, labelled)
    np.testing.assert_allclose(posterior().mean().flatten(), mean, atol=1e-5)
    np.testing.assert_allclose(posterior().variance().flatten(), covariance.diagonal(), rtol=1e-5)
    samples = posterior(800).sample(torch.Generator().manual_seed(0)).flatten(1).numpy()
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert whitened.var() == pytest.approx(1, abs=0.03)
    assert np.abs(np.cov(whitened) - np.eye(len(mean))).max() < 0.25


def test_probing_is_accurate_on_frames_larger_than_its_spacing():
    operator = Blur("gaussian", 1.5)
    posterior, _, covariance = problem(operator, True, False, shape=(30, 28))
    ratio = posterior().variance(spacing=12) / torch.from_numpy(covariance.diagonal().reshape(42, 40).copy())
    assert (operator.frame_of(ratio).sqrt() - 1).abs().mean() < 0.01
