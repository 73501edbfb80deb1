"""Whether adapting to real frames without their truths helps: adapting.py --pairs DIR --recordings DIR

The frames are scored as scripts/scorers/pairs.py and real_bursts.py score them. A model of one camera is
told the blur and the noise that the shipped model infers, trained on synthetic scenes, and then adapted.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import tifffile
from common import ROOT, short, train, write_table
from protocol import enlarge

import bpinn

sys.path.append(str(ROOT / "scripts/scorers"))
import pairs
import real_bursts

STEPS, ADAPTING_STEPS = 400, 150


def gains(frames: np.ndarray, scale: int, truth: np.ndarray, error, folder: Path) -> list[str]:
    (folder / "frames").mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / "frames/own.tif", frames.astype(np.float32), photometric="minisblack")
    blind = bpinn.restore(frames[0], unit="counts", scale=scale)
    physics = blind.record["physics"]
    task = ["task=sr" if scale > 1 else "task=deconv", "response=identity", "trainer.draw_steps=0"]
    task += [f"task.operator.blur.width={max(physics['psf_sigma'], 0.3)}", "data.source.test=8"]
    train(folder / "before", *task, *short(STEPS), "data.source.calibration=40")
    own = ["data=folder", f"data.source.observations='{folder / 'frames'}'", "data.source.unit=counts"]
    own += [f"task.noise_kelvin={physics['noise']}", "loss=unsupervised", f"init='{folder / 'before'}'"]
    run = train(folder / "after", *task[:-1], *own, *short(ADAPTING_STEPS), "trainer.learning_rate=0.001")
    results = [
        bpinn.restore(frames[0], folder / name, unit="counts", noise=physics["noise"])
        for name in ("before", "after")
    ]
    start = error(enlarge(frames[0], scale), truth)
    figures = [20 * np.log10(start / error(result.mean.astype(float), truth)) for result in results]
    return [*(f"{gain:.2f}" for gain in figures), "yes" * any("worse" in text for text in run["warnings"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pairs", type=Path, required=True)
    parser.add_argument("--recordings", type=Path, required=True)
    parser.add_argument("--runs", type=Path, default=ROOT / "outputs/results/adapting")
    parser.add_argument("--page", type=Path, default=ROOT / "outputs/results.md")
    options, rows = parser.parse_args(), []
    for path in sorted(options.pairs.glob("*.npy")):
        blurred, sharp = np.load(path).astype(float)
        rows.append(
            [f"pair {path.stem}", *gains(blurred[None], 1, sharp, pairs.error, options.runs / path.stem)]
        )
    for path in sorted(options.recordings.glob("*.tif")):
        frames = tifffile.imread(path).astype(float)
        coarse = np.array([real_bursts.binned(frame) for frame in frames])
        rows.append([path.stem, *gains(coarse, 2, frames[0], real_bursts.error, options.runs / path.stem)])
    header = ["frames", "one camera", "the same, adapted", "the run warned"]
    write_table(options.page, "adapting", header, rows)


if __name__ == "__main__":
    main()
