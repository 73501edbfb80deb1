import weakref

import numpy as np
import pytest
import torch
from helpers import experiment
from torch import distributions

from bpinn.bayes.priors import PowerOfWeights
from bpinn.networks import Measurement
from bpinn.networks.estimator import Estimate
from bpinn.physics import Identity, Planck, StefanBoltzmann
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.marginals import Marginals, possible, std_in_kelvin
from bpinn.uncertainty.method import accumulate, kernels

OBSERVED = 60 + torch.randn(1, 1, 16, 20, generator=torch.Generator().manual_seed(0))


def test_running_moments_match_numpy_and_keep_no_samples():
    scenes, alive = 300 + torch.randn(40, 5, dtype=torch.float64), []

    def estimates():
        for scene in scenes:
            assert sum(reference() is not None for reference in alive) <= 1
            copy = scene.clone()
            alive.append(weakref.ref(copy))
            yield Estimate(copy, torch.ones(5))

    mean, between, learned, _ = accumulate(estimates())
    np.testing.assert_allclose(mean, scenes.numpy().mean(0))
    np.testing.assert_allclose(between, scenes.numpy().var(0, ddof=1))
    np.testing.assert_allclose(learned, distributions.Laplace(0, 1).variance)


@pytest.mark.parametrize(
    ("override", "weights", "measurement", "random"),
    [
        ("uq=mc_dropout", True, True, True),
        ("experiment=paper_deconv", True, False, True),
        ("uq=variational", True, True, True),
        ("uq=ensemble", True, True, False),
        ("uq=heteroscedastic", False, True, False),
        ("uq=none", False, False, False),
    ],
)
def test_parts_of_the_variance_and_seeding(override, weights, measurement, random):
    model = experiment(override).model
    state = torch.get_rng_state()
    first, again, other = (model.predict(240 + OBSERVED, seed=seed).prediction for seed in (0, 0, 1))
    assert torch.equal(state, torch.get_rng_state())
    assert (bool(first.weight_variance.any()), bool(first.measurement_variance.any())) == (
        weights,
        measurement,
    )
    assert all(map(torch.equal, first, again))
    assert torch.equal(first.weight_variance, other.weight_variance) != random


def test_shared_dropout_samples_match_separate_passes():
    model = experiment().model
    measurement = Measurement(OBSERVED, 0.1, model.task.camera.solver(OBSERVED))
    with torch.no_grad():
        torch.manual_seed(0)
        quick = model.method.moments(measurement, 203)
        torch.manual_seed(0)
        plain = UQMethod.moments(model.method, measurement, 203)
    about_exact_mean = plain.weight_variance * 202 / 203 + (plain.mean - quick.mean) ** 2
    torch.testing.assert_close(quick.weight_variance, about_exact_mean, rtol=0.01, atol=1e-8)
    assert ((plain.mean - quick.mean).abs() < 0.35 * plain.weight_variance.sqrt()).all()


def test_kl_matches_torch_for_the_default_and_for_a_weight_prior():
    method = experiment("uq=variational", "uq.initial_std=0.05").model.method
    member = method.members[0]
    q = distributions.Normal(torch.cat([w.flatten() for w in kernels(member).values()]), 0.05)
    for priors, p in (
        ([], distributions.Normal(0, 0.1)),
        ([PowerOfWeights(2, 2)], distributions.Normal(0, 0.5)),
        ([PowerOfWeights(4, 1)], distributions.Laplace(0, 0.25)),
    ):
        expected = distributions.kl_divergence(q, p).sum().item()
        assert method.weight_terms(member, priors)["kl"].item() == pytest.approx(expected, rel=2e-3)


def test_ensemble_members_are_independent(tmp_path):
    from helpers import network_weights, train

    two, three = (
        network_weights(train(tmp_path / str(n), "uq=ensemble", f"uq.members={n}", "trainer.precision=fp32"))
        for n in (2, 3)
    )
    for name in two:
        torch.testing.assert_close(two[name], three[name], atol=1e-5, rtol=0)
    assert not torch.equal(two["estimators.0.mean_head.weight"], two["estimators.1.mean_head.weight"])


def test_the_scale_head_leaves_the_mean_alone():
    built = experiment()
    built.module.terms(built.data.step(0))["scale"].backward()
    moved = [name for name, weight in built.model.method.named_parameters() if weight.grad is not None]
    assert moved
    assert all("scale_head" in name for name in moved)


def test_conformal_coverage_holds_when_images_differ():
    rng = np.random.default_rng(0)

    def images(count):
        return [np.abs(rng.normal(0, rng.lognormal(0, 0.7), 100)) for _ in range(count)]

    coverage = [
        np.mean(np.array(images(40)) <= Calibration.fit(images(40), True).multiplier(0.9)) for _ in range(150)
    ]
    assert 0.9 <= np.mean(coverage) <= 0.9 + 2 / 41


def test_one_image_that_fails_does_not_set_the_standard_deviation():
    scores = np.abs(np.random.default_rng(0).normal(0, 2, (400, 500)))
    assert Calibration.fit(scores, True).rms == pytest.approx(2, rel=0.005)
    scores[0] *= 60
    assert Calibration.fit(scores, True).rms == pytest.approx(2, rel=0.02)


def test_a_model_calibrated_without_truth_allows_for_hidden_grain():
    model, variances = experiment().model, []
    for from_truth in (True, False):
        model.calibration = Calibration.fit([np.ones(4)], from_truth)
        variances.append(model.predict(240 + OBSERVED).prediction.measurement_variance)
    np.testing.assert_allclose(variances[1] - variances[0], 0.05**2, rtol=0.01)


def test_intervals_without_the_guarantee_are_called_approximate():
    scores = [np.linspace(0, 1, 50)] * 40
    assert Calibration.fit(scores, True).kind(0.9) == "conformal"
    assert Calibration.fit(scores, True).kind(0.99) == "approximate"
    assert Calibration.fit(scores, False).kind(0.9) == "approximate"
    assert Calibration.fit(scores[:5], True).kind(0.5) == "approximate"


@pytest.mark.parametrize("response", [Planck(), Planck(emissivity=0.8), StefanBoltzmann()])
def test_an_estimate_that_rings_below_zero_signal_keeps_a_wide_interval(response):
    truth = response.signal(torch.tensor([260.0]))
    mean, half_width = -2 * truth, 1.5 * truth
    lower, upper = (response.kelvin(possible(response, mean) + side * half_width) for side in (-1, 1))
    assert lower < 260 < upper and std_in_kelvin(response, mean, half_width) > 50


def test_negative_counts_keep_their_interval():
    assert possible(Identity(), torch.tensor(-50.0)) == -50


def test_the_inner_side_of_an_extreme_is_exact_for_pixels_that_err_together():
    rng = np.random.default_rng(0)
    calibration = Calibration.fit([np.abs(rng.normal(size=200_000))], from_truth=True)
    centre, below, above = torch.from_numpy(rng.uniform(0.2, 2, (3, 30)))
    shared = torch.from_numpy(rng.normal(size=(50_000, 1)))
    scenes, shares = centre + shared * above.where(shared > 0, below), [0.05, 0.3, 0.5, 0.7, 0.95]
    highest, lowest = Marginals(calibration, centre, below, above).extremes(shares, Identity())
    np.testing.assert_allclose(highest[:3], np.quantile(scenes.amax(1), shares[:3]), atol=0.05)
    np.testing.assert_allclose(lowest[2:], np.quantile(scenes.amin(1), shares[2:]), atol=0.05)


@pytest.mark.parametrize("count", [1, 4, 30, 1000])
@pytest.mark.parametrize("spread", [0.0, 1.0, 10.0])
@pytest.mark.parametrize("shared", [0.0, 0.7, 1.0])
def test_each_bound_of_an_extreme_holds_however_the_pixels_err_together(count, spread, shared):
    rng = np.random.default_rng(0)
    calibration = Calibration.fit([np.abs(rng.normal(size=200_000))], from_truth=True)
    centre, (below, above) = spread * rng.normal(size=count), rng.uniform(0.5, 2, (2, count))
    errors = shared * rng.normal(size=(4000, 1)) + (1 - shared**2) ** 0.5 * rng.normal(size=(4000, count))
    scenes = centre + errors * np.where(errors > 0, above, below)
    marginals = Marginals(calibration, *map(torch.from_numpy, (centre, below, above)))
    (least, most), (lowest, highest) = marginals.extremes([0.05, 0.95], Identity()).numpy()
    outer = np.mean(scenes.max(1) > most), np.mean(scenes.min(1) < lowest)
    assert max(*outer, np.mean(scenes.max(1) < least), np.mean(scenes.min(1) > highest)) < 0.065
    if not shared:  # it is then hardly wider than it must be
        assert most - centre.max() < 1.25 * (np.quantile(scenes.max(1), 0.95) - centre.max())


def test_laplace_matches_the_dense_jacobian_of_the_last_layer():
    model = experiment("uq=laplace", "network.channels=2", "task.operator.blur.border=mirror").model
    method, member = model.method, model.method.members[0]
    measurement = Measurement(OBSERVED, 0.1, model.task.camera.solver(OBSERVED))
    member.scale_head.exit.weight.data.zero_()  # one variance for all pixels, so that their phases agree
    member.scale_head.exit.bias.data.zero_()
    method.fit([measurement], pixels=3 * OBSERVED.numel())

    def scene(weight):
        return torch.func.functional_call(
            member, {"mean_head.weight": weight}, (measurement,)
        ).scene.flatten()

    jacobian = torch.autograd.functional.jacobian(scene, member.mean_head.weight).flatten(1).double()
    precision = 3 * jacobian.T @ jacobian / (2 * 0.1**2) + torch.eye(jacobian.shape[1]) / 0.1**2
    expected = (jacobian @ precision.inverse() * jacobian).sum(1)
    found = method.moments(measurement, 1).weight_variance.detach().flatten()
    torch.testing.assert_close(found, expected.float(), rtol=0.01, atol=0)
