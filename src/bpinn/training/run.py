"""One run in one folder: started, resumed or skipped, and always left in a state to continue from."""

import os
import secrets
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout
from lightning import Callback

from bpinn.errors import InputError, explain, memory_errors
from bpinn.evaluation.benchmark import as_csv
from bpinn.evaluation.columns import as_lines
from bpinn.evaluation.plots import reliability_diagram
from bpinn.evaluation.scoring import Evaluation
from bpinn.files.run_folder import RunFolder, flatten
from bpinn.files.writers.atomic import PARTIAL_SUFFIX, write_bytes
from bpinn.files.writers.panel import draw_panel
from bpinn.files.writers.text import json_bytes
from bpinn.models.file import FILE_NAME, save_model
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.training.experiment import Experiment
from bpinn.training.interrupts import Interrupted, StopRequests
from bpinn.training.tracking import open_logger, provenance, publish

# These may change when a run resumes, since the weights do not depend on them.
FREE_SETTINGS = (
    "logger.",
    "plugins",
    "trainer.progress_bar",
    "trainer.checkpoint_every",
    "trainer.accelerator",
    "trainer.draw_steps",
)


def run(
    config: dict[str, Any], path: Path, sweep: str | None = None, callbacks: Sequence[Callback] = ()
) -> dict[str, Any]:
    """Bring the run in `path` to its end, and return its metrics."""
    folder, stops = RunFolder(path), StopRequests()
    with stops.listening(), torch.random.fork_rng([]):
        try:
            experiment = Experiment(config, folder)
            experiment.callbacks += callbacks
        except InputError as error:
            if sweep and not folder.checkpoint.exists():  # a sweep's report lists every job
                folder.write_config(config)
                folder.update_record(status="failed", error=str(error), sweep=sweep)
            raise
        with _claimed(folder, experiment.config):
            if folder.is_run and folder.record()["status"] == "finished":
                print(f"{path}: already finished")
                return folder.metrics()
            with (
                _recorded(folder, experiment.config, sweep),
                open_logger(experiment.logger, folder, experiment.validation_kind) as logger,
                memory_errors(),
            ):
                for warning in experiment.warnings:
                    print(f"warning: {warning}", file=sys.stderr)
                experiment.fit(folder, logger, stops)
                if harm := experiment.keep_best():
                    print(f"warning: {harm}", file=sys.stderr)
                experiment.module.calibrated(experiment.data, experiment.trainer.draw_steps)
                experiment.model.provenance |= _provenance(folder, experiment.config)
                save_model(experiment.model, path / FILE_NAME)
                _write_results(folder, experiment, experiment.test())
                publish(logger, experiment.logger, folder, experiment.trainer.steps)
    metrics = folder.metrics()
    print(as_lines(metrics["test"], experiment.data.source.unit))
    for name, found in metrics["unknowns"].items():
        print("{} is {mean:.4g}, and with 90% between {lower:.4g} and {upper:.4g}".format(name, **found))
    print(f"Intervals: {metrics['intervals']}. The run is in {path}")
    return metrics


def exclusively(path: Path) -> AbstractContextManager[object]:
    """Lock a folder. The system frees the lock however the process ends."""
    path.mkdir(parents=True, exist_ok=True)
    try:
        return FileLock(path / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{path}: another process is training in this folder") from None


@contextmanager
def _claimed(folder: RunFolder, config: dict[str, Any]) -> Iterator[None]:
    """Hold the folder, if it holds no other run."""
    # A key added to conf/ must be null by default, or this would refuse the runs of earlier releases.
    with exclusively(folder.path):
        if folder.checkpoint.exists() or (folder.path / FILE_NAME).exists():
            old, new = flatten(folder.config()), flatten(config)
            for key in sorted(old.keys() | new.keys()):
                if old.get(key) != new.get(key) and not key.startswith(FREE_SETTINGS):
                    raise InputError(
                        f"{folder.path}: holds a run with {key}={old.get(key)}, not {new.get(key)}; "
                        "choose another folder with out=DIR"
                    )
        elif not folder.is_run and (folder.path / "config.yaml").exists() and folder.config() != config:
            raise InputError(f"{folder.path}: holds another config.yaml; choose a folder with out=DIR")
        for leftover in folder.path.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink()
        yield


@contextmanager
def _recorded(folder: RunFolder, config: dict[str, Any], sweep: str | None) -> Iterator[None]:
    """Keep run.json true to how the run ends."""
    earlier = folder.record() if folder.is_run else {}
    code = provenance()
    commits = dict.fromkeys([*earlier.get("earlier_commits", []), earlier.get("git_commit")])
    folder.write_config(config)
    folder.update_record(
        status="running",
        error=None,
        id=earlier.get("id") or (not sweep and os.environ.get("WANDB_RUN_ID")) or secrets.token_hex(6),
        sweep=sweep or earlier.get("sweep"),
        seed=config["seed"],
        earlier_commits=[commit for commit in commits if commit not in (None, code["git_commit"])],
        **code,
    )
    try:
        yield
    except Interrupted:
        folder.update_record(status="interrupted")
        print(f"\nStopped. Continue with: bpinn resume {shlex.quote(str(folder.path))}", file=sys.stderr)
        raise
    except Exception as error:
        with suppress(OSError):  # the disk may be the cause
            folder.update_record(status="failed", error=explain(error))
        raise
    folder.update_record(status="finished")


def _provenance(folder: RunFolder, config: dict[str, Any]) -> dict[str, Any]:
    """A run that was resumed on newer code also names the commits on which it began."""
    record = folder.record()
    commits = {"commit": record["git_commit"], "earlier_commits": record["earlier_commits"]}
    return commits | {"seed": config["seed"], "config": config}


def _write_results(folder: RunFolder, experiment: Experiment, evaluation: Evaluation) -> None:
    last, calibration = experiment.history.rows[-1], experiment.model.calibration
    metrics = {
        "test": evaluation.scores,
        "validation_error_db": experiment.validation.get("error_db"),
        "validation": {"error_db": None} | experiment.validation,
        "unknowns": experiment.model.unknowns,
        "unit": experiment.data.source.unit,
        "validation_kind": experiment.validation_kind,
        "training_seconds": last["seconds"],
        "intervals": calibration.kind(DEFAULT_LEVEL) if calibration else "none",
        "reliability": evaluation.reliability,
        "warnings": experiment.warnings,
    }
    for number, example in enumerate(evaluation.examples, 1):
        name = "figure.png" if number == 1 else f"figure_{number}.png"
        write_bytes(folder.path / name, draw_panel(example, experiment.data.source.unit_shown))
    if curves := evaluation.reliability:
        lines = {name: (curves["levels"], curves[name]) for name in ("raw", "calibrated")}
        write_bytes(
            folder.path / "reliability.png", reliability_diagram(lines, f"{metrics['intervals']} intervals")
        )
    if files := experiment.data.source.files_by_role(experiment.data.data_seed):
        write_bytes(folder.path / "files.json", json_bytes(files))
    if evaluation.rows:
        names = [
            record.file or f"scene {number}"
            for number, record in enumerate(experiment.data.records["test"], 1)
        ]
        write_bytes(folder.path / "scores.csv", as_csv(evaluation.rows, names))
    folder.write_history(experiment.history.rows)
    write_bytes(folder.path / "metrics.json", json_bytes(metrics))
