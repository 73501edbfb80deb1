import json
import os
import sys

import optuna
import pytest
import torch
import yaml
from helpers import NO_DRAWS, ROOT, SMALL, read_json, run_process, train

from bpinn.files.run_folder import RunFolder


def offline_run(folder, part=0):
    """The records of a run's W&B file, read with W&B's own protocol."""
    import struct

    from wandb.proto.wandb_internal_pb2 import Record

    path = sorted(folder.glob("wandb/offline-run-*/*.wandb"), key=os.path.getmtime)[part]
    content, position, pending, records = path.read_bytes(), 7, b"", []
    while position + 7 <= len(content):  # a LevelDB log: 32 KiB blocks of fragments
        if (left := -position % 32768) and left < 7:
            position += left
        length, kind = struct.unpack_from("<4xHB", content, position)
        pending += content[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):
            records.append(Record.FromString(pending))
            pending = b""
    run = next(record.run for record in records if record.HasField("run"))
    config = {item.key: json.loads(item.value_json) for item in run.config.update}
    history = {
        "/".join(item.nested_key) or item.key: item.value_json for r in records for item in r.history.item
    }
    history["summary"] = {item.key: item.value_json for r in records for item in r.summary.update}
    history["steps"] = [record.history.step.num for record in records if record.HasField("history")]
    return run, config, history, [r.artifact for r in records if r.HasField("artifact")]


def test_each_job_has_its_own_wandb_run(tmp_path, cli):
    sweep = tmp_path / "my-sweep"
    settings = "logger=wandb", "logger.log_model=true", "task=deconv,sr", "prior=tv"
    assert cli("train", "-m", *SMALL, f"out={sweep}", *settings)[0] == 0
    identities = set()
    for task in ("deconv", "sr"):
        run, config, history, artifacts = offline_run(sweep / f"task-{task}")
        identities.add(run.run_id)
        assert (run.run_group, run.display_name) == ("my-sweep", f"task-{task}")
        assert (config["task.name"], config["network.stages"], config["prior.names"]) == (task, 2, "tv")
        assert {"loss/label", "loss/data", "loss/prior_tv"} <= history.keys()
        assert {"figure", "reliability_curve_table", "scores"} <= {key.split("/")[0] for key in history}
        psnr = read_json(sweep / f"task-{task}/metrics.json")["test"]["model"]["psnr_db"]
        assert float(history["summary"]["test/model/psnr_db"]) == pytest.approx(psnr)
        assert [artifact.type for artifact in artifacts].count("model") == 1
    assert len(identities) == 2


def test_the_command_of_a_wandb_agent_runs_and_needs_no_key(tmp_path):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    sweep = yaml.safe_load((ROOT / "conf/search/wandb_sweep.yaml").read_text())
    chosen = {
        key: {"value": spec.get("min") or spec["values"][0]} for key, spec in sweep["parameters"].items()
    }
    macros = {"${env}": [], "${interpreter}": [sys.executable], "${program}": [sweep["program"]]}
    macros["${args_no_hyphens}"] = create_sweep_command_args({"args": chosen})["args_no_hyphens"]
    command = [word for part in sweep["command"] for word in macros.get(part, [part])]
    # With no key anywhere, the run falls back to offline and contacts nothing.
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "WANDB_RUN_ID": "fromagent"}
    environment |= {name: os.environ[name] for name in ("OMP_NUM_THREADS", "WANDB_ERROR_REPORTING")}
    brief = "debug=smoke", "baselines=[]", NO_DRAWS, f"out={tmp_path / 'run'}"
    printed = run_process([*command, *brief], cwd=ROOT, env=environment)
    assert "logged offline" in printed
    run, config, history, _ = offline_run(tmp_path / "run")
    assert run.run_id == "fromagent"
    assert {key: {"value": config[key]} for key in chosen} == chosen
    assert sweep["metric"]["name"] in history


def test_a_sweep_goes_on_past_a_failure_then_skips_and_resumes(tmp_path, cli):
    command = ["train", "-m", *SMALL, NO_DRAWS, f"out={tmp_path}", "network=cnn", "network.channels=0,4,8"]
    assert cli(*command)[0] == 1
    failed, done, cut_short = (RunFolder(tmp_path / f"network.channels-{n}") for n in (0, 4, 8))
    assert [run.record()["status"] for run in (failed, done, cut_short)] == ["failed", "finished", "finished"]
    assert not (done.path / "wandb").exists()
    cut_short.update_record(status="running")
    (cut_short.path / "metrics.json").unlink()
    saved = [run.checkpoint.stat().st_mtime_ns for run in (done, cut_short)]
    assert cli(*command)[1].count("already finished") == 1
    assert cut_short.metrics()["test"]
    assert saved == [run.checkpoint.stat().st_mtime_ns for run in (done, cut_short)]


def test_a_study_resumes_and_survives_failed_trials(tmp_path, cli, monkeypatch):
    from bpinn.training import search

    def study():
        return optuna.load_study(study_name="bpinn", storage=f"sqlite:///{tmp_path}/study.db").trials

    def ends(error):
        def run(*_, **__):
            monkeypatch.undo()
            raise error

        monkeypatch.setattr(search, "run", run)

    command = ["search", "--out", tmp_path, *SMALL, NO_DRAWS, "--trials"]
    ends(search.RunError("the loss is not finite"))
    assert cli(*command, 2)[0] == 0
    ends(KeyboardInterrupt)
    assert cli(*command, 3)[0] == 130
    interrupted = study()[2].params
    assert cli(*command, 3)[0] == 0
    assert [trial.state.name for trial in study()] == ["FAIL", "COMPLETE", "COMPLETE"]
    assert study()[2].params == interrupted != study()[1].params
    last = RunFolder(tmp_path / "trial-002")
    assert study()[2].value == last.metrics()["validation_error_db"]
    assert last.config()["trainer"]["learning_rate"] == interrupted["trainer.learning_rate"]


def test_the_key_that_wandb_stores_is_found(tmp_path):
    """`wandb.init` is replaced, so that nothing goes online."""
    script = """
import pathlib, sys, wandb
from wandb.sdk.lib.wbauth import write_netrc_auth
from bpinn.cli.main import main
write_netrc_auth(host=wandb.Settings().base_url, api_key="a" * 40)
wandb.init = lambda **options: sys.exit("would be " + options["mode"])
main(["train", "debug=smoke", "logger.mode=online", "out=run"])
"""
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "WANDB_ERROR_REPORTING": "false"}
    printed = run_process([sys.executable, "-c", script], expect=1, cwd=tmp_path, env=environment)
    assert "would be online" in printed


def test_a_resumed_offline_run_is_marked_and_counts_on(tmp_path, monkeypatch):
    from bpinn import BPINNModule

    settings, take_step = (
        ("logger=wandb", "trainer.steps=8", "trainer.checkpoint_every=4", NO_DRAWS),
        BPINNModule.training_step,
    )
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            BPINNModule,
            "training_step",
            lambda self, step: take_step(self, step) if step.index < 5 else 1 / 0,
        )
        train(tmp_path, *settings)
    train(tmp_path, *settings)
    (first, _, before, _), (second, _, after, _) = (offline_run(tmp_path, part) for part in (0, 1))
    assert second.run_id == first.run_id and second.resume
    assert (before["steps"], after["steps"]) == ([2, 4], [6, 8, 9])


def trials_of(folder):
    return optuna.load_study(study_name="bpinn", storage=f"sqlite:///{folder}/study.db").trials


def test_a_trial_that_runs_out_of_memory_or_is_killed_twice_fails_alone(tmp_path, cli, monkeypatch):
    from bpinn.training.experiment import Experiment

    def killed(*_):
        raise SystemExit  # which, like a kill, leaves the run's status at "running"

    command = "search", "--out", tmp_path, *SMALL, NO_DRAWS, "--trials"
    monkeypatch.setattr(Experiment, "fit", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    assert "trial 0: out of memory" in cli(*command, 1)[1]
    monkeypatch.setattr(Experiment, "fit", killed)
    for _ in range(2):
        with pytest.raises(SystemExit):
            cli(*command, 2)
    monkeypatch.undo()
    assert cli(*command, 3)[0] == 0
    assert [trial.state.name for trial in trials_of(tmp_path)] == ["FAIL", "FAIL", "COMPLETE"]


def test_a_space_that_does_not_fit_the_study_is_refused_before_any_trial(tmp_path, cli):
    def search(space, trials):
        (tmp_path / "space.yaml").write_text(space)
        return cli(
            "search",
            "--out",
            tmp_path,
            "--space",
            tmp_path / "space.yaml",
            *SMALL,
            NO_DRAWS,
            "--trials",
            trials,
        )

    assert "mixes losses" in search("loss: [supervised, unsupervised]", 1)[1]
    assert search("network.channels: [8, 12]", 1)[0] == 0
    code, printed = search("network.channels: [8, 16]", 2)
    assert code == 1 and "other choices" in printed and "network.channels" in printed
    optuna.load_study(
        study_name="bpinn", storage=f"sqlite:///{tmp_path}/study.db"
    ).ask()  # with no parameters
    assert search("network.channels: [8, 12]", 3)[0] == 0
    assert [bool(trial.params) for trial in trials_of(tmp_path) if trial.state.name == "COMPLETE"] == [
        True
    ] * 2


@pytest.mark.parametrize("asked", ["offline", "disabled"])
def test_wandb_mode_can_forbid_an_upload_that_the_config_asks_for(monkeypatch, asked):
    from bpinn.training import tracking
    from bpinn.training.settings import LoggerSettings

    monkeypatch.setattr(tracking, "_has_key", lambda: True)
    monkeypatch.setenv("WANDB_MODE", asked)
    assert tracking._mode(LoggerSettings("wandb", "online")) == asked


def test_a_search_on_another_metric_gives_up_a_hopeless_trial(tmp_path, cli, monkeypatch):
    from bpinn.training import search

    monkeypatch.setattr(search, "STARTUP_TRIALS", 1)
    overrides = [*SMALL, NO_DRAWS, "network=cnn", "trainer.steps=6", "trainer.validate_every=2"]
    for trials, noise in ((1, 0.01), (2, 30.0)):
        (space := tmp_path / "space.yaml").write_text(f"task.noise_kelvin: {{low: {noise}, high: {noise}}}")
        command = ["search", "--out", tmp_path / "study", "--space", space, "--trials", trials, *overrides]
        code, printed = cli(*command, "--metric", "crps")
    first, second = (RunFolder(tmp_path / f"study/trial-00{number}") for number in (0, 1))
    assert code == 0 and "1 complete, 1 pruned" in printed
    assert f"validation/crps {first.metrics()['validation']['crps']:.3f}" in printed
    assert second.record()["status"] == "pruned" and not (second.path / "model.safetensors").exists()
    assert "--metric crps" in cli(*command)[1]

    code, printed = cli(*command, "loss=unsupervised")
    assert code == 1 and "`unknowns`" in printed
