"""The shipped blind model, on cameras that are simulated here without the project's physics."""

import numpy as np
import pytest
from helpers import FORMAT_2, coverage, photograph, rmse, scene
from scipy import ndimage

from bpinn import restore
from bpinn.data.scenes import Look, synthetic_scene
from bpinn.models import tiling
from bpinn.thermography.examples.frames import example_frame, example_scene

TRUTHS = [scene(128, seed) for seed in range(5)]
DISC = np.hypot(*np.indices((9, 9)) - 4) <= 3.2
TAIL = np.pad(np.exp(-np.arange(9) / 2), (8, 0))
TAIL = ndimage.shift(TAIL, 8 - ndimage.center_of_mass(TAIL)[0], order=1, mode="grid-constant")[None]


def through(truth, kernel, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 0.06, truth.shape) + rng.normal(0, 0.03, truth.shape[1])
    return ndimage.convolve(truth, kernel / kernel.sum()) + noise


def gain(result, observed, truth):
    return 20 * np.log10(rmse(observed, truth) / rmse(result.mean, truth))


def restored_through(kernel, truths):
    frames = [(truth, through(truth, kernel, seed)) for seed, truth in enumerate(truths)]
    return [(restore(observed), observed, truth) for truth, observed in frames]


@pytest.mark.parametrize(("kernel", "least"), [(DISC, 3.0), (TAIL, 1.5)])
def test_unknown_cameras_are_undone_and_covered(kernel, least):
    results = restored_through(kernel, TRUTHS)
    assert np.median([gain(*result) for result in results]) > least
    assert np.mean([coverage(result, truth) for result, _, truth in results]) > 0.83


def test_sharp_scenes_in_focus_are_left_alone():
    look = Look(softness=(0.2, 0.45), soft_layers=0)
    truths = [synthetic_scene(128, np.random.default_rng(seed), look).astype(float) for seed in range(9)]
    assert np.median([gain(*result) for result in restored_through(np.ones((1, 1)), truths)]) > -1


def test_soft_scenes_in_focus_may_be_sharpened_but_stay_covered():
    results = restored_through(np.ones((1, 1)), TRUTHS)
    assert np.mean([coverage(result, truth) for result, _, truth in results]) > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_built_scenes_are_seeded_and_in_range(seed):
    built, again, plain = (
        synthetic_scene(96, np.random.default_rng(seed), Look(built=share)) for share in (1, 1, 0)
    )
    np.testing.assert_array_equal(built, again)
    assert built.shape == plain.shape and 215 <= built.min() < built.max() <= 750
    assert rmse(built, plain) > 0.1


@pytest.mark.parametrize(("sigma", "noise"), [(1.0, 0.04), (1.5, 0.1), (2.5, 0.1)])
def test_blur_and_noise_are_reported(sigma, noise):
    records = [restore(photograph(truth, sigma, noise)).record for truth in TRUTHS]
    found = np.median([(record["physics"]["psf_sigma"], record["physics"]["noise"]) for record in records], 0)
    assert found == pytest.approx((sigma, noise), rel=0.2)
    physics = records[0]["physics"]
    assert (physics["psf_source"], physics["noise_source"]) == ("estimated", "estimated")
    assert records[0]["interval"]["calibration"] == "approximate"


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_super_resolution(scale):
    gains = []
    for truth in (scene(192, seed) for seed in range(3)):
        observed = photograph(truth, 0.6, scale=scale)
        start = ndimage.zoom(observed, scale, mode="reflect", grid_mode=True)
        gains.append(gain(restore(observed, scale=scale), start, truth))
    assert np.mean(gains) > 1.5


def test_stripes_are_removed():
    stripes = np.random.default_rng(1).normal(0, 0.15, 128)
    plain, striped = (restore(photograph(TRUTHS[0]) + offsets) for offsets in (0, stripes))
    assert np.diff((striped.mean - plain.mean).mean(0)).std() < np.diff(stripes).std() / 3
    assert "stripes were" in " ".join(striped.record["assumptions"])
    assert "stripes were" not in " ".join(plain.record["assumptions"])


def test_stripes_can_be_kept():
    stripes = np.random.default_rng(1).normal(0, 0.15, 128)
    result = restore(300 + stripes + np.random.default_rng(2).normal(0, 0.03, (128, 128)), keep_stripes=True)
    assert np.corrcoef(result.mean.mean(0), stripes)[0, 1] > 0.8 and result.mean.mean(0).std() > 0.1
    assert "stripes were" not in " ".join(result.record["assumptions"])


@pytest.mark.parametrize(("height", "width"), [(0.3, 1), (0.3, 2), (1, 1), (1, 2)])
def test_a_faint_upright_pipe_is_kept_or_covered(height, width):
    truth = 295 + np.indices((96, 128))[0] / 100
    truth[:, 60 : 60 + width] += height
    result = restore(frame := photograph(truth, 0.6, 0.05))
    assert result.upper[:, 60].mean() > frame[:, 60].mean()
    assert width == 1 or coverage(result, truth, np.s_[:, 60:62]) > 0.7  # blur hides a third of a thinner one


@pytest.mark.parametrize(("width", "scale"), [(7, 1), (7, 2), (15, 1), (15, 2)])
def test_a_warm_patch_on_a_plain_wall_is_not_made_hotter(width, scale):
    down, across = np.indices((96 * scale,) * 2) / scale
    truth = 293 + across / 50 + 11 * np.exp(-((down - 40) ** 2 + (across - 50) ** 2) / (2 * width**2))
    result = restore(photograph(truth, 0, 0.06, scale), scale=scale)
    assert result.mean.max() == pytest.approx(truth.max(), abs=0.25)
    assert coverage(result, truth, truth > 300) > 0.9


def test_a_rough_psf_gives_intervals_that_hold_as_well_as_none():
    observed = photograph(TRUTHS[0], 1.5)
    rough, blind = restore(observed, psf_sigma=1.3), restore(observed)
    assert rough.record["interval"]["calibration"] == "approximate"
    assert coverage(rough, TRUTHS[0]) > coverage(blind, TRUTHS[0]) - 0.03


@pytest.mark.parametrize("sigma", [2.5, 3.0, 8.0])
def test_a_wrong_psf_is_outweighed(sigma):
    observed = photograph(TRUTHS[0], 1.5)
    result = restore(observed, psf_sigma=sigma)
    assert rmse(result.mean, TRUTHS[0]) < 1.1 * rmse(restore(observed).mean, TRUTHS[0])
    assert coverage(result, TRUTHS[0]) > 0.85
    assert "the frame disagrees with the given PSF" in " ".join(result.record["warnings"])
    assert result.record["physics"]["psf_fit"]["exact"] < 0.1


def test_a_psf_that_is_far_too_narrow_is_warned_of_and_still_covered():
    result = restore(photograph(TRUTHS[0], 1.5), psf_sigma=0.5, noise=0.1)
    assert "the frame disagrees with the given PSF" in " ".join(result.record["warnings"])
    assert result.record["interval"]["calibration"] == "approximate"
    assert coverage(result, TRUTHS[0]) > 0.85


def test_a_rough_psf_does_not_ring():
    for truth in TRUTHS:
        observed = through(truth, DISC)
        assert gain(restore(observed, psf_sigma=1.7), observed, truth) > 1


def test_a_right_psf_is_believed_without_its_noise_and_a_wrong_noise_is_not():
    observed = photograph(TRUTHS[0])
    alone, noisy, right = (restore(observed, psf_sigma=1.5, noise=noise) for noise in (None, 0.01, 0.1))
    assert (alone.record["physics"]["psf_source"], alone.record["warnings"]) == ("given", [])
    assert rmse(noisy.mean, TRUTHS[0]) < 1.02 * rmse(right.mean, TRUTHS[0])
    assert "the frame disagrees with the given noise" in noisy.record["warnings"][0]


def test_a_users_model_for_many_cameras_gets_its_physics_from_the_frame():
    own, observed = FORMAT_2 / "told.safetensors", photograph(TRUTHS[0])
    result = restore(observed, own)
    assert result.record["model"].startswith(str(own))
    assert result.record["physics"]["psf_source"] == "estimated"
    assert gain(result, observed, TRUTHS[0]) > 2
    assert coverage(result, TRUTHS[0]) > 0.85


def test_tiles_that_infer_their_own_cameras_leave_no_seam(monkeypatch):
    truth = scene(420)[:, :112]
    observed = photograph(truth)
    whole = restore(observed)
    monkeypatch.setattr(tiling, "WHOLE_UP_TO", 200)
    monkeypatch.setattr(tiling, "TILE", 210)
    tiled = restore(observed)
    assert rmse(tiled.mean, truth) < 1.15 * rmse(whole.mean, truth)
    jumps = np.abs(np.diff((tiled.mean - whole.mean) / whole.std, axis=0)).mean(1)
    assert jumps[tiling.spans(420, 1, 0, True)[0].kept.stop - 1] < 2 * np.quantile(jumps, 0.75)


def test_the_example_is_refocused():
    truth = example_scene()
    observed = example_frame(truth, 0)
    result = restore(observed)
    assert gain(result, observed, truth) > 3
    assert result.record["warnings"] == []
