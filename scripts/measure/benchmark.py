"""bpinn beside deepinv and scikit-image: the same scenes, operator and cores, one after the other."""

import argparse
import os
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import protocol
from common import (
    ROOT,
    cells,
    median_seconds,
    score_model,
    sharp_frames,
    short,
    train,
    write_table,
)

import bpinn
from bpinn.data.scenes import synthetic_scene
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose

PEERS = ("torch==2.14.1", "torchvision==0.29.1", "deepinv==0.5.0", "scikit-image==0.26.0")
# What bpinn asks of glibc for itself.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": str(256 * 2**20), "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20)}
FIGURES = ("gain", "border gain", "coverage", "interval score")
LADDER = (200, 400, 600, 900, 1400, 2400)  # steps of bpinn's ever longer runs
VALIDATION_SCENES = 8
NETWORK, SAMPLER = "deepinv unfolded HQS", "deepinv ULA"


def peer_environment(folder: Path) -> Path:
    python = folder / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return python


def run_peers(
    task: str, observations: list[np.ndarray], large: np.ndarray, options: argparse.Namespace
) -> dict:
    problem, results = (options.work / f"{task}-{name}.pkl" for name in ("problem", "peers"))
    if not results.exists():
        data, case = Experiment(compose([f"task={task}"])).data, protocol.CASES[task]
        scenes = {
            role: [r.scene for r in data.source.load(role, data.task, 0)] for role in ("train", "validation")
        }
        content = {"case": case, "seconds": options.seconds, "observations": observations, "large": large}
        content["train"] = np.array(scenes["train"])
        content["validation"] = protocol.degrade(scenes["validation"][:VALIDATION_SCENES], case)
        problem.write_bytes(pickle.dumps(content))
        python = peer_environment(options.peers)
        subprocess.run(
            [python, Path(__file__).with_name("peers.py"), problem, results],
            env=os.environ | ALLOCATOR,
            check=True,
        )
    return pickle.loads(results.read_bytes())


def seconds_to_reach(gain: float, task: str, scenes: list[np.ndarray], work: Path) -> float:
    """The training time of the first run on the ladder that is as good. Each run is complete."""
    for steps in LADDER:
        folder = work / f"{task}-{steps}"
        run = train(folder, f"task={task}", *short(steps), "data.source.test=1", "data.source.calibration=8")
        if score_model(folder, scenes, task)["gain"] >= gain:
            return run["training_seconds"]
    return np.nan


def compare(task: str, scenes: list[np.ndarray], options: argparse.Namespace) -> list[str]:
    """Write the task's table, and return its ratios."""
    case = protocol.CASES[task]
    truths, observations = protocol.degrade(scenes, case)
    large = protocol.degrade([synthetic_scene(656, np.random.default_rng(0))[:528]], case)[1][0]
    rows = {
        name: protocol.score(truths, observations, peer["frames"])
        | {"seconds": peer["seconds"], "setting": peer["setting"]}
        for name, peer in run_peers(task, observations, large, options).items()
    }
    default = options.runs / f"{task}-supervised"
    train(default, f"task={task}")
    seconds = median_seconds(partial(bpinn.restore, large, bpinn.load_model(default), unit="K"))
    rows["bpinn, default run"] = score_model(default, scenes, task) | {"seconds": seconds, "setting": ""}
    table = [[name, row["setting"], *cells(row, *FIGURES, "seconds")] for name, row in rows.items()]
    write_table(options.page, task, ["method", "chosen setting", *FIGURES, "s for 640×512"], table)
    ours, network, sampler = rows["bpinn, default run"], rows[NETWORK], rows[SAMPLER]
    reached = seconds_to_reach(network["gain"], task, scenes, options.work)
    return [
        f"{reached:.0f} s, or 1/{options.seconds / reached:.1f}",
        f"{network['seconds'] / ours['seconds']:.1f}× faster, {ours['gain'] - network['gain']:+.2f} dB",
        f"{sampler['seconds'] / ours['seconds']:.0f}× faster, "
        f"{ours['interval score'] / sampler['interval score']:.2f} of its interval score",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=Path, help="a folder of sharp frames; default: synthetic ones")
    parser.add_argument("--seconds", type=float, default=300, help="deepinv's training time")
    parser.add_argument("--peers", type=Path, default=ROOT / "outputs/peers", help="their environment")
    parser.add_argument(
        "--work", type=Path, default=ROOT / "outputs/benchmark", help="finished parts are reused"
    )
    parser.add_argument("--runs", type=Path, default=ROOT / "outputs/results", help="as for results.py")
    parser.add_argument(
        "--page", type=Path, default=ROOT / "outputs/benchmark.md", help="the page to fill in"
    )
    options = parser.parse_args()
    options.work /= f"{options.scenes.name if options.scenes else 'synthetic'}-{options.seconds:g}s"
    options.work.mkdir(parents=True, exist_ok=True)
    scenes = sharp_frames(options.scenes)
    measures = (
        "Training time to reach the gain of deepinv's network",
        "Restoring with intervals, against that network with none",
        "The same, against deepinv's sampler",
    )
    columns = [compare(task, scenes, options) for task in ("deconv", "sr")]
    write_table(options.page, "ratios", ["default run", "deconv", "sr"], zip(measures, *columns, strict=True))


if __name__ == "__main__":
    main()
