from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import experiment, read_json, train
from scipy import signal

from bpinn import InputError, restore
from bpinn.bayes.camera_losses import camera_terms, hidden_data_term
from bpinn.data import given_psfs
from bpinn.data.batches import Record, scaled
from bpinn.networks.blind.kernel_head import KernelHead
from bpinn.networks.blind.measurement import BlindMeasurement
from bpinn.physics import psf, transfer
from bpinn.physics.camera import BLIND_MARGIN
from bpinn.physics.camera_prior import OPTICS


@pytest.fixture(scope="module")
def blind():
    return experiment("task=blind", "network=refocus", "network.channels=8")


@pytest.mark.parametrize("shape", [(1, 1), (5, 2), (17, 30), (161, 33)])
@pytest.mark.parametrize("scale", [1, 3])
def test_any_frame_size(blind, shape, scale):
    posterior = blind.model.predict(300 + torch.randn(1, 1, *shape), scale=scale)
    prediction, camera = posterior.prediction, posterior.found
    assert prediction.mean.shape == (1, 1, shape[0] * scale, shape[1] * scale)
    assert all(image.isfinite().all() for image in (*prediction, camera.sigmas))


def test_gain_and_offset_do_not_matter(monkeypatch):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    model = experiment("task=blind", "network=refocus", "network.channels=8", "response=identity").model
    observed = torch.randn(1, 1, 40, 48).cumsum(-1)
    plain, counts = model.predict(observed), model.predict(300 * observed + 7000)
    torch.testing.assert_close((counts.mean - 7000) / 300, plain.mean, atol=2e-3, rtol=0)
    torch.testing.assert_close(counts.raw_std / 300, plain.raw_std, atol=0, rtol=2e-3)
    assert counts.noise == pytest.approx(300 * plain.noise, rel=1e-3)


def test_each_image_has_its_own_camera_and_the_network_is_told_none(blind):
    batch = blind.data.step(0).batches[0][0]
    assert len({camera.noise.level for camera in batch.hidden.cameras}) == len(batch.observed)
    assert batch.camera.operator.margin == 0
    assert batch.camera.noise == blind.data.task.camera.noise


@pytest.mark.parametrize("step", range(6))
def test_labels_scenes_and_observations_line_up(step):
    built = experiment("task=blind", "noise=stripes", "data.source.size=72", "task.blind.scales=[1,2,3]")
    batch = built.data.step(step).batches[0][0]
    truth = batch.hidden.scenes[..., *scaled(batch.hidden.window, batch.camera.operator.scale, BLIND_MARGIN)]
    torch.testing.assert_close(batch.camera.response.signal(batch.label), truth)
    assert float(hidden_data_term(batch, truth)) == pytest.approx(0, abs=0.1)  # the log of a unit misfit


@pytest.mark.parametrize("step", range(3))
def test_finely_traced_images_and_exact_psfs_line_up_with_their_labels(step, monkeypatch):
    monkeypatch.setattr(given_psfs, "STATED_SHARES", (1, 1, 1))
    shares = [
        f"task.blind.{key}={value}" for key, value in {"told": 1, "traced_finely": 1, "flawed": 0}.items()
    ]
    shares += ["task.blind.fits=[1,0,0]", "task.blind.scales=[1]", "task.blind.noise_kelvin=[0.001,0.001]"]
    batch = (
        experiment("task=mixed", "data.source.size=112", "data.crop=48", *shares)
        .data.step(step)
        .batches[0][0]
    )
    hidden = batch.hidden
    truth = hidden.scenes[..., BLIND_MARGIN:-BLIND_MARGIN, BLIND_MARGIN:-BLIND_MARGIN]
    torch.testing.assert_close(batch.camera.response.signal(batch.label), truth[..., *hidden.window])
    for scene, sharp, view, kernel in zip(
        hidden.scenes, truth, hidden.view, hidden.prior.kernels, strict=True
    ):
        explained = signal.convolve2d(scene[0], kernel, "valid")
        assert np.std(explained - view[0].numpy()) <= 0.35 * float((sharp - view).std()) + 0.01


@pytest.mark.parametrize("is_a_bar", [False, True])
def test_the_psf_term_is_least_at_the_true_kernel(is_a_bar):
    """All of an upright bar's frequencies are those of stripes."""
    only = [f"task.blind.optics.{kind}=0" for kind in ("in_focus", "soft", "defocused", "motion")]
    fixed = ("task.blind.gaussian_sigma=[1.5,1.5]", "task.blind.scales=[1]", "noise=stripes")
    built = experiment("task=blind", "data.source.size=64", *only, *fixed)
    if is_a_bar:
        bar = np.full_like(built.data.records["train"][0].scene, 295)
        bar[:, 40:47] = 330
        built.data.records["train"] = [Record(scene=bar, label=bar)]
    batch = built.data.step(0).batches[0][0]
    measurement = BlindMeasurement(batch.hidden.view, 1, batch.hidden.window)
    inferred = measurement.read_by(built.model.method.members[0].reader)

    def term(sigma):
        kernel = torch.from_numpy(psf.gaussian(sigma)).float()
        kernels = torch.nn.functional.pad(kernel, (12 - len(kernel) // 2,) * 4).expand_as(
            inferred.camera.kernels
        )
        inferred.camera = replace(inferred.camera, kernels=kernels, own_kernels=kernels)
        return camera_terms(batch, inferred)["psf"]

    assert min((1.2, 1.35, 1.5, 1.65, 1.8), key=term) == 1.5 and term(1.5) < term(1.8) - 1


def test_inferred_kernels_keep_the_level_and_the_place():
    torch.manual_seed(0)
    head = KernelHead(4)
    torch.nn.init.normal_(head.bending.weight)
    kernels, offsets = head(torch.randn(20, 4)).detach(), torch.arange(25.0) - 12
    np.testing.assert_allclose(kernels.sum((1, 2)), 1, atol=1e-5)
    assert max((kernels.sum(axis) @ offsets).abs().max() for axis in (1, 2)) < 0.05


def test_the_prior_is_wide(blind):
    rng, task = np.random.default_rng(0), blind.model.task
    cameras = [task.draw_hidden_camera(rng, task.blind.draw_optics(rng), 1) for _ in range(200)]
    first_steps = [camera.operator.steps[0] for camera in cameras]
    assert {type(step).__name__ for step in first_steps} == {
        "Downsample",
        "Lens",
        "VaryingBlur",
        "Smear",
        "Blur",
    }
    assert {step.pattern[1] for step in first_steps if hasattr(step, "pattern")} == {
        "tilt",
        "radial",
        "depth",
    }
    for setting, unused in (("smoothing", 0), ("sharpening", 0), ("enlarging", 1)):
        assert any(getattr(camera.noise.firmware, setting) != unused for camera in cameras)


@pytest.mark.parametrize("kind", OPTICS)
@pytest.mark.parametrize(("cutoff", "defocus"), [(0.4, 8.0), (3.0, 0.1)])
def test_every_camera_at_the_limits_of_a_prior_can_be_built(blind, kind, cutoff, defocus):
    limits = {"cutoff": [cutoff] * 2, "defocus": [defocus] * 2, "fine_blur": 0.0}
    prior, rng = replace(blind.model.task.blind, optics={kind: 1.0}, **limits), np.random.default_rng(0)
    for scale, fineness in (1, 1), (1, 2), (4, 1):
        operator = prior.draw(
            blind.model.task.camera, rng, prior.draw_optics(rng), scale, fineness, True
        ).operator
        assert operator.scale == scale * fineness
        assert transfer.kernel(transfer.of_camera(operator)).sum() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("uq", ["mc_dropout", "variational", "ensemble", "heteroscedastic"])
def test_a_blind_run_restores_and_reports_its_camera(tmp_path, uq):
    run = train(tmp_path, "task=blind", f"uq={uq}", "network.channels=8")
    result = restore(300 + np.random.default_rng(0).normal(size=(20, 24)), run, scale=2, psf_sigma=1)
    assert (result.lower < result.upper).all()
    assert result.record["physics"]["psf_source"] == "estimated"
    assert "the given one was not used" in result.record["warnings"][0]
    assert "uncertainty" in read_json(run / "metrics.json")["test"]


def test_init_needs_a_model_of_the_tasks_kind(sr_run):
    assert experiment("task=blind", "init=shipped").config["network"]["name"] == "refocus"
    assert experiment("init=shipped").config["network"]["name"] == "refocus"
    with pytest.raises(InputError, match="needs one that is blind"):
        experiment("task=blind", f"init={sr_run}")
