"""Take each stage of a draw out in turn, on test scenes of the shipped model's own kind."""

import argparse
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from common import ROOT, write_table

import bpinn
from bpinn.evaluation.regions import SHARES, box_readings
from bpinn.evaluation.trials import Trial, trials
from bpinn.measuring.quantities import quantiles
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose
from bpinn.uncertainty.error_field import ErrorField
from bpinn.uncertainty.sampler import Sampler

SCENES, KINDS = 30, ("mean", "peak", "trough")
ERRORS = Sampler.errors


def white(sampler, restored, random, window):
    def draw(_, noise, __):
        return noise[..., : restored.std.shape[-2], : restored.std.shape[-1]] * restored.std

    with patch.object(ErrorField, "draw", draw):
        return ERRORS(sampler, restored, random, window)


def symmetric(sampler, restored, *others):
    return ERRORS(sampler, restored._replace(skew=0 * restored.skew), *others)


def unbounded(sampler, frame, random, kept, window, *_):
    restored = frame.within(window)
    down, across = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(kept, window, strict=True))
    return (sampler.errors(restored, random, window) + restored.mean)[..., down, across]


VARIANTS = {
    "all stages": nullcontext(),
    "white noise for the field": patch.object(Sampler, "errors", white),
    "no skew": patch.object(Sampler, "errors", symmetric),
    "no extremes": patch.object(Sampler, "_of_tile", unbounded),
}


def figures(found: list[Trial]) -> np.ndarray:
    """The coverage and the interval score, shaped (images, kinds, 2)."""
    rows = []
    for seed, trial in enumerate(found):
        for values in map(box_readings(trial, seed).get, KINDS):
            lower, _, upper = quantiles(values[1:], SHARES)
            miss = np.abs(values[0] - values[0].clip(lower, upper))
            rows.append([np.mean(miss == 0), np.mean(upper - lower + 20 * miss)])
    return np.reshape(rows, (len(found), len(KINDS), 2))


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "docs/results.md")
    page = parser.parse_args().page
    unused = [f"data.source.{role}=1" for role in ("train", "validation", "calibration")]
    data = Experiment(compose(["experiment=release", f"data.source.test={SCENES}", *unused])).data
    found, results = list(trials(bpinn.load_model(), data.whole_frames("test"))), {}
    for name, change in VARIANTS.items():
        with change:
            results[name] = figures(found)
    rows = []
    for name, own in results.items():
        ratios = np.exp(np.log(own[..., 1] / results["all stages"][..., 1]).mean(0))
        rows.append([name, *(f"{a:.2f}, {b:.2f}" for a, b in zip(own[..., 0].mean(0), ratios, strict=True))])
    write_table(page, "stages", ["draws", "box mean", "maximum", "minimum"], rows)


if __name__ == "__main__":
    main()
