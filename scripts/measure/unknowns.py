"""Train the experiments with unknowns and guides, and fill in their tables. Finished runs are reused."""

import argparse
import os
from itertools import product
from pathlib import Path

import numpy as np
import protocol
import tifffile
from common import ROOT, cells, sharp_frames, train, write_table
from PIL import Image
from scipy import ndimage

import bpinn

QUIET = ("baselines=[]", "logger=csv")
SMALL = ("network.channels=32", "network.blocks=2", "trainer.steps=600", "trainer.draw_steps=0")
SMALL += ("data.source.train=400", "data.source.calibration=40", "data.source.test=120")


def widths(runs: Path, scenes: list[np.ndarray]) -> list[list[object]]:
    train(runs / "unknown_psf", "experiment=unknown_psf", *QUIET)
    model, rows = bpinn.load_model(runs / "unknown_psf"), []
    for sigma in (0.7, 1.4, 2.1):
        truths, frames = protocol.degrade(scenes, protocol.Case(1, sigma, 0.1))
        results = [bpinn.restore(frame, model, unit="K") for frame in frames]
        figures = protocol.score(truths, frames, [(one.mean, one.lower, one.upper) for one in results])
        found = [one.record["physics"]["unknowns"]["width"] for one in results]
        lower, upper = np.array([(one["lower"], one["upper"]) for one in found]).T
        held = ((lower <= sigma) & (sigma <= upper)).mean()
        rows.append(
            [sigma, *cells(figures, "gain", "coverage"), f"{held:.2f}", f"{np.median(upper / lower):.2f}"]
        )
    return rows


def synthetic_guides(runs: Path) -> list[list[object]]:
    guided = train(runs / "guided", "task=guided", *SMALL, *QUIET)["test"]
    plain = train(runs / "unguided", "task=sr", "task.operator.downsample.factor=4", *SMALL, *QUIET)["test"]
    pairs = (("generated guides", "model", "model"), ("unrelated ones", "shift_guide", "shift_none"))
    return [
        [name, f"{guided[own]['psnr_db'] - plain[other]['psnr_db']:.2f}", "", ""]
        for name, own, other in pairs
    ]


def against_bicubic(result: bpinn.Restoration, truth: np.ndarray) -> tuple[float, float]:
    """The satellites agree only to a pixel and an offset, so each method gets its best of those."""
    inside = ndimage.binary_erosion(truth > 0, iterations=8)
    cubic = np.array(Image.fromarray(result.observation).resize(truth.shape[::-1], Image.Resampling.BICUBIC))
    moved = [np.roll(truth, shift, (0, 1)) for shift in product((-1, 0, 1), repeat=2)]
    before, after = (min((image - one)[inside].std() for one in moved) for image in (cubic, result.mean))
    return 20 * np.log10(before / after), ((result.lower <= truth) & (truth <= result.upper))[inside].mean()


def satellite(runs: Path, folder: Path) -> list[object]:
    sources = [f"data.source.{side}={folder / side}" for side in ("observations", "guides")]
    train(runs / "satellite", "experiment=satellite", *sources, *QUIET)
    model, figures = bpinn.load_model(runs / "satellite"), []
    for path in sorted((folder / "observations").glob("*.tif")):
        result = bpinn.restore(path, model, guide=folder / "guides")
        figures.append(against_bicubic(result, tifffile.imread(folder / "truths" / path.name) / 10))
    gains, covered = np.transpose(figures)
    return ["satellite", *(f"{own.mean():.2f}" for own in (gains, gains > 0, covered))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=ROOT / "outputs/results")
    parser.add_argument("--page", type=Path, default=ROOT / "outputs/results.md", help="the page to fill in")
    options, samples = parser.parse_args(), Path(os.environ["BPINN_SAMPLES"]).resolve()
    titles = ["σ", "gain", "coverage", "σ inside its interval", "its upper end over its lower"]
    write_table(options.page, "widths", titles, widths(options.runs, sharp_frames(samples / "scenes")))
    rows = [*synthetic_guides(options.runs), satellite(options.runs, samples / "satellite")]
    write_table(options.page, "guides", ["case", "gain", "share of scenes better", "coverage"], rows)


if __name__ == "__main__":
    main()
