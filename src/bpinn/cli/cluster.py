"""Spread a batch of files over the jobs of a cluster, through submitit."""

import importlib.util
import shutil
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bpinn.cli.batch import unwinding_on_sigterm
from bpinn.errors import InputError, RunError, check_range, explain
from bpinn.parallel import usable_cores

LAUNCHERS = {"slurm": "slurm", "submitit_local": "local"}
#: As for `launcher=slurm` in a sweep.
DEFAULTS = {"timeout_min": 120, "cpus_per_task": 4, "mem_gb": 8, "name": "bpinn"}
GENERAL = (*DEFAULTS, "gpus_per_node")  # submitit wants any other with the prefix slurm_
LOGS = ".jobs"


def add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("clusters")
    group.add_argument(
        "--launcher", choices=LAUNCHERS, help="spread the files over jobs; the latter rehearses here"
    )
    group.add_argument("--jobs", type=int, default=8, metavar="N", help="default: %(default)s")
    group.add_argument(
        "--slurm",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="such as partition=short or mem_gb=16",
    )


def check(given: Namespace) -> None:
    check_range("--jobs", given.jobs, 1, 10_000)
    if given.slurm and not given.launcher:
        raise InputError("--slurm needs --launcher")
    if given.launcher and importlib.util.find_spec("submitit") is None:
        raise InputError('--launcher needs submitit: pip install ".[sweeps]"')
    if given.launcher == "slurm" and not shutil.which("sbatch"):
        raise InputError("--launcher slurm needs Slurm's sbatch; submitit_local rehearses on this machine")
    _parameters(given.slurm)


def spread(
    work: Callable[[Sequence[Path]], int],
    is_done: Callable[[Path], bool],
    paths: list[Path],
    given: Namespace,
) -> int:
    """Each file's results are put in place by themselves, so a job that dies loses only those to come."""
    import submitit

    paths = [path for path in paths if not (given.skip_existing and is_done(path))]
    shares = [paths[start :: given.jobs] for start in range(min(given.jobs, len(paths)))]
    executor, jobs = submitit.AutoExecutor(given.out / LOGS, LAUNCHERS[given.launcher]), []
    threads = max(usable_cores() // max(len(shares), 1), 1) if given.launcher != "slurm" else 0
    try:
        with unwinding_on_sigterm():
            try:
                executor.update_parameters(**_parameters(given.slurm))
                jobs = executor.map_array(_run, [work] * len(shares), shares, [threads] * len(shares))
            except (NameError, ValueError, AssertionError, RuntimeError) as error:
                raise RunError(f"the jobs could not be submitted: {explain(error)}") from error
            print(
                f"Restoring {len(paths)} file(s) in {len(jobs)} job(s), which log to {given.out / LOGS}",
                flush=True,
            )
            while not all(job.done() for job in jobs):
                time.sleep(0.2 if threads else 5)
    except (KeyboardInterrupt, SystemExit):
        for job in jobs:
            job.cancel(check=False)
        raise
    failed = sum(map(_report, jobs))
    if unfinished := [path for path in paths if not is_done(path)]:
        print(
            f"error: {len(unfinished)} of {len(paths)} files are unfinished, such as {unfinished[0]}; "
            "the same command with --skip-existing does just those",
            file=sys.stderr,
        )
    return int(bool(failed or unfinished))


def _run(work: Callable[[Sequence[Path]], int], paths: Sequence[Path], threads: int) -> int:
    import torch

    from bpinn.allocator import keep_freed_memory

    keep_freed_memory()
    torch.set_num_threads(threads or torch.get_num_threads())
    return work(paths)


def _report(job: Any) -> int:
    """Pass on what the job said of its files, and return its exit code."""
    print(*(line for line in (job.stdout() or "").splitlines() if not line.startswith("submitit ")), sep="\n")
    for line in (job.stderr() or "").splitlines():
        if line.startswith(("warning: ", "error: ")):
            print(line, file=sys.stderr)
    with suppress(RuntimeError):  # which submitit's errors are
        if job.paths.result_pickle.exists():
            return int(job.result())
    print(f"error: job {job.job_id} died; see {job.paths.stderr}", file=sys.stderr)
    return 1


def _parameters(settings: list[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = dict(DEFAULTS)
    for key, sign, value in (setting.partition("=") for setting in settings):
        if not (key and sign):
            raise InputError(f"--slurm must be KEY=VALUE, not {key + sign + value!r}")
        parameters[key if key in GENERAL else f"slurm_{key}"] = int(value) if value.isdigit() else value
    return parameters
