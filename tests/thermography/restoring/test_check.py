"""The check of a result against its frame."""

import numpy as np
import pytest
import tifffile
import torch
from helpers import coverage, ordinary_things, photograph, scene, shortfall, train
from PIL import Image

from bpinn import measure, restore
from bpinn.models.posterior import Prediction
from bpinn.thermography.restoring.check import check


def blocks():
    truth = np.full((96, 128), 295.0)
    truth[20:60, 20:60] = 295 + 20 * ((np.indices((40, 40)) // 3).sum(0) % 2)
    return truth, photograph(truth, 0.4, 0.05)


def test_where_it_fails_the_picture_and_the_reading_are_the_cameras_and_say_so(cli, tmp_path):
    model, (truth, frame) = train(tmp_path / "run", "task=any_camera"), blocks()
    misled = {"model": model, "psf_sigma": 3.0, "noise": 0.05}  # it believes that PSF, which is far too wide
    tifffile.imwrite(path := tmp_path / "a.tif", frame.astype("f4"))
    code, printed = cli("restore", path, "--model", model, "--psf-sigma=3", "--noise=0.05", "--out", tmp_path)
    assert code == 0 and "does not explain" in printed and "rows 0 to" in printed
    assert Image.open(tmp_path / "a.png").width > 500
    result, (row,) = restore(path, **misled), measure(path, boxes={"a": (25, 25, 30, 30)}, **misled).rows
    np.testing.assert_allclose(result.mean[25:55, 25:55], frame[25:55, 25:55], atol=0.01)
    assert coverage(result, truth, np.s_[25:55, 25:55]) > 0.8 and "failed its check" in row["notes"]
    for name, true in (("max", 315), ("min", 295)):
        assert row[name] == pytest.approx(row[f"{name}_camera"], abs=0.01)
        assert row[f"{name}_lower"] <= true <= row[f"{name}_upper"]


def test_only_what_lies_in_reach_of_an_unexplained_part_falls_back():
    truth = torch.from_numpy(scene(128, 1)).float()[None, None]
    frame = truth + 0.05 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    wrong, zeros = truth.clone(), torch.zeros_like(truth)
    wrong[..., 16:32, 64:80] += 20
    checked, failure = check(Prediction(wrong, zeros, zeros + 0.01, zeros, frame - wrong), frame, 0.05)
    assert "rows 0 to 59, columns 36 to 107" in failure.warning()
    assert (checked.mean - truth)[..., 20:28, 68:76].abs().max() < 0.25
    assert checked.raw_std()[..., 20:28, 68:76].min() > 10
    assert torch.equal(checked.mean[..., 64:, :], wrong[..., 64:, :])


@pytest.mark.parametrize("gap", [64, 72, 80])
def test_a_narrow_gap_between_failed_parts_fails_too(gap):
    """Or what is left of an overshoot there would look like a hot spot."""
    frame = torch.full((1, 1, 64, 192), 300.0)
    zeros, residual = torch.zeros_like(frame), torch.zeros_like(frame)
    residual[..., 24:28] = residual[..., 24 + gap : 28 + gap] = 3
    checked, _ = check(Prediction(frame + 20, zeros, zeros + 0.01, zeros, residual), frame, 0.05)
    assert (checked.mean - frame)[..., 24 : 28 + gap].abs().max() < 0.25
    assert (checked.mean[..., 160:] == 320).all()


def overshot(column, height, ringing):
    """A bar that a wrong PSF has raised by a half, with a residual on the ground to either side."""
    across = torch.arange(128.0).expand(1, 1, 64, -1) - column
    truth = 300 + height * (across.abs() < 5)
    frame = truth + 0.05 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    residual, zeros = ringing * ((across.abs() - 10).abs() < 4), torch.zeros_like(truth)
    wrong = Prediction(1.5 * truth - 150, zeros, zeros + 0.01, zeros, residual)
    return truth, *check(wrong, frame, 0.05)


@pytest.mark.parametrize("column", range(56, 72, 2))
def test_a_misfit_beside_an_edge_fails_the_edge_wherever_the_cells_lie(column):
    truth, checked, _ = overshot(column, height=60, ringing=3.0)
    assert (checked.mean - truth).abs().max() < 0.25


@pytest.mark.parametrize("column", range(56, 72, 2))
def test_a_faint_misfit_beside_a_strong_edge_is_no_failure(column):
    assert overshot(column, height=60, ringing=0.6)[2] is None


def test_real_files_raise_no_alarm(samples):
    for path in [*sorted((samples / "blurred").iterdir()), *sorted((samples / "scenes").iterdir())[::4]]:
        assert "enlarged" in path.name or restore(path, frames=1).record["failed_check"] == [], path


@shortfall("a little of it falls back to the camera's values")
def test_a_real_enlarged_file_raises_no_alarm(samples):
    assert restore(samples / "blurred/flir_one_enlarged.npy").record["failed_check"] == []


def test_a_frame_that_was_enlarged_by_repeating_is_named():
    frame = scene(32) + np.random.default_rng(0).normal(0, 0.1, (32, 32))
    assert "repeated 3 x 3 times" in " ".join(restore(frame.repeat(3, 0).repeat(3, 1)[1:]).record["warnings"])
    assert "repeated" not in " ".join(restore(frame.round()).record["warnings"])


def test_a_frame_that_was_enlarged_by_interpolation_is_named():
    (warning,) = restore(ordinary_things("enlarged")[1], unit="K").record["warnings"]
    assert "enlarged by interpolation" in warning and "too narrow" in warning
