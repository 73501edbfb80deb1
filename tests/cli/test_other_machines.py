import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import BPINN, NO_DRAWS, ROOT, run_process, thermogram, train

from bpinn.files.run_folder import RunFolder
from bpinn.networks import devices
from bpinn.networks.precision import autocast, tf32
from bpinn.physics.blur import Blur
from bpinn.physics.solvers import Solver


@pytest.fixture
def frames(tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a", "熱画像"):
        np.save(tmp_path / "in" / name, thermogram(64, 64))
    return tmp_path / "in"


@pytest.mark.skipif(torch.cuda.is_available(), reason="this needs a torch that cannot use the GPU it lists")
@pytest.mark.parametrize("command", ["restore", "measure", "evaluate"])
def test_a_gpu_that_torch_cannot_use_gives_way_to_the_cpu(cli, frames, monkeypatch, command):
    monkeypatch.chdir(frames.parent)
    monkeypatch.setattr(
        torch.cuda, "is_available", lambda: sys._getframe(1).f_code.co_name == "choose_device"
    )
    devices._usable.cache_clear()
    arguments = command, frames, *["--psf-sigma", 1] * (command == "evaluate")
    code, printed = cli(*arguments)
    assert code == 0 and printed.count("note: using the CPU") == 1
    devices._usable.cache_clear()
    assert "note:" not in cli(*arguments, "--device", "cpu")[1]
    assert cli(*arguments, "--device", "gpu") == (
        1,
        "error: device must be auto, cpu, cuda or cuda:N, not 'gpu'\n",
    )


def test_fp32_turns_off_tf32_until_the_last_thread_is_done():
    backends = torch.backends.cudnn.conv, torch.backends.cuda.matmul
    before = [backend.fp32_precision for backend in backends]
    first, second = tf32("fp32"), tf32("fp32")
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert [backend.fp32_precision for backend in backends] == ["ieee", "ieee"]
    second.__exit__(None, None, None)
    assert [backend.fp32_precision for backend in backends] == before != ["ieee", "ieee"]


def test_the_python_functions_leave_the_callers_state_alone():
    script = """
import pickle, random, numpy as np, torch
torch.set_num_threads(3), torch.set_float32_matmul_precision("high")
def state():
    generators = torch.get_rng_state().tolist(), np.random.get_state(), random.getstate()
    settings = torch.get_float32_matmul_precision(), torch.backends.cudnn.allow_tf32, torch.is_grad_enabled()
    return pickle.dumps((generators, settings, torch.get_num_threads()))
before = state()
import bpinn
frames = 300 + np.random.default_rng(0).random((8, 24, 24))
bpinn.restore(frames, bpinn.load_model(), draws=1), bpinn.measure(frames, burst=True)
assert state() == before
"""
    run_process([sys.executable, "-c", script], env=os.environ | {"BPINN_PRECISION": "fp32"})


def test_the_preconditioner_is_the_same_if_first_used_inside_a_network():
    inside, outside = (Solver(Blur("disc", 2.5), (20, 24), devices.CPU) for _ in range(2))
    with autocast(devices.CPU, "bf16"):
        sharpness = inside.sharpness
    assert sharpness == outside.sharpness
    assert torch.equal(inside._preconditioner.eigenvalues, outside._preconditioner.eigenvalues)


def test_a_frame_that_runs_out_of_memory_does_not_end_the_batch(cli, frames, monkeypatch):
    from bpinn.thermography.restoring.pipeline import Pipeline

    def too_large(*_, **__):
        monkeypatch.undo()
        torch.empty(2**60, dtype=torch.uint8)

    monkeypatch.setattr(Pipeline, "estimate", too_large)
    code, printed = cli("restore", frames, "--out", frames.parent)
    assert code == 1 and "a.npy: out of memory" in printed
    assert (frames.parent / "熱画像_mean.tif").exists()


def test_a_console_that_cannot_spell_a_name_does_not_end_the_batch(frames):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [*BPINN, "convert", frames, "--out", frames.parent / "out"]
    done = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert rb"\u71b1" in done.stdout and len(list(frames.parent.glob("out/*.tif"))) == 2


def test_a_history_that_excel_holds_open_does_not_end_a_training(tmp_path, monkeypatch, capsys):
    replace = Path.replace

    def refuse(draft, target):
        if target.name == "history.csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    run = RunFolder(train(tmp_path, NO_DRAWS))
    assert run.record()["status"] == "finished" and run.history()
    assert capsys.readouterr().err.count("history.csv is open elsewhere") == 1
    monkeypatch.undo()
    run.write_history(run.history())
    assert [path.name for path in tmp_path.glob("history*")] == ["history.csv"]


def test_help_and_errors_offer_only_what_a_user_can_choose(cli, capsys):
    with pytest.raises(SystemExit):
        cli("train", "--help")
    offered = capsys.readouterr().out + cli("train", "data=nothing")[1]
    assert "data: folder, gaussian_field, synthetic" in offered
    assert not any(private in offered for private in (" _batches", "_generated", "debug/sizes", "search:"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("trainer.step=3", "trainer.steps"),
        ("steps=3", "trainer.steps"),
        ("hydra.launcher.n_job=2", "hydra.launcher.n_jobs"),
        ("netwrok=cnn", "network"),
        ("data.source.truth=x", "data.source.truths"),
    ],
)
def test_a_mistyped_key_gets_the_nearest_real_one(cli, typed, meant):
    code, printed = cli("train", "data=folder", "launcher=joblib", typed)
    assert code == 1 and f"did you mean {meant}?" in printed and "+" not in printed


@pytest.mark.skipif(sys.platform == "win32", reason="the script is for bash")
def test_setup_recovers_from_a_first_try_with_the_wrong_python(tmp_path):
    """The two Pythons are scripts that know their version, and make a venv as the real ones do."""
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts/setup.sh", tmp_path / "scripts")
    for name in ("pyproject.toml", "requirements.lock"):
        (tmp_path / name).touch()
    for version in ("3.9", "3.12"):
        (tmp_path / version).write_text(
            f"""#!/usr/bin/env bash
            case "$*" in
                -c*) echo {version} ;;
                *venv*) [[ "$*" != *--clear* ]] || rm -rf .venv
                    mkdir -p .venv/bin; cp -n "$0" .venv/bin/python ;;
                *pip*) [ {version} != 3.9 ] ;;
            esac"""
        )
        (tmp_path / version).chmod(0o755)

    def setup(version):
        environment = os.environ | {"PYTHON": str(tmp_path / version)}
        return subprocess.run(
            [tmp_path / "scripts/setup.sh"], env=environment, capture_output=True, text=True
        )

    subprocess.run([tmp_path / "3.9", "-m", "venv"], cwd=tmp_path, check=True)
    assert "needs Python 3.11 to 3.13" in setup("3.9").stderr
    assert setup("3.12").returncode == 0
    assert (tmp_path / ".venv/.installed").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only torch's Linux builds use GNU OpenMP")
@pytest.mark.parametrize("own, spins", [({}, 1000), ({"OMP_WAIT_POLICY": "PASSIVE"}, 0)])
def test_idle_threads_soon_give_way_to_other_processes_unless_the_user_chose(own, spins):
    clean = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    environment = clean | own | {"OMP_DISPLAY_ENV": "verbose"}
    result = subprocess.run([*BPINN, "restore", "--help"], env=environment, capture_output=True, text=True)
    assert f"GOMP_SPINCOUNT = '{spins}'" in result.stderr
