import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import experiment, photograph, scene
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from bpinn import InputError, load_model, restore
from bpinn.models.file import SHIPPED, save_model


@pytest.mark.parametrize("uq", ["mc_dropout", "variational", "ensemble", "none"])
def test_a_saved_model_predicts_the_same(tmp_path, uq):
    np.savetxt(tmp_path / "psf.txt", [[1, 2, 0], [3, 9, 1]])
    model = experiment(f"uq={uq}", "task=sr", f"task.operator.blur.psf={tmp_path / 'psf.txt'}").model
    save_model(model, tmp_path / "model")
    (tmp_path / "psf.txt").unlink()
    loaded, observed = load_model(tmp_path / "model"), 300 + torch.randn(1, 1, 12, 14)
    assert all(map(torch.equal, *(one.predict(observed).prediction for one in (model, loaded))))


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


def header_of(path):
    with safe_open(path, "pt") as archive:
        return json.loads(archive.metadata()["bpinn"])


def test_the_release_recipe_runs_whole_and_signs_its_file(tmp_path):
    from helpers import read_json, train

    header = header_of(train(tmp_path, "experiment=release", "seed=7") / "model.safetensors")
    assert (header["seed"], header["commit"]) == (7, read_json(tmp_path / "run.json")["git_commit"])
    assert header["config"] == yaml.safe_load((tmp_path / "config.yaml").read_text())
    tuned = train(tmp_path / "tuned", "experiment=release_long", f"init={tmp_path}")
    assert restore(photograph(scene(32)), tuned, psf_sigma=1.5, draws=2).draws.shape == (2, 32, 32)


def test_the_shipped_model_is_that_of_the_release_recipe():
    from bpinn.files.run_folder import flatten
    from bpinn.training.launch import compose

    header, recipe = header_of(SHIPPED), compose(["experiment=release_long"])
    places = dict.fromkeys(("logger", "init"))
    stored, composed = (
        {key: value for key, value in flatten(config | places).items() if value is not None}
        | {"trainer.devices": 1}  # they share out the same batches
        for config in (header["config"], recipe)
    )
    assert stored == composed
    assert re.fullmatch("[0-9a-f]{40}", header["commit"]) and header["seed"] == recipe["seed"]


@pytest.mark.parametrize("physics", [{}, {"psf_sigma": 1.5, "noise": 0.1}, {"psf_sigma": 3.0}])
def test_a_copy_of_the_shipped_model_is_the_shipped_model(tmp_path, physics):
    (copy := tmp_path / "copy").write_bytes(SHIPPED.read_bytes())
    shipped, copied = (restore(photograph(scene(48)), model, draws=1, **physics) for model in (None, copy))
    for name in ("mean", "upper", "draws"):
        np.testing.assert_array_equal(getattr(shipped, name), getattr(copied, name))
