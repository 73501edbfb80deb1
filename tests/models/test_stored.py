"""What each release stored still opens. Never make a fixture again: add one for each new format."""

import json
import shutil
from copy import deepcopy

import numpy as np
import pytest
import torch
from helpers import (
    FORMAT_2,
    FORMAT_3,
    FORMAT_4,
    STORED,
    coverage,
    photograph,
    read_json,
    rmse,
    scene,
    train,
    weights,
)

from bpinn import load_model, measure, restore, save_model
from bpinn.files.run_folder import RunFolder

TRUTH = scene(64)
PHYSICS = {
    "blind": {},
    "exact": {"psf_sigma": 1.5, "noise": 0.1},
    "rough": {"psf_sigma": 1.3},
    "wrong": {"psf_sigma": 3.0},
}


def test_a_run_folder_of_format_1_opens_whole(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    released = STORED / "format_1"
    run = shutil.copytree(released / "run", tmp_path / "run")
    model = load_model(run)
    frames = model.task.camera.response.kelvin(torch.from_numpy(np.load(released / "observed.npy")))
    found = model.predict(frames).prediction
    np.testing.assert_allclose(
        torch.cat(found[:3]), np.load(released / "predicted.npy"), rtol=2e-3, atol=1e-3
    )
    (row,) = measure(photograph(scene(32)), run, boxes={"a": (5, 5, 9, 9)}).rows
    assert row["mean_lower"] < row["mean"] < row["mean_upper"]
    assert cli("report", run, "--out", tmp_path / "report.html")[0] == 0
    (run / "run.json").write_text(json.dumps(read_json(run / "run.json") | {"status": "interrupted"}))
    (run / "model.safetensors").unlink()
    assert cli("resume", run)[0] == 0
    torch.testing.assert_close(weights(run), weights(released / "run"))


def test_a_run_with_a_checkpoint_of_format_2_goes_on(tmp_path, cli):
    run = RunFolder(shutil.copytree(FORMAT_4 / "run", tmp_path / "run"))
    before = run.history()
    assert cli("resume", run.path)[0] == 0
    assert run.history()[:1] == before and [row["step"] for row in run.history()] == [2, 4, 6]
    assert run.metrics()["validation_error_db"] == min(row["validation/error_db"] for row in run.history())


@pytest.mark.parametrize(("folder", "case"), [(FORMAT_2, None), *((FORMAT_4, case) for case in PHYSICS)])
def test_a_shipped_model_gives_what_it_gave(monkeypatch, folder, case):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    released = np.load(folder / "result.npz")
    result = restore(released["observed"], folder / "model.safetensors", **PHYSICS.get(case, {"scale": 2}))
    mean, upper, *_ = released[case] if case else (released["mean"], released["upper"])
    assert max(rmse(result.mean, mean), rmse(result.upper, upper)) < 0.003


@pytest.mark.parametrize("folder", [FORMAT_2, FORMAT_3, FORMAT_4], ids=["2", "3", "4"])
@pytest.mark.parametrize("case", PHYSICS)
def test_an_old_model_is_an_ordinary_one(tmp_path, folder, case):
    save_model(load_model(folder / "model.safetensors"), tmp_path / "saved")
    frame = photograph(TRUTH)
    old, saved = (
        restore(frame, model, draws=8, **PHYSICS[case])
        for model in (folder / "model.safetensors", tmp_path / "saved")
    )
    np.testing.assert_array_equal(old.draws, saved.draws)
    assert rmse(old.mean, TRUTH) < rmse(frame, TRUTH) and coverage(old, TRUTH) > 0.8
    assert ((old.lower <= old.draws) & (old.draws <= old.upper)).mean() == pytest.approx(0.9, abs=0.06)


def test_a_mixed_run_with_a_checkpoint_of_format_1_goes_on_training(tmp_path):
    """Such a checkpoint takes 10 MB, so it is made here."""
    from bpinn.migrations import RENAMED
    from bpinn.models.model import Model
    from bpinn.training.checkpoints import AtomicCheckpointIO

    settings = ("task=mixed", "network=refocus", "network.channels=4", "trainer.draw_steps=1")
    build, save, saved = Model.__init__, AtomicCheckpointIO.save_checkpoint, []
    with pytest.MonkeyPatch.context() as as_released:
        as_released.setattr(
            Model, "__init__", lambda self, given, own: build(self, given | {"old_layers": True}, own)
        )
        as_released.setattr(
            AtomicCheckpointIO,
            "save_checkpoint",
            lambda io, state, *rest, **__: (saved.append(deepcopy(state)), save(io, state, *rest)),
        )
        run = RunFolder(train(tmp_path, *settings))
    checkpoint = saved[0] | {"bpinn": {"format": 1, "history": run.history()[:1]}, "callbacks": {}}
    for old, new in (*RENAMED.items(), ("method.", "model.method.")):
        checkpoint["state_dict"] = {key.replace(new, old): x for key, x in checkpoint["state_dict"].items()}
    assert "method.estimators.0.reader.listener.share.bias" in checkpoint["state_dict"]
    whole = weights(tmp_path)
    torch.save(checkpoint, run.checkpoint)
    run.update_record(status="failed")
    result = restore(photograph(scene(32)), train(tmp_path, *settings), psf_sigma=1.5, draws=1)
    assert np.isfinite(result.draws).all()
    torch.testing.assert_close(weights(tmp_path), whole)


@pytest.mark.parametrize("number", [1, 2])
def test_a_profile_of_each_format(number):
    result = restore(photograph(TRUTH, 1.2), camera=STORED / f"profile_{number}.yaml")
    assert result.record["physics"]["profile"]["use"] == "as measured"
    assert ("shading" in " ".join(result.record["assumptions"])) == (number == 2)
