import numpy as np
import pytest
import torch
from helpers import dense, experiment, read_json, train
from scipy import stats

from bpinn.bayes import GaussianPosterior
from bpinn.physics import Blur
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import DrawHead, smooth_noise
from bpinn.uncertainty.peaks import Peaks
from bpinn.uncertainty.sampler import Restored, Sampler, sizes


@pytest.mark.parametrize(("shape", "scale"), [((1, 1), 1), ((5, 9), 3), ((21, 18), 1)])
def test_any_head_gives_each_pixel_its_own_variance(shape, scale):
    torch.manual_seed(0)
    head, observed = DrawHead(), torch.randn(1, 1, *shape)
    torch.nn.init.normal_(head.exit.weight)
    mean = torch.randn(1, 1, shape[0] * scale, shape[1] * scale)
    std = torch.randn_like(mean).exp()
    with torch.no_grad():
        errors = head(mean, std, observed, observed).draw(torch.Generator().manual_seed(0), 3000)
    np.testing.assert_allclose(errors.std(1), std[:, 0], rtol=0.06)


@pytest.mark.parametrize(("shape", "scale"), [((1, 1), 1), ((5, 9), 3), ((21, 18), 1)])
def test_a_shaper_starts_as_nearly_the_identity_and_heeds_neither_gain_nor_offset(shape, scale, monkeypatch):
    torch.manual_seed(0)
    sampler, plain, observed = Sampler(), Sampler(shaped=False), torch.randn(1, 1, *shape)
    plain.draw_head = sampler.draw_head
    mean = torch.randn(1, 1, shape[0] * scale, shape[1] * scale)
    std = torch.randn_like(mean).exp()

    one = torch.ones(1, 1, 1, 1)

    def error(sampler, gain=1, offset=0):
        restored = Restored(
            gain * mean + offset, gain * std, gain * observed + offset, gain * observed, gain * one, one
        )
        return sampler(restored, "fp32")(torch.ones(2), torch.Generator().manual_seed(0)) / gain

    with monkeypatch.context() as apart_from_peaks:
        apart_from_peaks.setattr(Peaks, "give", lambda _, scenes, *__: scenes)
        assert torch.isclose(error(sampler), error(plain), atol=1e-5).float().mean() > 0.95
    for layer in (sampler.shaper.knobs, sampler.shaper.exit, sampler.shaper.peak_head.exit):
        torch.nn.init.normal_(layer.weight, std=0.1)
    assert not torch.allclose(error(sampler), error(plain), atol=1e-3)
    torch.testing.assert_close(error(sampler, 40, 900), error(sampler), atol=0.01, rtol=0.01)


def test_smooth_noise_has_unit_variance_everywhere():
    fields = smooth_noise((4000, 13, 20), 6, torch.Generator().manual_seed(0))
    np.testing.assert_allclose(fields.std(0), 1, rtol=0.05)
    assert np.corrcoef(fields[:, 5, 5], fields[:, 5, 6])[0, 1] > 0.9


@pytest.mark.parametrize(
    "errors", [stats.norm(), stats.laplace(), stats.t(5)], ids=["normal", "laplace", "t"]
)
def test_the_sizes_of_draws_give_pixels_their_calibrated_tails(errors):
    rng = np.random.default_rng(0)
    calibration = Calibration.fit([np.abs(errors.rvs(100_000, rng))], from_truth=True)
    factors = np.concatenate([np.fromiter(sizes(calibration, rng), float, 40) for _ in range(20)])
    drawn = np.abs(factors * rng.normal(size=(300, 800))) * errors.ppf(0.95) / stats.norm.ppf(0.95)
    for level, tolerance in ((0.5, 0.045), (0.9, 0.01), (0.99, 0.005)):
        assert (drawn <= errors.ppf(0.5 + level / 2)).mean() == pytest.approx(level, abs=tolerance)


def test_the_exact_variance_of_a_regions_mean():
    operator, weights = Blur("gaussian", 0.8), torch.rand(3, 1, 12, 13, dtype=torch.float64)
    matrix, observed = dense(operator, (6, 7)), torch.zeros(1, 1, 6, 7, dtype=torch.float64)
    covariance = np.linalg.inv(matrix.T @ matrix / 0.01 + np.eye(156) / 4)
    expected = [row @ covariance @ row for row in weights.flatten(1).numpy()]
    np.testing.assert_allclose(
        GaussianPosterior(operator, observed, 0.01, 0, 4.0).variance_of(weights), expected
    )


def test_draws_of_gaussian_fields_match_the_exact_posterior(tmp_path):
    sizes = {"size": 48, "train": 60, "calibration": 200, "test": 8}
    settings = [f"data.source.{key}={value}" for key, value in sizes.items()]
    settings += [
        "trainer.steps=150",
        "trainer.learning_rate=0.01",
        "trainer.draw_steps=150",
        "trainer.log_every=150",
    ]
    settings += ["trainer.checkpoint_every=150", "network.channels=8", "network.blocks=1"]
    scores = read_json(train(tmp_path, "data=gaussian_field", "task=sr", *settings) / "metrics.json")["test"]
    for side in (1, 3, 8, 24):
        assert scores["exact_posterior"][f"box_{side}_std_ratio"] == pytest.approx(1, abs=0.15)
    assert list(scores["regions"].values()) == pytest.approx([0.9] * 4, abs=0.07)


def test_a_sampler_with_no_shaper_goes_on_fitting():
    run, start = experiment(), Sampler(shaped=False)
    before = start.draw_head.exit.weight.clone()
    run.calibrate()
    run.fit_draws(start)
    assert run.model.sampler.shaper is None and not torch.equal(
        run.model.sampler.draw_head.exit.weight, before
    )
