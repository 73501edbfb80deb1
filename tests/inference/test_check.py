"""The check of a result against its frame. The model of format 3 never saw these scenes, and so fails it."""

import numpy as np
import pytest
import tifffile
import torch
from helpers import FORMAT_3, coverage, ordinary_things, photograph, rmse, scene
from PIL import Image
from scipy import ndimage

from bpinn import measure, restore
from bpinn.inference.estimating.check import UNEXPLAINED, check
from bpinn.inference.models.model import Prediction

NAIVE = FORMAT_3 / "model.safetensors"


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("cells", "removed a regular"), ("studs", "removed a regular"), ("waves", "smooth waves")],
)
@pytest.mark.parametrize("scale", [1, 2])
def test_what_a_model_spoils_falls_back_to_the_frame(kind, reason, scale):
    truth, frame = ordinary_things(kind)
    result = restore(frame, NAIVE, unit="K", scale=scale)
    mean, lower, upper = (
        x.reshape(120, scale, -1, scale).mean((1, 3)) for x in (result.mean, result.lower, result.upper)
    )
    assert rmse(mean, truth) < 1.25 * rmse(frame, truth)
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.85
    if scale == 1:
        assert reason in result.record["warnings"][0] and result.record["failed_check"] == [1]
        assert (upper - lower).mean() < np.ptp(truth)


def test_the_warning_the_picture_and_the_reading_say_where(cli, tmp_path):
    _, cells = ordinary_things("cells")
    tifffile.imwrite(path := tmp_path / "a.tif", cells.astype("f4"))
    code, printed = cli("restore", path, "--model", NAIVE, "--out", tmp_path)
    assert code == 0 and "rows 0 to 119, columns 0 to 159" in printed
    picture = np.asarray(Image.open(tmp_path / "a.png"))[60:160]
    observation, estimate = (
        (picture[:, x : x + 100] == 255).all(-1).mean() for x in (60, picture.shape[1] // 3 + 60)
    )
    assert observation < 0.02 and 0.08 < estimate < 0.12
    assert "failed its check" in measure(path, NAIVE, spots={"a": (80, 60)}).rows[0]["notes"]


def test_only_what_lies_in_reach_of_an_unexplained_part_falls_back():
    truth = torch.from_numpy(scene(128, 1)).float()[None, None]
    frame, wrong = (
        truth + 0.05 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0)),
        truth.clone(),
    )
    wrong[..., 16:32, 64:80] += 20
    zeros = torch.zeros_like(truth)
    checked, failure = check(
        Prediction(wrong, zeros, zeros + 0.01, zeros, frame - wrong), frame, 0.0, 0.05, False
    )
    assert failure.reasons == [UNEXPLAINED] and "rows 0 to 59, columns 36 to 107" in failure.warning()
    assert (checked.mean - truth)[..., 20:28, 68:76].abs().max() < 0.25
    assert checked.raw_std()[..., 20:28, 68:76].min() > 10
    assert torch.equal(checked.mean[..., 64:, :], wrong[..., 64:, :])


@pytest.mark.parametrize("gap", [64, 72, 80])
def test_a_narrow_gap_between_failed_parts_fails_too(gap):
    """Or what is left of an overshoot there would look like a hot spot."""
    frame = torch.full((1, 1, 64, 192), 300.0)
    zeros, residual = torch.zeros_like(frame), torch.zeros_like(frame)
    residual[..., 24:28] = residual[..., 24 + gap : 28 + gap] = 3
    checked, _ = check(Prediction(frame + 20, zeros, zeros + 0.01, zeros, residual), frame, 0.0, 0.05, False)
    assert (checked.mean - frame)[..., 24 : 28 + gap].abs().max() < 0.25
    assert (checked.mean[..., 160:] == 320).all()


def overshot(column, height, ringing):
    """A bar that a wrong PSF has raised by a half, with a residual on the ground to either side."""
    across = torch.arange(128.0).expand(1, 1, 64, -1) - column
    truth = 300 + height * (across.abs() < 5)
    frame = truth + 0.05 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    residual, zeros = ringing * ((across.abs() - 10).abs() < 4), torch.zeros_like(truth)
    wrong = Prediction(1.5 * truth - 150, zeros, zeros + 0.01, zeros, residual)
    return truth, *check(wrong, frame, 0.0, 0.05, False)


@pytest.mark.parametrize("column", range(56, 72, 2))
def test_a_misfit_beside_an_edge_fails_the_edge_wherever_the_cells_lie(column):
    truth, checked, _ = overshot(column, height=60, ringing=3.0)
    assert (checked.mean - truth).abs().max() < 0.25


@pytest.mark.parametrize("column", range(56, 72, 2))
def test_a_faint_misfit_beside_a_strong_edge_is_no_failure(column):
    assert overshot(column, height=60, ringing=0.6)[2] is None


@pytest.mark.parametrize(
    "kind", ["cells", "turned cells", "studs", "waves", "wires", "noisier side", "compressed", "enlarged"]
)
def test_the_shipped_model_knows_ordinary_things(kind):
    truth, frame = ordinary_things(kind)
    result = restore(frame, unit="K")
    assert rmse(result.mean, truth) < 1.15 * rmse(frame, truth) and coverage(result, truth) > 0.8


def regular(kind, period, sigma):
    down, across = (np.indices((480, 640)) + 0.5) / 4
    down, across = 0.94 * down - 0.34 * across, 0.94 * across + 0.34 * down
    lines = {"wires": across % period < 0.8, "mesh": (across % period < 1) | (down % period < 1)}
    fine = 300 + 20.0 * (lines | {"one edge": across > 90, "one pipe": abs(across - 90) < 10})[kind]
    truth, frame = (
        ndimage.gaussian_filter(fine, 4 * s).reshape(120, 4, 160, 4).mean((1, 3)) for s in (0, sigma)
    )
    return truth, frame + np.random.default_rng(0).normal(0, 0.05, frame.shape)


@pytest.mark.parametrize(
    ("kind", "period", "sigma"), [("wires", 8, 1.3), ("wires", 14, 1.3), ("wires", 16, 2), ("mesh", 15, 1.6)]
)
def test_a_regular_pattern_out_of_focus_is_not_taken_for_a_mild_one_in_silence(kind, period, sigma):
    truth, frame = regular(kind, period, sigma)
    blind, given = restore(frame, unit="K"), restore(frame, unit="K", psf_sigma=sigma)
    assert "give the PSF" in blind.record["warnings"][0] and coverage(blind, truth) > 0.6
    assert "guess" not in " ".join(given.record["warnings"]) and rmse(given.mean, truth) < rmse(frame, truth)


def blotches(width, contrast):
    rng = np.random.default_rng(0)
    plume = ndimage.gaussian_filter(rng.standard_normal((120, 160)), width)
    truth = 300 + contrast * plume / plume.std()
    return truth, ndimage.gaussian_filter(truth, 0.6) + rng.normal(0, 0.05, truth.shape)


@pytest.mark.parametrize(("width", "contrast"), [(1.5, 3), (3, 0.5), (3, 5), (5, 2)])
def test_blotches_with_no_edge_are_not_sharpened_on_a_guess(width, contrast):
    truth, frame = blotches(width, contrast)
    result = restore(frame, unit="K")
    assert rmse(result.mean, truth) < 1.05 * rmse(frame, truth) and coverage(result, truth) > 0.9
    assert "give the PSF" in result.record["warnings"][0]


@pytest.mark.parametrize("make", [lambda: blotches(3, 0.5), lambda: regular("wires", 14, 1.3)])
def test_where_the_check_fails_extremes_read_as_the_camera_does_and_their_intervals_hold(make):
    truth, frame = make()
    boxes = {f"{x} {y}": (x, y, 16, 16) for x in range(8, 140, 30) for y in range(8, 100, 30)}
    rows = measure(frame, unit="K", boxes=boxes).rows
    for name, extreme in (("max", np.max), ("min", np.min)):
        true = [extreme(truth[y : y + 16, x : x + 16]) for x, y, *_ in boxes.values()]
        read, camera, lower, upper = (
            np.array([row[name + end] for row in rows]) for end in ("", "_camera", "_lower", "_upper")
        )
        assert read == pytest.approx(camera, abs=0.01)
        assert ((lower <= true) & (true <= upper)).mean() >= 0.75


@pytest.mark.parametrize(("kind", "sigma"), [("mesh", 0.6), ("one edge", 2), ("one pipe", 1.3)])
def test_a_pattern_that_shows_its_blur_is_sharpened(kind, sigma):
    truth, frame = regular(kind, 12, sigma)
    result = restore(frame, unit="K")
    assert "guess" not in " ".join(result.record["warnings"]) and rmse(result.mean, truth) < rmse(
        frame, truth
    )


def test_one_round_part_out_of_focus_is_no_blotch():
    down, across = np.indices((60, 80))
    truth = 295 + 20.0 * (np.hypot(down - 30, across - 40) < 10)
    result = restore(frame := photograph(truth, sigma=2.5), unit="K")
    assert result.record["warnings"] == [] and rmse(result.mean, truth) < rmse(frame, truth)


def test_real_files_raise_no_alarm(samples):
    for path in [*sorted((samples / "blurred").iterdir()), *sorted((samples / "scenes").iterdir())[::4]]:
        assert restore(path, frames=1).record["failed_check"] == [], path


def test_a_frame_that_was_enlarged_by_repeating_is_named():
    frame = scene(32) + np.random.default_rng(0).normal(0, 0.1, (32, 32))
    assert "repeated 3 x 3 times" in " ".join(restore(frame.repeat(3, 0).repeat(3, 1)[1:]).record["warnings"])
    assert "repeated" not in " ".join(restore(frame.round()).record["warnings"])


def test_a_frame_that_was_enlarged_by_interpolation_is_named():
    (warning,) = restore(ordinary_things("enlarged")[1], unit="K").record["warnings"]
    assert "enlarged by interpolation" in warning and "too narrow" in warning
