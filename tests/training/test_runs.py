import errno
import math
from itertools import combinations, product
from pathlib import Path

import pytest
import torch
from helpers import NO_DRAWS, SMALL, experiment, read_json, same_weights, train

from bpinn import InputError, load_model
from bpinn.errors import RunError
from bpinn.files.run_folder import RunFolder, flatten

CONF = Path(__file__).parents[2] / "conf"
GROUPS = {
    group: sorted(p.stem for p in (CONF / group).glob("*.yaml"))
    for group in ("task", "network", "loss", "prior", "uq")
}
# These differ from `deconv` only in an operator that is slow to solve, so each runs once, here or elsewhere.
GROUPS["task"] = [task for task in GROUPS["task"] if task not in ("lens", "smear", "varying_blur", "camera")]
GROUPS["network"].remove("quick")  # `unrolled` with other settings, which `experiment=fast` runs
# These are other options with other settings, or losses of one term.
for group, names in {
    "task": "paper_sr satellite",
    "loss": "supervised_paper shrunk",
    "uq": "paper_dropout paper_variational",
}.items():
    GROUPS[group] = [option for option in GROUPS[group] if option not in names.split()]
VARYING = {"task=any_camera", "task=blind", "task=mixed"}


def covering_every_pair():
    """A short list of combinations in which any two options meet, chosen greedily."""
    every = product(*([f"{group}={option}" for option in options] for group, options in GROUPS.items()))
    # Observations alone come from one camera, so a varying camera needs labels.
    possible = {c: set(combinations(c, 2)) for c in every if not VARYING & set(c) or "loss=supervised" in c}
    unmet, chosen = set().union(*possible.values()), []
    while unmet:
        chosen.append(max(possible, key=lambda combination: len(possible[combination] & unmet)))
        unmet -= possible[chosen[-1]]
    return chosen


def drawing_where_new(cases):
    """A sampler reads only a model's results, so it is fitted once for each option, not for each pair."""
    seen = set()
    for options in cases:
        yield (*options, NO_DRAWS) if seen >= set(options) else options
        seen |= set() if "uq=none" in options else set(options)


OTHERS = [
    ("task=lens", "noise=stripes", "loss=unsupervised", "network=cnn"),
    ("task=smear", "noise=[correlated,firmware]", "network=refocus"),
    ("task=varying_blur", "noise=firmware", "task.noise.firmware.enlarging=2", "network=unet"),
    ("task=any_camera", "noise=stripes", "network=cnn"),
    ("task=blind", "network=refocus", "baselines=[gaussian,tv]"),
    ("experiment=fast",),
    ("experiment=fast", "network=refocus", "uq=laplace", NO_DRAWS),
    ("experiment=paper_deconv",),
    ("experiment=paper_sr", "baselines=[gaussian,tv]"),
    ("task=satellite", "noise=jitter", "loss=shrunk", "uq=paper_variational", "prior=tv", NO_DRAWS),
    ("prior=[tv,gaussian,weights]", "response=stefan_boltzmann", "data.labelled_fraction=0.5"),
    ("+task.operator.mask.fraction=0.05", "task.operator.blur.psf=motion", "baselines=[gaussian,tv]"),
    ("task.operator.blur.border=periodic", "loss=unsupervised", "network=unet"),
    ("data=gaussian_field", "task=sr", "task.operator.downsample.factor=3"),
]


@pytest.mark.parametrize("overrides", [*drawing_where_new(covering_every_pair()), *OTHERS], ids=" ".join)
def test_smoke(tmp_path, overrides):
    metrics = read_json(train(tmp_path, *overrides, "network.channels=8") / "metrics.json")
    assert all(math.isfinite(value) for value in flatten(metrics["test"]).values())
    assert ("uncertainty" in metrics["test"]) == ("uq=none" not in overrides)
    assert ("regions" in metrics["test"]) == {"uq=none", NO_DRAWS}.isdisjoint(overrides)


def test_what_a_run_leaves(sr_run):
    names = {path.name for path in sr_run.iterdir()}
    assert names >= {
        "config.yaml",
        "checkpoint.ckpt",
        "model.safetensors",
        "metrics.json",
        "figure.png",
        "reliability.png",
    }
    folder = RunFolder(sr_run)
    assert {"loss/label", "loss/data", "loss/scale", "validation/error_db"} <= folder.history()[-1].keys()
    record = folder.record()
    assert (record["status"], record["seed"]) == ("finished", 0)
    # PyPI's build of torch leaves the "+cu130" out of its metadata.
    assert record["versions"]["torch"] in (torch.__version__, torch.__version__.split("+")[0])
    assert "git_commit" in record


@pytest.mark.parametrize("loss", ["supervised", "unsupervised"])
def test_training_learns(tmp_path, loss):
    sizes = [
        "data.source.size=64",
        "data.source.train=24",
        "data.source.test=8",
        "data.batch_size=4",
        "data.unlabelled_crop=64",
        NO_DRAWS,
    ]
    train(tmp_path, f"loss={loss}", *sizes, "trainer.steps=80", "network.channels=16", "network.blocks=1")
    scores = read_json(tmp_path / "metrics.json")["test"]
    assert scores["model"]["psnr_db"] > scores["observation"]["psnr_db"] + 3


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("task=srr", "task/srr"),
        ("trainer.stps=3", "trainer.stps"),
        ("+trainer.stps=3", "trainer.stps"),
        ("+colour=red", "colour"),
        ("trainer.steps=0", "trainer.steps"),
        ("trainer.steps=many", "trainer.steps"),
        ("seed=-1", "seed"),
        ("seed=${nothing}", "nothing"),
        ("task.noise_kelvin=0", "task.noise_kelvin"),
        ("task.operator.blur.width=-1", "task.operator.blur.width"),
        ("task.operator.blur.psf=gausian", "task.operator.blur.psf"),
        ("task.response.emissivity=2", "task.response.emissivity"),
        ("network.name=other", "network"),
        ("uq.rate=1.5", "uq.rate"),
        ("data.source.test=0", "data.source.test"),
        ("data.labelled_fraction=2", "data.labelled_fraction"),
        ("trainer.devices=3", "data.batch_size"),
        ("init=nowhere", "init"),
        ("trainer.frozen=[reader]", "trainer.frozen"),
        ("trainer.frozen=[network,mean_head,scale_head]", "nothing to train"),
        ("plugins=[nowhere.py]", "nowhere.py"),
        ("a b", "a b"),
    ],
)
def test_bad_settings_fail_before_any_work(tmp_path, cli, override, named):
    code, printed = cli("train", *SMALL, f"out={tmp_path / 'run'}", "trainer.accelerator=cpu", override)
    assert code == 1
    assert named in printed
    assert len(printed.splitlines()) == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("loss", ["unsupervised", "unsupervised_paper"])
@pytest.mark.parametrize("override", ["task=any_camera", "data.labelled_fraction=0.5"])
def test_options_that_need_labels_say_so(loss, override):
    with pytest.raises(InputError, match="label"):
        experiment(f"loss={loss}", override)


def test_a_fine_tuning_run_resumes_without_its_starting_model(tmp_path, cli):
    start = train(tmp_path / "start", "network=cnn", NO_DRAWS)
    tuned = RunFolder(train(tmp_path / "tuned", f"init={start}", NO_DRAWS))
    (start / "model.safetensors").unlink()
    tuned.update_record(status="interrupted")
    assert cli("resume", tuned.path)[0] == 0


def test_frozen_parts_keep_their_weights(sr_run, tmp_path):
    tuned = train(tmp_path, "task=sr", f"init={sr_run}", "trainer.frozen=[network]", "trainer.weight_decay=1")
    before = load_model(sr_run, "cpu").method.state_dict()
    after = torch.load(tuned / "checkpoint.ckpt", "cpu")[
        "state_dict"
    ]  # the model keeps the start if that was better
    changed = {name.split(".")[2] for name in before if not before[name].equal(after[f"model.method.{name}"])}
    assert changed == {"mean_head", "scale_head"}


def test_a_folder_keeps_its_run(sr_run):
    with pytest.raises(InputError, match="seed=0, not 1"):
        train(sr_run, "task=sr", "seed=1")
    assert RunFolder(sr_run).record()["status"] == "finished"


def test_a_nan_loss_names_its_term(tmp_path, monkeypatch):
    monkeypatch.setattr("bpinn.bayes.priors.TotalVariation.energy", lambda _, kelvin: kelvin * math.nan)
    with pytest.raises(RunError, match=r"step 0, in the term\(s\): prior_tv$"):
        train(tmp_path, "prior=tv")
    assert RunFolder(tmp_path).record()["status"] == "failed"


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES])
def test_a_failing_disk_leaves_the_last_good_checkpoint(tmp_path, cli, monkeypatch, sr_run, number):
    write, run = Path.write_bytes, tmp_path / "run"

    def fail_on_the_second_checkpoint(path, content):
        if "checkpoint" in path.name and (run / "checkpoint.ckpt").exists():
            write(path, content[:100])
            raise OSError(number, errno.errorcode[number])
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fail_on_the_second_checkpoint)
        code, printed = cli("train", *SMALL, "task=sr", f"out={run}")
    assert code == 1
    assert "checkpoint.ckpt: cannot be written" in printed
    assert torch.load(run / "checkpoint.ckpt")["global_step"] == 2
    assert cli("resume", run)[0] == 0
    assert same_weights(run, sr_run)


def test_fine_tuning_starts_from_the_given_weights(sr_run):
    from helpers import network_weights

    tuned = experiment(f"init={sr_run}", "network=cnn")
    assert tuned.config["network"]["name"] == "unrolled"
    torch.testing.assert_close(dict(tuned.model.method.state_dict()), network_weights(sr_run))


def test_muon_steps_along_the_polar_factor():
    from scipy.linalg import polar

    from bpinn.training.optimizer import orthogonalise

    matrix = torch.randn(1, 12, 40, generator=torch.Generator().manual_seed(0))
    found = orthogonalise(matrix, torch.float32)[0]
    assert torch.cosine_similarity(found.flatten(), torch.tensor(polar(matrix[0])[0]).flatten(), 0) > 0.97
    assert 0.6 < torch.linalg.svdvals(found).min() < torch.linalg.svdvals(found).max() < 1.25
