from functools import cache

import camera_files
import numpy as np
import pytest
from helpers import FORMAT_2, coverage, photograph, rmse, scene, shortfall
from scipy import ndimage

from bpinn import InputError, load_model, read_frames, restore
from bpinn.data.scenes import Look, synthetic_scene
from bpinn.models import tiling
from bpinn.thermography.cameras.signal import response_for

TRUTH = scene(120)
OBSERVED = photograph(TRUTH)
TOLD = FORMAT_2 / "told.safetensors"  # it infers no blur, which would differ from tile to tile
KNOWN = {"psf_sigma": 1.5, "noise": 0.1}


OTHER_CAMERAS = [(1, 2.5), (2, 0.7), (3, 0.7), (4, 0.7)]


@cache
def outcomes(scale, sigma):
    gains, coverages, warnings = [], [], []
    for seed in range(16):  # unseen scenes of the kind that it was calibrated on
        truth = synthetic_scene(120, np.random.default_rng((seed, 99, 99)), Look((0.015, 0.22))).astype(float)
        observed = photograph(truth, sigma, scale=scale, seed=seed)
        result = restore(observed, scale=scale, psf_sigma=sigma, noise=0.1)
        start = ndimage.zoom(observed, scale, mode="reflect", grid_mode=True)
        gains.append(20 * np.log10(rmse(start, truth) / rmse(result.mean, truth)))
        coverages.append(coverage(result, truth))
        warnings += result.record["warnings"]
    return np.mean(gains), np.mean(coverages), warnings


@pytest.mark.parametrize(("scale", "sigma"), [(1, 1.5), *OTHER_CAMERAS])
def test_the_shipped_model_sharpens_and_its_intervals_hold(scale, sigma):
    gain, held, _ = outcomes(scale, sigma)
    assert gain > 2 and 0.85 < held < 0.95


@pytest.mark.parametrize(("scale", "sigma"), [(1, 1.5), *OTHER_CAMERAS])
def test_right_physics_gets_no_warning(scale, sigma):
    assert outcomes(scale, sigma)[2] == []


def test_a_psf_file_is_convolved_not_correlated(tmp_path):
    kernel = np.eye(4) * [4, 3, 2, 1]
    np.savetxt(tmp_path / "psf.csv", kernel, delimiter=",")
    observed = ndimage.convolve(TRUTH, kernel / kernel.sum()) + np.random.default_rng(0).normal(
        0, 0.1, TRUTH.shape
    )
    assert rmse(restore(observed, psf=tmp_path / "psf.csv", noise=0.1).mean, TRUTH) < 0.5 * rmse(
        observed, TRUTH
    )


def test_units_levels_and_the_two_parts(monkeypatch):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")  # bfloat16 magnifies the rounding of a change of unit
    kelvin, wide = restore(OBSERVED, **KNOWN), restore(OBSERVED, level=0.99, **KNOWN)
    fahrenheit = restore(OBSERVED - 273.15, out_unit="F", **KNOWN)
    np.testing.assert_allclose(fahrenheit.upper, kelvin.upper * 1.8 - 459.67, atol=0.1)
    np.testing.assert_allclose(fahrenheit.std, kelvin.std * 1.8, rtol=0.06)
    np.testing.assert_allclose(np.hypot(kelvin.weight_std, kelvin.measurement_std), kelvin.std, rtol=1e-4)
    assert ((wide.lower < kelvin.lower) & (kelvin.lower < kelvin.mean) & (kelvin.upper < wide.upper)).all()


def test_std_follows_the_slope_of_the_response_but_stays_bounded():
    import torch

    from bpinn.physics import StefanBoltzmann
    from bpinn.uncertainty.marginals import std_in_kelvin

    response = StefanBoltzmann()
    signal = response.signal(torch.tensor([300.0, 600.0, 0.0], dtype=torch.float64))
    std = std_in_kelvin(response, signal, torch.tensor(0.1))
    np.testing.assert_allclose(std[:2], [0.1, 0.1 / 8], rtol=1e-4)
    assert std[2] < 30


def test_counts_are_restored_linearly_and_never_as_degrees():
    counts = np.rint(40 * (OBSERVED - 250)).astype(np.uint16)
    result, shifted = restore(counts), restore(counts + 9000)
    assert result.unit == result.record["physics"]["noise_unit"] == "counts"
    assert rmse(shifted.mean - 9000, result.mean) < 0.05 * result.std.mean()
    with pytest.raises(InputError, match="not degrees"):
        restore(counts, out_unit="C")


def test_a_flir_file_is_restored_in_its_raw_signal(tmp_path):
    import torch

    (tmp_path / "a.jpg").write_bytes(camera_files.flir_jpeg())
    (frame,) = read_frames(tmp_path / "a.jpg")
    signal = response_for(load_model(), frame)[0].signal(torch.from_numpy(camera_files.KELVIN)).numpy()
    assert np.corrcoef(signal.ravel(), camera_files.black_body(camera_files.KELVIN).ravel())[0, 1] > 1 - 1e-10


def test_a_smooth_flir_file_stays_as_it_is(tmp_path):
    (tmp_path / "a.jpg").write_bytes(camera_files.flir_jpeg())
    result = restore(tmp_path / "a.jpg", psf_sigma=0.5, noise=0.02)
    assert rmse(result.mean, camera_files.KELVIN - 273.15) < 0.1


def test_missing_pixels_are_filled_with_wider_intervals():
    missing = np.random.default_rng(0).random(OBSERVED.shape) < 0.005
    missing[40:52, 60:75] = True
    whole, holed = restore(OBSERVED, **KNOWN), restore(np.where(missing, np.nan, OBSERVED), **KNOWN)
    assert np.isfinite([holed.mean, holed.lower, holed.upper]).all()
    assert (holed.std > whole.std)[42:50, 62:73].all() and (holed.std / whole.std)[missing].mean() > 1.5
    assert coverage(holed, TRUTH, missing) > 0.8
    away = ~ndimage.binary_dilation(ndimage.binary_opening(missing), iterations=4)
    assert rmse(holed.mean[away], TRUTH[away]) < 1.15 * rmse(whole.mean[away], TRUTH[away])


@pytest.mark.parametrize(("scale", "sigma"), [(1, 1.5), (3, 0.7)])
def test_tiles_leave_no_seams(monkeypatch, scale, sigma):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    observed = photograph(scene(630)[:, :99], sigma, scale=scale)
    whole = restore(observed, TOLD, scale=scale, psf_sigma=sigma, noise=0.1)
    monkeypatch.setattr(tiling, "WHOLE_UP_TO", 100)
    monkeypatch.setattr(tiling, "TILE", 100)
    assert len(tiling.spans(len(observed), scale, 9, True)) > 1
    tiled = restore(observed, TOLD, scale=scale, psf_sigma=sigma, noise=0.1)
    assert np.abs((tiled.mean - whole.mean) / whole.std).max() < 0.1
    np.testing.assert_allclose(tiled.std, whole.std, rtol=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_tiles_keep_every_pixel_once(seed):
    size, scale, margin = np.random.default_rng(seed).integers(1, [9000, 5, 60])
    spans = tiling.spans(size, scale, margin, True)
    assert [pixel for span in spans for pixel in range(size)[span.read][span.in_tile(1)]] == list(range(size))


@pytest.mark.parametrize(
    ("physics", "warning"),
    [
        ({"psf_sigma": 3.0, "noise": 0.1}, "disagrees with the given PSF"),
        ({"psf_sigma": 1.5, "noise": 0.02}, "does not fit"),
        ({"psf_sigma": 0.2, "noise": 0.1}, "outside the 0.5 to 3"),
        ({"psf_sigma": 1.5, "noise": 0.9}, "outside the 0.02 to 0.5"),
    ],
)
def test_wrong_physics_is_warned_of(physics, warning):
    assert warning in " ".join(restore(OBSERVED, **physics).record["warnings"])


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (16, 16), (64, 64)])
def test_tiny_and_constant_frames(shape):
    np.testing.assert_allclose(restore(np.full(shape, 21.5)).mean, 21.5, atol=0.02)


def test_a_trained_model_uses_its_own_physics(sr_run):
    result = restore(OBSERVED, sr_run)
    assert result.mean.shape == (240, 240)
    assert result.record["physics"]["noise_source"] == "model"
    assert "another PSF" in restore(OBSERVED, sr_run, psf_sigma=1).record["warnings"][0]
    with pytest.raises(InputError, match="scale must be one of 2"):
        restore(OBSERVED, sr_run, scale=3)


@shortfall("the worst loses 2.4 dB")
def test_a_psf_that_is_a_third_too_wide_still_improves_real_scenes(samples):
    gains = []
    for path in sorted((samples / "scenes").glob("*.npy")):
        truth = np.load(path)[:160, :160].astype(float)
        result = restore(observed := photograph(truth), unit="K", psf_sigma=2, noise=0.1)
        gains.append(20 * np.log10(rmse(observed, truth) / rmse(result.mean, truth)))
    assert min(gains) > 0 and np.mean(gains) > 3


def test_real_scenes_gain_and_are_covered(samples):
    gains, coverages = [], []
    for path in sorted((samples / "scenes").glob("*.npy")):
        truth = np.load(path).astype(float)
        truth, observed = truth[8:-8, 8:-8], photograph(truth)[8:-8, 8:-8]
        result = restore(observed, unit="K", **KNOWN)
        gains.append(20 * np.log10(rmse(observed, truth) / rmse(result.mean, truth)))
        coverages.append(coverage(result, truth))
    assert min(gains) > 0
    assert np.mean(gains) > 6.02
    assert 0.85 < np.mean(coverages) < 0.95


def test_frames_side_by_side_come_out_as_they_do_in_turn(monkeypatch):
    import torch

    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    frames = np.array([photograph(scene(40, seed), seed=seed) for seed in range(9)])
    together = restore(frames, keep_defects=True)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)
    np.testing.assert_allclose(together.upper, restore(frames, keep_defects=True).upper, atol=1e-4)


@pytest.mark.parametrize("sigma", [1.5, 1.6, 1.8])
def test_a_still_scene_shows_no_event_whatever_psf_is_given(sigma):
    frames = np.array([photograph(TRUTH[:64, :64], seed=seed) for seed in range(5)])
    errors = (restore(frames, psf_sigma=sigma).mean - TRUTH[:64, :64]).std((1, 2))
    assert errors.max() < 1.1 * errors.min()


@shortfall("it varies by 5.9 K")
def test_a_still_spot_on_a_plain_wall_shows_no_event():
    spot = np.zeros((120, 120))
    spot[20, 25] = 40
    frames = (
        295 + ndimage.gaussian_filter(spot, 0.55) + np.random.default_rng(0).normal(0, 0.05, (12, 120, 120))
    )
    peaks = restore(frames).mean[:, 20, 25]
    assert np.ptp(peaks) < 0.8 and peaks.min() > frames[:, 20, 25].min() - 0.25


@pytest.mark.parametrize("physics", [{}, KNOWN, {"psf_sigma": 3.0}, {"noise": 0.1, "scale": 2}])
def test_a_clean_frame_gets_the_models_own_result_from_one_look_at_its_camera(physics, monkeypatch):
    import torch

    monkeypatch.setenv("BPINN_PRECISION", "fp32")  # bfloat16 magnifies a difference in the last digit
    model, looks = load_model(), []
    own = model.predict(torch.from_numpy(OBSERVED)[None, None], **physics)
    model.method.members[0].reader.edges.register_forward_hook(
        lambda _, inputs, __: looks.append(inputs[0].shape[-2:])
    )
    np.testing.assert_allclose(restore(OBSERVED, model, unit="K", **physics).mean, own.mean[0, 0], atol=1e-4)
    assert looks.count(OBSERVED.shape) == 1
