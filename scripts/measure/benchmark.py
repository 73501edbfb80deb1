"""bpinn beside deepinv and scikit-image: the same scenes, operator and cores, one after the other."""

import argparse
import os
import pickle
import subprocess
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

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
from matplotlib.figure import Figure

import bpinn
from bpinn.data.scenes import synthetic_scene
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose

PEERS = ("torch==2.14.1", "torchvision==0.29.1", "deepinv==0.5.0", "scikit-image==0.26.0")
# What bpinn asks of glibc for itself.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": str(256 * 2**20), "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20)}
FIGURES = ("gain", "border gain", "coverage", "interval score")
LADDER = (200, 400, 600, 900, 1400, 2400)  # steps of bpinn's ever longer runs
UNSCORED = ("data.source.test=1", "data.source.calibration=8", "trainer.draw_steps=0")
VALIDATION_SCENES, ROUNDS = 8, 5
NETWORK, SAMPLER = "deepinv unfolded HQS", "deepinv ULA"
DEFAULT, FAST = "bpinn, default run", "bpinn, `experiment=fast`"
Rows = dict[str, dict]


@cache
def peer_environment(folder: Path) -> Path:
    python = folder / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return python


def call_peers(task: str, options: argparse.Namespace, **capture: Any) -> Any:
    paths = [options.work / f"{task}-{name}.pkl" for name in ("problem", "peers")]
    command = [peer_environment(options.peers), Path(__file__).with_name("peers.py"), *paths]
    return subprocess.run(command, env=os.environ | ALLOCATOR, check=True, **capture).stdout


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
        call_peers(task, options)
    return pickle.loads(results.read_bytes())


def seconds_to_reach(gain: float, task: str, scenes: list[np.ndarray], work: Path) -> float:
    """The training time of the first run on the ladder that is as good. Each run is complete."""
    for steps in LADDER:
        folder = work / f"{task}-{steps}"
        run = train(folder, f"task={task}", *short(steps), *UNSCORED)
        if score_model(folder, scenes, task)["gain"] >= gain:
            return run["training_seconds"]
    return np.nan


def compare(task: str, scenes: list[np.ndarray], options: argparse.Namespace) -> Rows:
    """Write the task's table, and return its figures."""
    case = protocol.CASES[task]
    truths, observations = protocol.degrade(scenes, case)
    large = protocol.degrade([synthetic_scene(656, np.random.default_rng(0))[:528]], case)[1][0]
    runs = {DEFAULT: options.runs / f"{task}-supervised", FAST: options.runs / f"{task}-fast"}
    train(runs[DEFAULT], f"task={task}")
    train(runs[FAST], f"task={task}", "experiment=fast")
    rows = {
        name: protocol.score(truths, observations, peer["frames"])
        | {"seconds": peer["seconds"], "setting": peer["setting"]}
        for name, peer in run_peers(task, observations, large, options).items()
    }
    rows |= {name: score_model(folder, scenes, task) | {"setting": ""} for name, folder in runs.items()}
    restorers = [partial(bpinn.restore, large, bpinn.load_model(run), unit="K") for run in runs.values()]
    rounds = [  # in turns, so that a machine whose speed drifts treats both sides alike
        [float(call_peers(task, options, stdout=subprocess.PIPE)), *map(median_seconds, restorers)]
        for _ in range(ROUNDS)
    ]
    for name, seconds in zip((NETWORK, *runs), np.median(rounds, 0), strict=True):
        rows[name]["seconds"] = seconds
    table = [[name, row["setting"], *cells(row, *FIGURES, "seconds")] for name, row in rows.items()]
    write_table(options.page, task, ["method", "chosen setting", *FIGURES, "s for 640×512"], table)
    return rows


def ratios(task: str, rows: Rows, scenes: list[np.ndarray], options: argparse.Namespace) -> dict[str, str]:
    network, sampler = rows[NETWORK], rows[SAMPLER]
    reached = seconds_to_reach(network["gain"], task, scenes, options.work)

    def lead(ours: dict) -> str:
        return f"{network['seconds'] / ours['seconds']:.1f}× faster, {ours['gain'] - network['gain']:+.2f} dB"

    return {
        "Training time to reach the gain of deepinv's network": f"{reached:.0f} s, or "
        f"1/{options.seconds / reached:.1f}",
        "The default run with intervals, against that network with none": lead(rows[DEFAULT]),
        "`experiment=fast`, likewise": lead(rows[FAST]),
        "The default run, against deepinv's sampler": f"{sampler['seconds'] / rows[DEFAULT]['seconds']:.0f}× "
        f"faster, {rows[DEFAULT]['interval score'] / sampler['interval score']:.2f} of its interval score",
    }


def draw(tasks: dict[str, Rows], path: Path) -> None:
    """Gain against time, for the methods that gain anything."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    colours = {"bpinn": "tab:red", "deepinv": "tab:blue", "scikit-image": "tab:gray"}
    for axes, (task, rows) in zip(figure.subplots(1, len(tasks)), tasks.items(), strict=True):
        for library, colour in colours.items():
            points = {
                name.removeprefix(library).strip(", `"): (row["seconds"], row["gain"])
                for name, row in rows.items()
                if name.startswith(library) and row["gain"] > 0
            }
            axes.scatter(*zip(*points.values(), strict=True), color=colour, label=library)
            for name, point in points.items():
                axes.annotate(name, point, (5, 3), textcoords="offset points", fontsize=8, color=colour)
        axes.set(title=task, xscale="log", xlabel="seconds for 640×512", ylabel="gain, dB")
        axes.margins(0.12)
        axes.legend(loc="upper right")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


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
    tasks = {task: compare(task, scenes, options) for task in ("deconv", "sr")}
    draw(tasks, options.page.parent / "images/benchmark.png")
    columns = [ratios(task, rows, scenes, options) for task, rows in tasks.items()]
    table = [[measure, *(column[measure] for column in columns)] for measure in columns[0]]
    write_table(options.page, "ratios", ["measure", *tasks], table)


if __name__ == "__main__":
    main()
