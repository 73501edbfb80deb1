import numpy as np
import pytest
import torch
from helpers import dense, experiment

from bpinn.bayes.losses import Supervised, UnsupervisedPaper, risk_terms
from bpinn.bayes.priors import Gaussian, PowerOfWeights, Smoothness, TotalVariation
from bpinn.data.batches import Batch
from bpinn.networks.estimator import Estimate
from bpinn.physics import Blur, Chain, Downsample, Identity, StefanBoltzmann
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise


def test_terms_are_the_papers_sums_for_each_pixel():
    torch.manual_seed(0)
    camera = Camera(Chain(Downsample(2), Blur("gaussian", 0.5)), StefanBoltzmann(), Noise(0.2))
    kelvin = 300 + torch.randn(1, 1, *camera.operator.scene_shape((5, 4)))
    batch = Batch(camera, 75 + torch.randn(1, 1, 5, 4), 300 + torch.randn(1, 1, 10, 8), [0])

    def restore(*_):
        return Estimate(camera.response.signal(kelvin), None)

    residual = batch.observed.flatten().numpy() - dense(camera.operator, (5, 4)) @ (
        kelvin.flatten().numpy() ** 4 / (4 * 300**3)
    )
    expected = {
        "label": float((batch.label - kelvin[..., 4:-4, 4:-4]).square().sum()) / (2 * 0.3),
        "data": np.sum(residual**2) / (2 * 0.2**2),
    }
    terms, _ = Supervised(label_variance=0.3)(restore, batch)
    assert {name: 80 * float(term) for name, term in terms.items()} == pytest.approx(expected, rel=1e-3)
    assert UnsupervisedPaper()(restore, batch)[0] == {"data": terms["data"]}
    assert "data" not in Supervised(physics=False)(restore, batch)[0]


@pytest.mark.parametrize("kept", [0.0, 0.5, 1.0])
def test_divergence_term_makes_the_data_term_an_unbiased_risk(kept):
    """The estimator keeps a share of its input. The bare data term would always prefer all of it."""
    torch.manual_seed(0)
    camera, clean = Camera(Downsample(1), Identity(), Noise(0.5)), 0.5 * torch.randn(8, 1, 64, 64)
    batch = Batch(camera, clean + 0.5 * torch.randn_like(clean), None, list(range(8)))
    terms, scene = risk_terms(lambda noisier, _: Estimate(kept * noisier.observed, None), batch, 0.5)
    true_risk = float((scene - clean).square().mean()) / (2 * 0.5**2)
    assert float(terms["data"] + terms["divergence"]) - 0.5 == pytest.approx(true_risk, abs=0.03)


def test_priors():
    ramp = 300 + torch.arange(10.0).expand(1, 1, 10, 10) * 2
    assert float(Gaussian(4, 300).energy(ramp)) == pytest.approx(np.mean((2 * np.arange(10)) ** 2) / 8)
    assert float(Gaussian(4).energy(ramp)) == pytest.approx(np.var(2 * np.arange(10)) / 8)
    assert float(Smoothness(0.5).energy(ramp)) == pytest.approx(0.9 * 4)
    assert float(TotalVariation(0.5).energy(ramp)) == pytest.approx(0.9 * 4, rel=1e-3)
    weights = torch.tensor([-4.0, 0.0], requires_grad=True)
    energy = PowerOfWeights(3, 0.5).energy(weights).sum()
    energy.backward()
    assert energy.item() == pytest.approx(6, abs=1e-3)
    assert weights.grad.isfinite().all()


@pytest.mark.parametrize(("option", "term"), [("prior=weights", "prior_weights"), ("uq=variational", "kl")])
def test_weights_count_once_for_the_whole_training_set(option, term):
    def value(*overrides):
        built = experiment(option, *overrides)
        return built.module.terms(built.data.step(0))[term].item()

    assert value("data.batch_size=4", "data.crop=24") == pytest.approx(value())
    assert value("data.source.train=16") == pytest.approx(value() / 2)
