"""The baselines that need more than the camera: a sampler and plug-and-play."""

import numpy as np
import pytest
import torch
from helpers import NO_DRAWS, dense, experiment, read_json, train
from scipy import special
from skimage.restoration import denoise_tv_chambolle

from bpinn import InputError
from bpinn.bayes.priors import divergence, gradient
from bpinn.evaluation import baselines, mcmc
from bpinn.networks import Measurement


class Denoiser(torch.nn.Module):
    def forward(self, image, sigma):
        assert -1 < image.min() < 0.4 and 0.6 < image.max() < 2
        return torch.from_numpy(denoise_tv_chambolle(image[0, 0].numpy(), sigma))[None, None]


def test_the_divergence_is_the_negative_adjoint_of_the_gradient():
    torch.manual_seed(0)
    image, slopes = torch.randn(1, 1, 5, 7), torch.randn(2, 1, 1, 5, 7)
    torch.testing.assert_close((gradient(image) * slopes).sum(), -(image * divergence(slopes)).sum())


def test_the_chain_gives_the_moments_that_quadrature_does(monkeypatch):
    monkeypatch.setattr(mcmc, "BURN_IN", 10)
    monkeypatch.setattr(mcmc, "DRAWS", 30)
    monkeypatch.setattr(mcmc, "TV_SCALE", 0.5)  # so that the prior weighs as much as the data
    blur = "task.operator.blur.border=mirror", "task.operator.blur.width=0.5"
    camera = experiment(*blur, "task.noise_kelvin=0.5").model.task.camera
    observed = torch.tensor([[[[0.0, 0.3], [-0.2, 2.0]]]])
    contrast = float(Measurement(observed, 0.5, camera.solver(observed)).contrast)

    x = np.stack(np.meshgrid(*[np.linspace(-3, 4.5, 31)] * 4), -1).reshape(-1, 4)
    a, b, c, d = x.T
    misfit = np.square(x @ dense(camera.operator, (2, 2)).T - observed.flatten().numpy()).sum(1)
    variation = np.hypot(b - a, c - a) + abs(d - b) + abs(d - c)
    chances = special.softmax(-misfit / (2 * 0.5**2) - variation / (0.5 * contrast))
    expected = chances @ x

    draws = mcmc.tv_posterior(camera, observed.expand(300, 1, 2, 2)).reshape(-1, 4)
    np.testing.assert_allclose(draws.mean(0), expected, atol=0.03)
    np.testing.assert_allclose(draws.std(0), np.sqrt(chances @ (x - expected) ** 2), rtol=0.06)


def test_a_run_scores_a_users_denoiser_and_the_sampler(tmp_path, monkeypatch):
    monkeypatch.setattr(mcmc, "BURN_IN", 4)
    monkeypatch.setattr(mcmc, "DRAWS", 8)
    settings = [f"+denoiser._target_={__name__}.Denoiser", "baselines=[plug_and_play,mcmc]"]
    scores = read_json(train(tmp_path / "run", NO_DRAWS, *settings) / "metrics.json")["test"]
    assert scores[baselines.PLUG_AND_PLAY]["psnr_db"] > scores["observation"]["psnr_db"] + 1
    assert scores["mcmc_posterior"]["coverage"] > 0.7 and "ssim" in scores["mcmc"]
    with pytest.raises(InputError, match="plug_and_play needs a module"):
        experiment("baselines=[plug_and_play]")
