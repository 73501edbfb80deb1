from itertools import islice

import numpy as np
import pytest
import torch
from helpers import dense, read_json, train
from scipy import stats

from bpinn.bayes import GaussianPosterior
from bpinn.physics import Blur
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.error_field import PATTERNS, DrawHead
from bpinn.uncertainty.noise import SmoothNoise, WhiteNoise, smooth_noise
from bpinn.uncertainty.sampler import Restored, Sampler, sizes

LAPLACE = Calibration.fit([np.random.default_rng(0).exponential(size=100_000)], from_truth=True)


@pytest.mark.parametrize(("shape", "scale"), [((1, 1), 1), ((5, 9), 3), ((21, 18), 1)])
def test_any_head_gives_each_pixel_its_own_variance(shape, scale):
    torch.manual_seed(0)
    head, observed = DrawHead(), torch.randn(1, 1, *shape)
    torch.nn.init.normal_(head.exit.weight)
    mean = torch.randn(1, 1, shape[0] * scale, shape[1] * scale)
    std = torch.randn_like(mean).exp()
    with torch.no_grad():
        field, generator = head(mean, std, observed, observed), torch.Generator().manual_seed(0)
        factors = [smooth_noise((1, 3000, *mean.shape[-2:]), spacing, generator) for _, spacing in PATTERNS]
        errors = field.draw(torch.randn(1, 3000, *field.amplitudes.shape[-2:]), factors)
    np.testing.assert_allclose(errors.std(1), std[:, 0], rtol=0.06)


def restoration(shape, scale, gain=1, offset=0, stripes=0.0):
    torch.manual_seed(0)
    observed = torch.randn(1, 1, *shape)
    mean, skew = torch.randn(2, 1, 1, shape[0] * scale, shape[1] * scale)
    std, stripe_std = (
        1 + torch.rand_like(mean),
        torch.tensor([stripes, 0.0])[:, None, None].expand(1, 2, *shape),
    )
    images = gain * mean + offset, gain * std, gain * observed + offset, gain * observed
    return Restored(*images, 0.3 * skew, gain * stripe_std)


def drawn(restored, count, where=None):
    torch.manual_seed(0)
    return torch.cat(list(islice(Sampler().draws(restored, LAPLACE, (0,), where), count)))[:, 0]


@pytest.mark.parametrize(("shape", "scale"), [((1, 1), 1), ((5, 9), 3), ((21, 18), 1)])
def test_draws_heed_neither_gain_nor_offset(shape, scale):
    plain, counts = (
        drawn(restoration(shape, scale, *scaling, stripes=0.2), 2) for scaling in ((1, 0), (40, 900))
    )
    torch.testing.assert_close((counts - 900) / 40, plain, atol=0.01, rtol=0.01)


def test_draws_have_each_pixels_two_bounds():
    restored = restoration((10, 12), 1, stripes=0.5)
    errors = (drawn(restored, 2000) - restored.mean[0]) / restored.std[0]
    for side in (-1, 1):
        beyond = side * errors > stats.norm.ppf(0.95) * (side * restored.skew[0]).exp()
        assert (beyond.float().mean(0) - 0.05).abs().max() < 0.02


def test_the_error_of_a_stripe_does_not_average_away_along_its_column():
    plain, striped = (
        drawn(restoration((64, 12), 1, stripes=std), 80).mean(1).std(0).mean() for std in (0, 0.8)
    )
    assert plain < 0.5 and 0.7 < striped < 1.2


@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_a_few_regions_are_drawn_as_in_the_whole_frame_and_the_rest_is_spared(scale):
    restored = restoration((156 // scale, 84 // scale), scale, stripes=0.2)
    where = torch.zeros(1, 1, 156, 84, dtype=torch.bool)
    where[..., 65:80, 70:75] = True
    everywhere, some = drawn(restored, 9), drawn(restored, 9, where)
    assert torch.equal(some[:, where[0, 0]], everywhere[:, where[0, 0]])
    assert (some == restored.mean[0])[:, -12:].all() and (
        everywhere != restored.mean[0]
    ).float().mean() > 0.99


def test_a_window_of_smooth_noise_is_that_part_of_the_whole():
    noise = SmoothNoise((3, 90, 70), 6, torch.Generator().manual_seed(0))
    torch.testing.assert_close(
        noise.within(np.s_[31:57, 40:70]), noise.within(np.s_[0:90, 0:70])[:, 31:57, 40:]
    )


def test_windows_of_white_noise_agree_where_they_overlap_and_never_repeat():
    noise = WhiteNoise((2,), 8, 3, torch.Generator().manual_seed(0))
    whole = noise.at(0, 0, (30, 30))
    assert torch.equal(noise.at(5, 13, (11, 9)), whole[:, 5:16, 13:22]) and len(whole.unique()) > 1795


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
        "trainer.draw_steps=300",
        "trainer.log_every=150",
    ]
    settings += ["trainer.checkpoint_every=150", "network.channels=8", "network.blocks=1"]
    scores = read_json(train(tmp_path, "data=gaussian_field", "task=sr", *settings) / "metrics.json")["test"]
    excess = {}
    for side in (1, 3, 8, 24):
        ratio, distance = (
            scores["exact_posterior"][f"box_{side}_{key}"] for key in ("std_ratio", "distance")
        )
        excess[side] = ratio - np.hypot(1, distance)
        assert distance < 1 and -0.15 < excess[side] < (0.35 if side == 8 else 0.15)
    assert list(scores["regions"].values()) == pytest.approx([0.9] * 2, abs=0.07)
