"""Signals, DDP and launchers, with real processes."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest
import torch
from helpers import (
    NO_DRAWS,
    network_weights,
    read_json,
    run_process,
    same_weights,
    thermogram,
    train,
    train_command,
    weights,
)

from bpinn.files.run_folder import RunFolder, flatten

LONG = (
    "trainer.steps=40",
    "trainer.checkpoint_every=7",
    "uq=variational",
    "data.labelled_fraction=0.5",
    "network.channels=8",
    "network.blocks=1",
)
# Stalls the second checkpoint half way through its write, for the test to kill it there.
STALL = """
import pathlib, time
write = pathlib.Path.write_bytes
def stall(path, content):
    if "checkpoint" in path.name and path.with_name("checkpoint.ckpt").exists():
        write(path, content[:999])
        path.with_name("stalled").touch()
        time.sleep(100)
    return write(path, content)
pathlib.Path.write_bytes = stall
"""
# Notes each step that is trained. At the steps in SIGNALS it sends itself one, or expects a checkpoint.
STEPS = """
import os, pathlib, signal
from bpinn import BPINNModule
SIGNALS, take_step = {}, BPINNModule.training_step
def note_step(self, step):
    folder = pathlib.Path(self.trainer.default_root_dir)
    if self.global_rank == 0:
        with (folder / "steps").open("a") as steps:
            print(step.index, file=steps)
    if number := SIGNALS.get(step.index):
        os.kill(os.getpid(), number)
    assert step.index not in SIGNALS or number or (folder / "checkpoint.ckpt").exists()
    return take_step(self, step)
if take_step.__name__ != "note_step":
    BPINNModule.training_step = note_step
from bpinn.bayes import ImagePrior
class Marker(ImagePrior, name="marker"):  # makes DDP workers import this file
    def energy(self, kelvin): return 0 * kelvin.mean((1, 2, 3))
"""
# As much of Slurm as submitit talks to. The job runs here, and again for each requeue.
SLURM = {
    "sbatch": """cp "${@: -1}" job; export SLURM_JOB_ID=7 SLURM_NTASKS=1 SLURM_PROCID=0; touch queued
        (while rm queued; do echo started >> starts; bash job; done; touch ended) >> log 2>&1 &
        echo Submitted batch job 7""",
    "srun": 'while [[ "$1" != *python* ]]; do shift; done; exec "$@"',
    "scontrol": "touch queued",
    "sacct": 'echo "JobID|State|NodeList"; echo "7|$([ -e ended ] && echo COMPLETED || echo RUNNING)|here"',
}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return train(tmp_path_factory.mktemp("whole"), *LONG)


def stop_when(path, command, number):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        deadline = time.monotonic() + 200
        while not path.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        process.send_signal(number)
        printed = process.communicate(timeout=100)[0]
    assert "Traceback" not in printed, printed
    return process.returncode, printed


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes_to_the_same_weights(tmp_path, cli, uninterrupted, number):
    code, printed = stop_when(tmp_path / "checkpoint.ckpt", train_command(tmp_path, *LONG), number)
    assert code == 128 + number, printed
    assert f"bpinn resume {tmp_path}" in printed
    assert torch.load(tmp_path / "checkpoint.ckpt")["global_step"] < 40
    assert cli("resume", tmp_path)[0] == 0
    assert same_weights(tmp_path, uninterrupted)
    assert [row["step"] for row in RunFolder(tmp_path).history()] == list(range(2, 41, 2))


def test_kill_9_during_a_checkpoint_write(tmp_path, cli, uninterrupted):
    (tmp_path / "stall.py").write_text(STALL)
    run = tmp_path / "run"
    command = train_command(run, *LONG, f"plugins=[{tmp_path / 'stall.py'}]")
    assert stop_when(run / "stalled", command, signal.SIGKILL)[0] == -signal.SIGKILL
    assert list(run.glob(".checkpoint*"))
    assert cli("resume", run)[0] == 0
    assert same_weights(run, uninterrupted)
    assert not list(run.glob(".checkpoint*"))


def test_ddp_in_a_sweep_gives_the_gradients_and_metrics_of_one_process(tmp_path):
    (tmp_path / "keep_gradients.py").write_text(
        "import torch\n"
        "from bpinn import BPINNModule\n"
        "from bpinn.bayes import ImagePrior\n"
        "class Marker(ImagePrior, name='marker'):\n"  # makes the workers import this file
        "    def energy(self, kelvin): return 0 * kelvin.mean((1, 2, 3))\n"
        "def keep(self):\n"
        "    if self.global_step == 0 and self.global_rank == 0:\n"
        "        path = f'{self.trainer.default_root_dir}/gradients.pt'\n"
        "        torch.save([p.grad for p in self.parameters()], path)\n"
        "BPINNModule.on_after_backward = keep\n"
    )
    overrides = [
        "prior=[tv,weights]",
        "+prior.marker={}",
        "data.labelled_fraction=0.5",
        "data.source.test=3",
        "trainer.precision=fp32",
        "trainer.accelerator=cpu",
    ]
    plugin = f"plugins=[{tmp_path / 'keep_gradients.py'}]"
    run_process(train_command(tmp_path, "-m", "trainer.devices=1,2", "logger=wandb", plugin, *overrides))
    runs = [tmp_path / f"trainer.devices-{count}" for count in (1, 2)]
    for alone, shared in zip(*(torch.load(run / "gradients.pt") for run in runs), strict=True):
        assert (alone - shared).norm() <= 2e-3 * alone.norm()
    alone, shared = (flatten(read_json(run / "metrics.json")["test"]) for run in runs)
    assert shared == pytest.approx(alone, rel=2e-3, abs=2e-3)


def test_a_stopped_sweep_of_ddp_runs_leaves_no_worker_and_resumes(tmp_path, uninterrupted):
    (tmp_path / "steps.py").write_text(STEPS)
    sweep = (
        "-m",
        "launcher=joblib",
        "trainer=ddp",
        "trainer.accelerator=cpu",
        "+trainer.strategy=ddp_find_unused_parameters_true",
        "+prior.marker={}",
        f"plugins=[{tmp_path / 'steps.py'}]",
    )
    command, run = train_command(tmp_path, *LONG, NO_DRAWS, *sweep), RunFolder(tmp_path / "run")
    # This waits for the pipe to close, and so for every worker that holds it.
    code, printed = stop_when(run.checkpoint, command, signal.SIGTERM)
    assert (code, run.record()["status"]) == (143, "interrupted"), printed
    ours = [line for line in printed.splitlines() if "did not find any unused parameters" not in line]
    assert not any("Warning" in line or "distributed" in line for line in ours)
    assert torch.load(run.checkpoint)["global_step"] < 40
    run_process(command)
    assert (run.path / "steps").read_text().split() == [str(step) for step in range(40)]
    for name, alone in network_weights(uninterrupted).items():
        assert torch.allclose(weights(run.path)[name], alone, atol=0.05), name


def test_a_stopped_sweep_under_submitit_local_waits_for_its_jobs_to_stop(tmp_path):
    command = train_command(tmp_path, *LONG, "trainer.steps=4000", "-m", "launcher=submitit_local")
    run = RunFolder(tmp_path / "run")
    code, printed = stop_when(run.checkpoint, command, signal.SIGTERM)
    assert (code, run.record()["status"]) == (143, "interrupted"), printed
    assert 7 <= torch.load(run.checkpoint)["global_step"] < 4000


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers(tmp_path, launcher):
    run_process(train_command(tmp_path, "-m", f"launcher={launcher}", "uq.rate=0.1,7", NO_DRAWS), expect=1)
    assert RunFolder(tmp_path / "uq.rate-0.1").record()["status"] == "finished"
    assert "uq.rate must be" in RunFolder(tmp_path / "uq.rate-7").record()["error"]


def test_a_slurm_job_outlives_a_warning_and_is_requeued_at_its_limit(tmp_path, uninterrupted):
    for name, script in SLURM.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "steps.py").write_text(
        STEPS + "SIGNALS.update({3: signal.SIGTERM, 4: None, 17: signal.SIGUSR2})"
    )
    sweep = "-m", "launcher=slurm", "hydra.launcher.timeout_min=10", f"plugins=[{tmp_path / 'steps.py'}]"
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    run_process(train_command(tmp_path / "out", *LONG, *sweep), cwd=tmp_path, env=environment)
    assert {"#SBATCH --time=10", "#SBATCH --signal=USR2@120"} <= set(
        (tmp_path / "job").read_text().splitlines()
    )
    assert (tmp_path / "starts").read_text() == "started\n" * 2
    assert (tmp_path / "out/run/steps").read_text().split() == [str(step) for step in range(40)]
    assert same_weights(tmp_path / "out/run", uninterrupted)


def test_a_job_that_is_requeued_goes_on_from_its_own_files(tmp_path, cli, monkeypatch):
    def twice(work, _, paths, __):
        return work(paths[:1]) or work(paths)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bpinn.cli.cluster.spread", twice)
    for number in range(2):
        np.save(f"{number}.npy", thermogram(seed=number))
    assert cli("restore", ".", "--launcher=submitit_local")[0] == 0
    assert len(list(tmp_path.glob("restored/*_mean.tif"))) == 2
    assert "exists already" in cli("restore", ".", "--launcher=submitit_local")[1]


def test_a_batch_is_spread_over_jobs_and_one_that_dies_loses_only_its_unfinished_files(
    tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for number in range(4):
        np.save(f"{number}.npy", thermogram(seed=number))
    (tmp_path / "dying.py").write_text(
        "import os, sys\n"
        "if 'SUBMITIT_LOCAL_JOB_ID' in os.environ:\n"
        "    sys.addaudithook(lambda event, of: "
        "event == 'open' and str(of[0]) == '3.npy' and os._exit(9))\n"
    )
    code, printed = cli("restore", ".", "--launcher=submitit_local", "--jobs=2", "--plugin=dying.py")
    assert code == 1 and "1 of 4 files are unfinished, such as 3.npy" in printed and "died" in printed
    assert sorted(path.name for path in tmp_path.glob("restored/*_mean.tif")) == [
        f"{n}_mean.tif" for n in range(3)
    ]
    code, printed = cli("restore", ".", "--skip-existing")
    assert code == 0 and printed.count("is already restored") == 3
