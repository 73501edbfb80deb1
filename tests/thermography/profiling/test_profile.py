"""Profiles of cameras that are simulated here, whose MTF has a closed form."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import tifffile
import yaml
from helpers import coverage, photograph, read_json, rmse, scene, shortfall
from PIL import Image
from scipy import ndimage, optimize, stats

from bpinn import InputError, Profile, profile, restore
from bpinn.physics.given import GivenPhysics
from bpinn.physics.transfer import of_psf

FINE = 6


def target(shape="disc", contrast=200.0):
    down, across = (np.indices((72 * FINE,) * 2) + 0.5) / FINE - 36
    u, v = 0.99 * down + 0.14 * across, 0.99 * across - 0.14 * down
    return (
        1000
        + u / 5
        + contrast * (np.hypot(u, v) < 22 if shape == "disc" else np.maximum(abs(u), abs(v)) < 22)
    )


def shoot(light, sigma, frames=8, sharpening=0.0, noise=1.0):
    rng = np.random.default_rng(0)
    clean = ndimage.gaussian_filter(light, FINE * np.array(sigma)).reshape(72, FINE, 72, FINE).mean((1, 3))
    shots = clean + noise * (rng.normal(size=(frames, 72, 72)) + 0.5 * rng.normal(size=(frames, 1, 72)))
    return shots + sharpening * (shots - ndimage.gaussian_filter(shots, (0, 1, 1)))


@cache
def profiled(sigma, shape="disc", sharpening=0.0):
    return profile(shoot(target(shape), sigma, sharpening=sharpening), unit="counts")


@pytest.mark.parametrize(
    ("sigma", "shape", "sharpening"), [(0.4, "square", 0), (1.5, "disc", 0), (0.7, "disc", 0.6)]
)
def test_mtf50_is_that_of_the_closed_form(sigma, shape, sharpening):
    def mtf(frequency):
        spread = np.exp(-2 * (np.pi * frequency) ** 2)
        return spread ** (sigma**2) * np.sinc(frequency) * (1 + sharpening * (1 - spread))

    found, true = profiled(sigma, shape, sharpening), optimize.brentq(lambda f: mtf(f) - 0.5, 0.01, 0.7)
    assert found.mtf50 == pytest.approx(true, rel=0.03)
    assert abs(found.mtf50 - true) < 4 * found.mtf50_std < 0.1 * true
    assert (found.psf.min() < -0.02 * found.psf.max()) == bool(sharpening) and found.is_precise


def test_the_smallest_spot_of_a_gaussian():
    spread = np.hypot(1.5, 12**-0.5)
    # The share of a Gaussian in a disc whose centre is on the pixel's corner.
    expected = {
        share: 2 * spread * stats.ncx2.ppf(share / 100, 2, 0.5 / spread**2) ** 0.5 for share in (90, 95)
    }
    assert profiled(1.5).smallest_spot == pytest.approx(expected, rel=0.08)


def test_the_smallest_spot_reads_its_share_even_on_a_pixels_corner():
    diameter = profiled(0.4, "square", 0).smallest_spot[90]
    disc = np.hypot(*((np.indices((72 * FINE,) * 2) + 0.5) / FINE - 36)) < diameter / 2
    assert 0.87 < shoot(1.0 * disc, 0.4, frames=1, noise=0).max() < 0.95


def test_a_recording_gives_the_noise_and_the_dead_pixels():
    frames = shoot(target(), 1.0, frames=24) + np.random.default_rng(1).normal(0, 0.7, (72, 72))
    frames[:, 5, 9], frames[:, 36, 36] = 400, frames[:, 36, 36] + 90
    found = profile(frames, unit="counts")
    assert found.noise == pytest.approx(
        {"temporal": 1, "columns": 0.5, "rows": 0, "fixed_pattern": 0.7}, abs=0.08
    )
    assert found.dead_pixels == [[5, 9], [36, 36]]
    record = restore(frames[0], unit="counts", camera=found).record
    assert (record["defects"]["pixels"], record["suspects"]["count"]) == (found.dead_pixels, 0)


@pytest.mark.parametrize(
    ("frames", "named"),
    [
        (lambda: shoot(target(contrast=0), 1), "no sharp edge"),
        (lambda: shoot(target(contrast=14), 1, frames=1), "contrast"),
        (lambda: shoot(target(), 1).clip(None, 1150), "is saturated"),
        (lambda: np.array([np.roll(one, n % 3, 1) for n, one in enumerate(shoot(target(), 1))]), "is shaken"),
        (lambda: shoot(target("square"), (0.6, 2.5), frames=1), "is shaken"),
        (lambda: np.ones((8, 8)), "too small"),
    ],
)
def test_a_shot_that_will_not_do_is_refused(tmp_path, frames, named):
    with pytest.raises(InputError, match=named):
        profile(frames(), unit="counts", out=tmp_path / "camera.yaml")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_a_profile_that_restores_better_than_none(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("mug.tif", shoot(target(), 1.5).round().astype(np.uint16), photometric="minisblack")
    code, printed = cli("profile", "mug.tif")
    assert code == 0 and "NETD" in printed and Image.open("camera.png").width > 500
    assert yaml.safe_load((tmp_path / "camera.yaml").read_text())["mtf50"] == pytest.approx(0.123, abs=0.004)
    np.save("a.npy", observed := photograph(truth := scene(96, 2)))
    assert cli("restore", "a.npy", "--camera", "camera.yaml", "--out", ".")[0] == 0
    assert read_json(tmp_path / "a.json")["physics"]["profile"]["use"] == "as measured"
    assert rmse(tifffile.imread("a_mean.tif"), truth) < rmse(restore(observed).mean, truth)
    assert cli("profile", "mug.tif")[0] == 1


def test_a_profile_lowers_the_error_by_three_percent():
    observed = photograph(truth := scene(96, 2))
    assert rmse(restore(observed, camera=profiled(1.5)).mean, truth) < 0.97 * rmse(
        restore(observed).mean, truth
    )


@pytest.mark.parametrize(
    ("own", "sigma"), [pytest.param(1.5, 0.4, marks=shortfall("it costs 2.1 dB")), (0.4, 2.0)]
)
def test_another_cameras_profile_does_about_as_well_as_none(own, sigma):
    observed = photograph(truth := scene(96, 1), sigma)
    result = restore(observed, camera=profiled(own, "disc" if own > 1 else "square", 0))
    assert "the frame disagrees with the profile" in result.record["warnings"][0]
    assert (
        rmse(result.mean, truth) < 1.06 * rmse(restore(observed).mean, truth)
        and coverage(result, truth) > 0.8
    )


def test_a_profile_from_before_a_loss_of_focus_does_not_hold_the_result_back():
    truth = 1000 + 8 * (scene(72, 1) - 295)
    (frame,) = shoot(np.kron(truth, np.ones((FINE, FINE))), 1.6, 1)
    result = restore(frame, unit="counts", camera=profiled(0.7, "disc", 0))
    assert "the frame disagrees with the profile" in result.record["warnings"][0]
    assert rmse(result.mean, truth) < 1.02 * rmse(restore(frame, unit="counts").mean, truth)


def test_a_profile_says_that_it_cannot_follow_a_turned_frame():
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 8), (0.5, 1.8))
    camera = replace(profiled(1.5), psf=psf, fineness=1, frame_size=[96, 72])
    truth = scene(96, 1)[:72]
    turned = np.rot90(ndimage.convolve(truth, psf) + np.random.default_rng(0).normal(0, 0.05, truth.shape))
    result = restore(turned, camera=camera)
    assert "the frame was turned" in " ".join(result.record["warnings"])
    assert coverage(result, np.rot90(truth)) > 0.8
    assert rmse(result.mean, np.rot90(truth)) < rmse(turned, np.rot90(truth))


@cache
def after_a_change_of_firmware(then, now):
    truth = 1000 + 8 * (scene(72, 1) - 295)
    frames, camera = shoot(np.kron(truth, np.ones((FINE, FINE))), 0.7, 4, now), profiled(0.7, "disc", then)
    results = [restore(one, unit="counts", camera=camera, burst=one.ndim == 3) for one in (frames[0], frames)]
    return truth, frames[0], results


@pytest.mark.parametrize(
    ("then", "now"), [pytest.param(0, 0.6, marks=shortfall("it goes unnoticed")), (0.6, 0), (0.6, 0.6)]
)
def test_a_change_of_the_firmware_is_noticed(then, now):
    for result in after_a_change_of_firmware(then, now)[2]:
        assert (result.record["physics"]["profile"]["use"] == "as measured") == (then == now)


@pytest.mark.parametrize(("then", "now"), [(0, 0.6), (0.6, 0), (0.6, 0.6)])
def test_a_change_of_the_firmware_costs_little(then, now):
    truth, frame, results = after_a_change_of_firmware(then, now)
    assert rmse(results[0].mean, truth) < 1.12 * rmse(restore(frame, unit="counts").mean, truth)
    for result in results:
        assert coverage(result, truth) > 0.8


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda content: content.update(format=3), "needs a newer bpinn"),
        (lambda content: content.update(format="1"), "format must be a whole number"),
        (lambda content: content.pop("psf"), "psf must be given"),
        (lambda content: content.update(psf=[[1, 2], [3]]), "psf must be a matrix"),
        (lambda content: content.update(dead_pixels=[[99, 0]]), "dead_pixels"),
        (lambda content: content.update(mtf50="sharp"), "mtf50 must be a number"),
        (lambda content: content.update(finest_noise=0), "finest_noise must be"),
        (lambda content: content.update(frame_size=3), "frame_size must be"),
        (lambda content: content.update(frame_size=["a", 2], dead_pixels=[]), "frame_size must be"),
        (lambda content: content.update(dead_pixel=[]), "did you mean dead_pixels"),
        (lambda content: content.update(width_scatter=1e9), "width_scatter must be"),
        (lambda content: content["noise"].update(colums=1), "noise must have"),
        (lambda content: content.clear(), "is not a camera profile"),
    ],
)
def test_a_profile_reads_back_or_says_what_is_wrong(tmp_path, change, named):
    (path := tmp_path / "camera.yaml").write_text(profiled(1.5).as_yaml())
    np.testing.assert_allclose(Profile.load(path).kernel(), profiled(1.5).kernel(), atol=1e-4)
    change(content := yaml.safe_load(path.read_text()))
    path.write_text(yaml.safe_dump(content))
    with pytest.raises(InputError, match=f"camera.yaml: .*{named}"):
        restore(np.zeros((9, 9)), camera=path)


def test_a_training_for_a_profile_holds_its_numbers(tmp_path):
    from helpers import train

    (path := tmp_path / "camera.yaml").write_text(profiled(1.5).as_yaml())
    run = train(
        tmp_path / "run", "task=camera", f"task.profile={path}", "experiment=fast", "loss=unsupervised"
    )
    assert "another PSF" not in " ".join(restore(photograph(scene(32)), run, camera=path).record["warnings"])
    path.unlink()
    physics = restore(photograph(scene(32)), run).record["physics"]
    np.testing.assert_allclose(
        np.array(physics["operator"]["blur"]["psf"]).max(), profiled(1.5).kernel().max(), rtol=0.01
    )


def test_the_reference_edges(samples):
    for name in ("iso_h", "iso_v"):
        assert 0.195 < profile(samples / f"edges/{name}.tif", unit="counts").mtf50 < 0.206


def test_a_real_lens_with_wide_skirts_keeps_its_profile(samples):
    camera = profile([samples / f"edges/mask_{number:02}.png" for number in (1, 5, 13)], unit="counts")
    record = restore(samples / "edges/mask_17.png", unit="counts", camera=camera).record
    assert record["physics"]["profile"]["use"] != "set aside"


def test_a_burst_keeps_the_profile_and_its_narrowing():
    uneven = replace(profiled(1.5), width_scatter=0.3)
    given = GivenPhysics.of(None, None, None, None, uneven)
    refined = given.refined(2, 1)
    assert refined.profile is uneven and given.sigma < 0.8 * 1.5
    at = np.array([0.04, 0.12, 0.2])
    on_sensor, fused = (abs(of_psf(given.psf)(at)[0]), abs(of_psf(refined.psf)(at / 2)[0]))
    wider_pixel = np.cos(np.pi * at[0] / 2) * np.cos(np.pi * at / 2)
    np.testing.assert_allclose(fused, on_sensor * wider_pixel, atol=0.03)
