import numpy as np
import pytest
import torch
from helpers import experiment
from scipy import linalg, ndimage

from bpinn.physics.noise import Correlated, Firmware, Noise, Stripes

SHAPE = (6, 7)
PIXELS = np.eye(42).reshape(42, *SHAPE)


def filter_matrix(sigma):
    return ndimage.gaussian_filter(PIXELS, (0, sigma, sigma)).reshape(42, 42).T


def covariances():
    """Each effect with its covariance, built from SciPy's filters."""
    stripes = 0.8**2 * np.kron(np.ones((6, 6)), np.eye(7)) + 0.5**2 * np.kron(np.eye(6), np.ones((7, 7)))
    blotches = filter_matrix(1.2) @ filter_matrix(1.2).T
    firmware = (np.eye(42) + 0.6 * (np.eye(42) - filter_matrix(1.0))) @ filter_matrix(0.5)
    return {
        "white": ([], np.eye(42)),
        "stripes": ([Stripes(0.8, 0.5)], np.eye(42) + stripes),
        "correlated": ([Correlated(1.5, 1.2)], np.eye(42) + 1.5**2 * blotches / blotches.diagonal().mean()),
        "firmware": (
            [Stripes(0.8, 0.5), Firmware(smoothing=0.5, sharpening=0.6, rounding=1.0)],
            firmware @ (np.eye(42) + stripes) @ firmware.T + np.eye(42) / 12,
        ),
    }


each_noise = pytest.mark.parametrize(("effects", "covariance"), covariances().values(), ids=covariances())


@each_noise
def test_samples_have_the_covariance(effects, covariance):
    rngs = [np.random.default_rng(0)] * 4000
    samples = Noise(0.2, effects).corrupt(torch.zeros(4000, 1, *SHAPE), rngs).flatten(1).numpy() / 0.2
    np.testing.assert_allclose(np.cov(samples.T), covariance, atol=0.09 * covariance.max())


@each_noise
def test_whitening_is_the_inverse_root_of_the_covariance(effects, covariance):
    whitening = Noise(0.2, effects).whiten(torch.from_numpy(PIXELS)[:, None]).flatten(1).numpy()
    np.testing.assert_allclose(whitening, linalg.inv(linalg.sqrtm(0.2**2 * covariance)), atol=1e-4)


def test_firmware_filters_the_scene_too_and_rounds():
    scene = 300 + 10 * np.random.default_rng(0).random((20, 24))
    noise = Noise(0.1, [Firmware(smoothing=0.7, rounding=2.5)])
    exposed = torch.from_numpy(scene)[None, None]
    np.testing.assert_allclose(noise.expected(exposed)[0, 0], ndimage.gaussian_filter(scene, 0.7), atol=1e-5)
    steps = noise.corrupt(exposed, [np.random.default_rng(1)]).numpy() / 0.25
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)


def test_an_enlarged_frame_has_only_the_sensors_degrees_of_freedom():
    noise = Noise(1.0, [Firmware(enlarging=2.0)])
    pixels = torch.eye(96, dtype=torch.float64).reshape(96, 1, 8, 12)
    assert np.linalg.matrix_rank(noise.expected(pixels).flatten(1), 1e-6) == 24
    assert not noise.has_covariance


def test_the_data_term_of_the_truth_is_a_half_under_any_noise():
    from bpinn.bayes.losses import data_term
    from bpinn.data.batches import cut_batch

    built = experiment("noise=[stripes,correlated,firmware]", "task.noise.stripes.columns=3")
    camera, records = built.model.task.camera, built.data.records["train"]
    batch = cut_batch(records, camera, [np.random.default_rng(i) for i in range(8)], (32, 32))
    truth = camera.response.signal(torch.tensor(np.array([record.scene for record in records])))[:, None]
    assert float(data_term(batch, truth)) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    ("overrides", "caveat"),
    [
        (("noise=stripes",), ""),
        (("loss=unsupervised",), ""),
        (("noise=stripes", "loss=unsupervised"), "unbiased only for noise=white"),
        (("noise=correlated", "data.labelled_fraction=0.5"), "unbiased only for noise=white"),
        (("noise=firmware", "task.noise.firmware.enlarging=2"), "independent"),
    ],
)
def test_a_loss_says_when_the_noise_breaks_it(overrides, caveat):
    caveats = experiment(*overrides).warnings
    assert [caveat in text for text in caveats] == [True] * bool(caveat)


def test_jitter_errs_by_the_slope_times_its_spread():
    from bpinn.physics.noise import Jitter

    ramp = 300 + 2 * torch.arange(80.0).expand(1, 1, 60, 80)
    errors = (Noise(1e-3, [Jitter(0.4)]).corrupt(ramp, [np.random.default_rng(0)]) - ramp)[..., 4:-4]
    assert (float(errors.mean()), float(errors.std())) == pytest.approx((0, 0.8), abs=0.04)
