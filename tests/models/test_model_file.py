import json
import re
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import FORMAT_2, FORMAT_3, FORMAT_4, experiment, photograph, scene
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from bpinn import InputError, load_model, restore
from bpinn.models.file import SHIPPED, save_model
from bpinn.models.model import Model


@pytest.mark.parametrize("uq", ["mc_dropout", "variational", "ensemble", "none"])
def test_a_saved_model_predicts_the_same(tmp_path, uq):
    np.savetxt(tmp_path / "psf.txt", [[1, 2, 0], [3, 9, 1]])
    model = experiment(f"uq={uq}", "task=sr", f"task.operator.blur.psf={tmp_path / 'psf.txt'}").model
    save_model(model, tmp_path / "model")
    (tmp_path / "psf.txt").unlink()
    loaded, observed = load_model(tmp_path / "model"), 60 + torch.randn(1, 1, 12, 14)
    assert all(map(torch.equal, *(m.predict(m.task.camera, observed) for m in (model, loaded))))


def test_a_pickle_is_never_run(tmp_path):
    class Payload:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    torch.save(Payload(), tmp_path / "model.pt")
    with pytest.raises(InputError, match=r"model\.pt: is damaged or not a bpinn model"):
        load_model(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(format=99), "newer bpinn"),
        (lambda header: header["settings"]["network"].update(name="os.system"), "is not one of"),
        (lambda header: header["settings"]["network"].update(_target_="os.system"), "is not a setting"),
        (lambda header: header["settings"]["network"].update(stages=5), "damaged"),
    ],
)
def test_altered_files_are_refused(tmp_path, change, message):
    change(header := header_of(SHIPPED))
    save_file(load_file(SHIPPED), tmp_path / "model", {"bpinn": json.dumps(header)})
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model")


def test_the_shipped_model_is_small():
    assert SHIPPED.stat().st_size < 8e6


def test_a_run_folder_of_format_1_still_opens_whole(tmp_path, cli):
    """The fixture was saved by the first release. Never regenerate it: add one for each new format."""
    import shutil

    from helpers import read_json, weights

    released = Path(__file__).parent / "format_1"
    run = shutil.copytree(released / "run", tmp_path / "run")
    model = load_model(run)
    observed = torch.from_numpy(np.load(released / "observed.npy"))
    prediction = model.predict(model.task.camera, observed, precision="fp32")
    np.testing.assert_allclose(
        torch.cat(prediction[:3]), np.load(released / "predicted.npy"), rtol=1e-3, atol=1e-4
    )
    assert restore(photograph(scene(32)), run).std.shape == (64, 64)
    assert cli("report", run, "--out", tmp_path / "report.html")[0] == 0
    (run / "run.json").write_text(json.dumps(read_json(run / "run.json") | {"status": "interrupted"}))
    (run / "model.safetensors").unlink()
    assert cli("resume", run)[0] == 0
    torch.testing.assert_close(weights(run), weights(released / "run"))


def assert_as_released(result, mean, upper):
    np.testing.assert_allclose([result.mean, result.upper], [mean, upper], atol=5e-3)
    assert 0.85 < (result.draws <= result.upper).mean() < 1


def test_a_blind_model_of_format_2_still_restores_the_same(monkeypatch):
    """The fixture is the blind model that shipped with format 2, and what it gave then."""
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    released = np.load(FORMAT_2 / "result.npz")
    result = restore(released["observed"], FORMAT_2 / "model.safetensors", scale=2, draws=2)
    assert_as_released(result, released["mean"], released["upper"])


@pytest.mark.parametrize(
    ("case", "physics"),
    [
        ("blind", {}),
        ("exact", {"psf_sigma": 1.5, "noise": 0.1}),
        ("rough", {"psf_sigma": 1.3}),
        ("wrong", {"psf_sigma": 3.0}),
    ],
)
@pytest.mark.parametrize("folder", [FORMAT_3, FORMAT_4], ids=["3", "4"])
def test_a_model_of_format_3_or_4_still_judges_and_restores_the_same(monkeypatch, folder, case, physics):
    """Each fixture is the model that shipped with its format, and what it gave then."""
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    released = np.load(folder / "result.npz")
    result = restore(released["observed"], folder / "model.safetensors", draws=2, **physics)
    assert_as_released(result, *released[case][:2])


def test_a_mixed_run_with_a_checkpoint_of_format_1_goes_on_training(tmp_path):
    from helpers import train

    from bpinn.models.legacy.networks import RENAMED, make_legacy
    from bpinn.training.checkpoints import AtomicCheckpointIO

    settings = ("task=mixed", "network=refocus", "network.channels=4", "trainer.draw_steps=1")
    with pytest.MonkeyPatch.context() as as_released:
        build = Model.build
        as_released.setattr(Model, "build", lambda config: (make_legacy(model := build(config)), model)[1])
        save, saved = AtomicCheckpointIO.save_checkpoint, []
        as_released.setattr(
            AtomicCheckpointIO,
            "save_checkpoint",
            lambda io, state, *rest, **__: (saved.append(deepcopy(state)), save(io, state, *rest)),
        )
        run = train(tmp_path, *settings)
    checkpoint = saved[0]
    for old, new in RENAMED.items():
        checkpoint["state_dict"] = {key.replace(new, old): x for key, x in checkpoint["state_dict"].items()}
    assert checkpoint["bpinn"]["format"] == 1 and checkpoint["global_step"] == 2
    assert "method.estimators.0.reader.listener.share.bias" in checkpoint["state_dict"]
    torch.save(checkpoint, run / "checkpoint.ckpt")
    (run / "run.json").write_text(
        json.dumps(json.loads((run / "run.json").read_text()) | {"status": "failed"})
    )
    result = restore(photograph(scene(32)), train(tmp_path, *settings), psf_sigma=1.5, draws=1)
    assert np.isfinite(result.draws).all() and load_model(run).is_legacy


def header_of(path):
    with safe_open(path, "pt") as archive:
        return json.loads(archive.metadata()["bpinn"])


def test_the_release_recipe_runs_whole_and_signs_its_file(tmp_path):
    from helpers import read_json, train

    header = header_of(
        train(tmp_path, "experiment=release", "trainer.devices=1", "seed=7") / "model.safetensors"
    )
    assert (header["seed"], header["commit"]) == (7, read_json(tmp_path / "run.json")["git_commit"])
    assert header["config"] == yaml.safe_load((tmp_path / "config.yaml").read_text())
    tuned = train(tmp_path / "tuned", "experiment=release_tuning", "trainer.devices=1", f"init={tmp_path}")
    assert restore(photograph(scene(32)), tuned, psf_sigma=1.5, draws=2).draws.shape == (2, 32, 32)


def test_the_shipped_model_is_that_of_the_release_recipe():
    from bpinn.training.launch import compose

    header, recipe = header_of(SHIPPED), compose(["experiment=release_tuning"])
    assert header["config"] | {"logger": None} == recipe | {"logger": None}
    assert re.fullmatch("[0-9a-f]{40}", header["commit"]) and header["seed"] == recipe["seed"]


@pytest.mark.parametrize("physics", [{}, {"psf_sigma": 1.5, "noise": 0.1}, {"psf_sigma": 3.0}])
def test_a_copy_of_the_shipped_model_is_the_shipped_model(tmp_path, physics):
    (copy := tmp_path / "copy").write_bytes(SHIPPED.read_bytes())
    shipped, copied = (restore(photograph(scene(48)), model, draws=1, **physics) for model in (None, copy))
    for name in ("mean", "upper", "draws"):
        np.testing.assert_array_equal(getattr(shipped, name), getattr(copied, name))
