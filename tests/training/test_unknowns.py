"""Numbers of the physics, the noise and the priors that a run has to find."""

import csv

import numpy as np
import pytest
import torch
from helpers import NO_DRAWS, dense, experiment, photograph, read_json, same_weights, scene, train
from scipy import ndimage, special, stats
from torch import nn

import bpinn
from bpinn.physics import Blur, Operator

WIDTH = {"key": "task.operator.blur.width", "between": [0.5, 2.5]}
NOISE = {"key": "task.noise_kelvin", "between": [0.02, 2]}
WHOLE = {"validation": 0, "calibration": 0, "test": 0}


def as_override(**unknowns):
    return "++unknowns=" + str(unknowns).replace("'", "").replace(" ", "")


def found(data, **settings):
    module = bpinn.BPINNModule(data, "cnn", **settings)
    module.find_unknowns(data)
    return module.model.unknowns, module.hierarchy.warnings()


@pytest.mark.parametrize(("prior", "border"), [("gaussian", "open"), ("smoothness", "mirror")])
def test_the_noise_and_a_priors_variance_have_the_posterior_of_the_exact_evidence(prior, border):
    rng, blur = np.random.default_rng(0), Blur("gaussian", 0.8, border=border)
    matrix, steps = dense(blur, (16, 16)), np.diff(np.eye(16), axis=0)
    laplacian = np.kron(steps.T @ steps, np.eye(16)) + np.kron(np.eye(16), steps.T @ steps)
    scenes = np.eye(matrix.shape[1]) if prior == "gaussian" else np.linalg.pinv(laplacian, 1e-9)
    # Neither prior says anything of the mean, which the last term leaves free.
    powers, modes = np.linalg.eigh(matrix @ scenes @ matrix.T + 1e4)
    frames = rng.normal(size=(3, 255)) * np.sqrt(4 * powers[:-1] + 0.3**2) @ modes[:, :-1].T
    variances, noises = np.geomspace(1, 16, 300), np.geomspace(0.1, 1, 300)
    spread = variances[:, None, None] * powers[:-1] + noises[:, None] ** 2
    exact = special.softmax(
        -(((frames @ modes[:, :-1]) ** 2).sum(0) / spread + 3 * np.log(spread)).sum(2) / 2
    )

    unknowns = {"variance": {"key": f"prior.{prior}.variance", "between": [0.1, 100]}, "noise": NOISE}
    observations = 300 + frames.reshape(3, 16, 16)
    data = bpinn.ThermalDataModule(
        blur, observations=observations, response="identity", unknowns=unknowns, **WHOLE
    )
    posteriors, warnings = found(data, prior=prior)
    for name, values, chances in (("variance", variances, exact.sum(1)), ("noise", noises, exact.sum(0))):
        lower, upper = np.interp([0.05, 0.95], chances.cumsum() - chances / 2, values)
        expected = {"mean": values @ chances, "lower": lower, "upper": upper}
        assert posteriors[name] == pytest.approx(expected, abs=0.05 * (upper - lower))
    assert not warnings


def test_a_diffusivitys_interval_holds():
    unknowns, intervals = {"alpha": {"key": "task.before.heat.diffusivity_mm2_s", "between": [0.05, 1]}}, []
    for seed in range(20):
        rng, earlier = np.random.default_rng(seed), np.array([scene(48, 2 * seed + n) for n in range(2)])
        later = ndimage.gaussian_filter(earlier, (2 * 0.3 * 4) ** 0.5, axes=(1, 2)) + rng.normal(
            0, 0.1, earlier.shape
        )
        physics = {"before": {"heat": {"seconds": 4, "heat_transfer_w_m2_k": 0}}, "response": "identity"}
        data = bpinn.ThermalDataModule(
            truths=earlier, observations=later, unknowns=unknowns, **physics, **WHOLE
        )
        intervals.append(list(found(data)[0]["alpha"].values()))
    means, lowers, uppers = np.array(intervals).T
    assert ((lowers <= 0.3) & (uppers >= 0.3)).sum() >= 15
    assert np.abs(means / 0.3 - 1).max() < 0.05 and (uppers / lowers).max() < 1.1


def test_without_truths_the_noise_is_found_and_the_width_stays_open():
    frames = [photograph(scene(64, seed), 1.5, 0.2, seed=seed) for seed in range(4)]
    unknowns = {"width": WIDTH, "noise": NOISE}
    posteriors, warnings = found(
        bpinn.ThermalDataModule(Blur(), observations=frames, unknowns=unknowns, **WHOLE)
    )
    assert posteriors["noise"]["mean"] == pytest.approx(0.2, rel=0.05)
    assert posteriors["width"]["lower"] < 0.6 and posteriors["width"]["upper"] > 2.2
    assert len(warnings) == 1 and "width: these data cannot tell" in warnings[0]


def test_a_named_prior_is_what_remains_where_the_data_say_nothing():
    law = {"name": "norm", "loc": 1.2, "scale": 0.1}
    frames, unknowns = [photograph(scene(32))], {"width": WIDTH | {"prior": law}}
    posteriors, _ = found(bpinn.ThermalDataModule(Blur(), observations=frames, unknowns=unknowns, **WHOLE))
    assert list(posteriors["width"].values()) == pytest.approx(
        [1.2, *stats.norm(1.2, 0.1).interval(0.9)], abs=1e-3
    )


def test_a_run_trains_with_what_it_found_and_keeps_it(tmp_path):
    for side in ("sharp", "soft"):
        (tmp_path / side).mkdir()
    for seed in range(8):
        np.save(tmp_path / f"sharp/{seed}.npy", truth := scene(48, seed))
        np.save(tmp_path / f"soft/{seed}.npy", photograph(truth, 1.1, 0.2, seed=seed))
    folders = f"data.source.truths={tmp_path}/sharp", f"data.source.observations={tmp_path}/soft"
    run = train(tmp_path / "run", "data=folder", *folders, as_override(width=WIDTH, noise=NOISE), NO_DRAWS)
    metrics, model = read_json(run / "metrics.json"), bpinn.load_model(run)
    assert [one["mean"] for one in metrics["unknowns"].values()] == pytest.approx([1.1, 0.2], rel=0.04)
    assert not metrics["warnings"] and model.unknowns == metrics["unknowns"]
    with (run / "history.csv").open() as history:
        assert float(next(csv.DictReader(history))["unknowns/width/mean"]) == pytest.approx(1.1, rel=0.04)
    physics = bpinn.restore(photograph(scene(32), 1.1, 0.2), model).record["physics"]
    assert (
        physics["operator"]["blur"]["width"] == pytest.approx(1.1, rel=0.04)
        and physics["unknowns"] == model.unknowns
    )


def test_a_prior_on_the_weights_follows_them_and_resumes_exactly(tmp_path, monkeypatch):
    gamma = as_override(gamma={"key": "prior.weights.gamma", "between": [0.01, 10000]})
    settings = "prior=weights", "network=cnn", "network.channels=8", "uq=none", gamma
    whole = train(tmp_path / "whole", *settings)
    model = bpinn.load_model(whole)
    weights = torch.cat([x.flatten() for x in model.state_dict().values()])
    assert model.unknowns["gamma"]["mean"] == pytest.approx(0.5 / float(weights.square().mean()), rel=0.2)

    def failing(self, step):
        assert step.index < 3
        return terms(self, step)

    terms = bpinn.BPINNModule.terms
    with monkeypatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(bpinn.BPINNModule, "terms", failing)
        train(tmp_path / "cut", *settings)
    assert same_weights(whole, train(tmp_path / "cut", *settings))


def test_unknowns_of_each_image_reach_the_record_beside_those_of_the_data_set(tmp_path):
    unknowns = as_override(width=WIDTH, noise=NOISE | {"between": [0.02, 0.2], "per": "image"})
    run = train(tmp_path, unknowns, "network.channels=8", NO_DRAWS)
    found = bpinn.restore(photograph(scene(32)), run).record["physics"]["unknowns"]
    assert found["width"]["mean"] == pytest.approx(1.5, rel=0.03)
    assert 0.02 < found["noise"]["lower"] < found["noise"]["mean"] < found["noise"]["upper"] < 0.2
    assert "coverage" in read_json(run / "metrics.json")["test"]["unknown_noise"]


class Fading(Operator):
    def __init__(self, gain=1.0):
        super().__init__()
        self.gain = nn.Parameter(torch.tensor(gain))

    def forward(self, scene):
        return self.gain * scene


def test_an_operators_parameter_is_found_or_refused():
    with pytest.raises(bpinn.InputError, match=r"Fading\.gain is a parameter that nothing would train"):
        bpinn.ThermalDataModule(Fading())
    truths, unknowns = (
        np.array([scene(32)]),
        {"gain": {"key": "task.operator.fading.gain", "between": [0.5, 2]}},
    )
    frames = 0.8 * truths + np.random.default_rng(0).normal(0, 0.1, truths.shape)
    data = bpinn.ThermalDataModule(
        Fading(), truths=truths, observations=frames, response="identity", unknowns=unknowns, **WHOLE
    )
    assert found(data)[0]["gain"]["mean"] == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize(
    ("unknown", "message"),
    [
        (WIDTH | {"key": "task.operator.lens.width"}, "has no lens"),
        (WIDTH | {"key": "task.operator.blur.wide"}, "wide is not a setting"),
        (WIDTH | {"key": "task.operator.blur.psf"}, "psf"),
        (WIDTH | {"key": "network.channels"}, "key must be"),
        (WIDTH | {"between": [2, 1]}, r"unknowns\.x\.between must be"),
        (WIDTH | {"between": [1, 99]}, "width must be"),
        (WIDTH | {"prior": "jeffreys"}, "scipy.stats"),
        ({"key": "prior.tv.scale_kelvin", "between": [1, 2]}, "has no tv"),
    ],
)
def test_a_wrong_unknown_is_named(unknown, message):
    with pytest.raises(bpinn.InputError, match=message):
        experiment(as_override(x=unknown))
