"""What a run says of its intervals and of its validation error is true."""

import csv

import numpy as np
import pytest
import tifffile
import torch
from helpers import NO_DRAWS, experiment, photograph, scene, train

from bpinn import restore


@pytest.mark.parametrize(("layout", "count"), [("stacks", 1), ("copies", 2), ("scenes", 6)])
def test_only_independent_images_count_for_the_guarantee(tmp_path, layout, count):
    rng = np.random.default_rng(0)
    for number in range(4 if layout == "stacks" else 20):
        seeds = {"stacks": range(30), "copies": [number % 2], "scenes": [number]}[layout]
        pages = np.array([scene(40, seed) + rng.normal(0, 0.05, (40, 40)) for seed in seeds], np.float32)
        tifffile.imwrite(tmp_path / f"{number}.tif", pages)
    run = experiment("data=folder", f"data.source.truths={tmp_path}", "data.source.calibration=0.3", NO_DRAWS)
    run.module.calibrated(run.data, draw_steps=0)
    assert (run.model.calibration.images, run.model.calibration.kind(0.9)) == (count, "approximate")


def test_the_label_goes_when_the_restoration_is_not_as_calibrated(tmp_path):
    frame, exact = photograph(scene(64)), {"psf_sigma": 1.5, "noise": 0.1}
    gap, model = frame.copy(), train(tmp_path, "data.source.calibration=30", NO_DRAWS)
    gap[5, 5] = np.nan

    def label(image, **options):
        return restore(image, model, **options).record["interval"]["calibration"]

    # The shipped model allows that a given PSF is wrong, and so never promises more.
    assert restore(frame, **exact).record["interval"]["calibration"] == "approximate"
    assert label(frame) == "conformal"
    assert label(frame, samples=2) == "approximate"
    assert label(photograph(scene(64), noise=3), noise=3) == "approximate"
    assert label(photograph(scene(64), sigma=6), psf_sigma=6) == "approximate"
    assert label(frame, unit="counts") == "approximate"
    assert label(np.stack([frame, gap])) == "approximate"


def test_validation_without_truths_sees_what_the_camera_removes(monkeypatch):
    from lightning import Trainer

    run = experiment("task=sr", "loss=unsupervised", "init=shipped")
    assert all(batch.label is None for batch in run.data.whole_frames("validation"))
    plain = run.model.posterior

    def error():
        return Trainer(logger=False).validate(run.module, run.data, verbose=False)[0]["validation/error_db"]

    def chequered(*arguments, **options):
        posterior = plain(*arguments, **options)
        rows, columns = map(torch.arange, posterior.mean.shape[-2:])
        posterior.mean_signal.add_(5 * (-1) ** (rows[:, None] + columns))
        return posterior

    before = error()
    monkeypatch.setattr(run.model, "posterior", chequered)
    assert error() > max(before + 5, 10 * np.log10(20))


def test_a_report_keeps_the_two_validation_errors_apart(tmp_path, cli):
    for loss in ("supervised", "unsupervised"):
        train(tmp_path / loss, f"loss={loss}", NO_DRAWS)
    assert cli("report", tmp_path, "--out", tmp_path / "report.html")[0] == 0
    rows = csv.DictReader((tmp_path / "report.csv").read_text().splitlines())
    filled = [(bool(row["Validation error dB"]), bool(row["Stand-in validation error dB"])) for row in rows]
    assert filled == [(True, False), (False, True)]
    assert "validation error on pseudo-labels" in (tmp_path / "report.html").read_text()
