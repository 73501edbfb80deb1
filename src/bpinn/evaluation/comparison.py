"""Runs grouped over their seeds, as one table."""

import csv
import io
import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpinn.evaluation.benchmark import paired_difference
from bpinn.files.run_folder import RunFolder, flatten
from bpinn.files.writers.atomic import as_text

# Settings that do not change a result, and so do not tell two groups apart.
INCIDENTAL = (
    "seed",
    "logger.",
    "plugins",
    "baselines",
    "denoiser.",
    "trainer.progress_bar",
    "trainer.checkpoint_every",
)
PAIRED = "Paired difference dB"
#: Titles, and the figures of metrics.json under them.
COLUMNS = {
    "PSNR dB": "test.model.psnr_db",
    PAIRED: "",
    "Observation PSNR dB": "test.observation.psnr_db",
    "Gaussian PSNR dB": "test.gaussian.psnr_db",
    "TV PSNR dB": "test.tv.psnr_db",
    "SSIM": "test.model.ssim",
    "RMSE K": "test.model.rmse_kelvin",
    "Peak error K": "test.model.peak_error_kelvin",
    "Raw coverage": "test.uncertainty.raw_coverage",
    "Coverage": "test.uncertainty.coverage",
    "Interval score K": "test.uncertainty.interval_score_kelvin",
    "Region mean coverage": "test.regions.mean_coverage",
    "Peak coverage": "test.regions.peak_coverage",
    **{
        f"{title}, {shift}": f"test.shift_{name}.{key}"
        for name, shift in (("scenes", "other scenes"), ("psf", "wider PSF"), ("noise", "more noise"))
        for key, title in (("psnr_db", "PSNR dB"), ("coverage", "Coverage"), ("auroc", "AUROC"))
    },
    "Validation error dB": "validation_error_db.truth",
    "Stand-in validation error dB": "validation_error_db.stand-in",
    "Training s": "training_seconds",
}
#: What a column means, by a word of its title. The first that fits holds.
MEANINGS = {
    PAIRED: "PSNR less that of the first row, image by image on the same test set, ± its standard error",
    "AUROC": "The chance that a shifted image is more uncertain than a familiar one; 0.5 flags nothing",
    "alidation error": "The mean squared error in dB; lower is better",
    "PSNR": "Over each truth's own range; higher is better",
    "SSIM": "Structural similarity; 1 is perfect",
    "RMSE": "In kelvin, or counts for data in counts",
    "Peak error": "Of the highest value near the hottest true pixel, in kelvin or counts",
    "Raw coverage": "Of the 90% interval before calibration",
    "overage": "The share of truths inside the 90% interval",
    "Interval score": "The interval's width, plus 20 times any miss; lower is better",
    "Training s": "Seconds of training",
}


@dataclass(frozen=True)
class Group:
    """Finished runs that differ only in their seed."""

    name: str
    runs: list[RunFolder]
    #: For each column, the mean and, with several runs, the standard deviation over them.
    figures: dict[str, tuple[float, float | None]]


def group_runs(runs: Sequence[RunFolder]) -> list[Group]:
    by_settings: dict[str, list[RunFolder]] = {}
    for run in runs:
        config = run.config()
        settings = {"prior.name": "+".join(config["prior"]) or "none", **flatten(config)}
        relevant = {key: value for key, value in settings.items() if not key.startswith(INCIDENTAL)}
        by_settings.setdefault(json.dumps(relevant, sort_keys=True), []).append(run)
    every = [json.loads(settings) for settings in by_settings]
    groups = [
        Group(_name(settings, every) or members[0].path.name, members, _figures(members))
        for settings, members in zip(every, by_settings.values(), strict=True)
    ]
    for group in groups[1:]:
        group.figures.update(_paired(group, groups[0]))
    return groups


def as_csv(groups: Sequence[Group]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["Settings", "Runs", *(t + end for t in COLUMNS for end in ("", " spread")), "Folders"])
    for group in groups:
        numbers = [number for title in COLUMNS for number in group.figures.get(title, (None, None))]
        folders = " | ".join(str(run.path) for run in group.runs)
        writer.writerow([as_text(group.name), len(group.runs), *numbers, as_text(folders)])
    return text.getvalue().encode("utf-8", "replace")


def _paired(group: Group, first: Group) -> dict[str, tuple[float, float | None]]:
    """Image by image, on the test sets that both were scored on. Their observations tell which."""
    sets: list[dict[tuple[float, ...], list[list[float]]]] = [{}, {}]
    for by_set, runs in zip(sets, (group.runs, first.runs), strict=True):
        for run in runs:
            key = tuple(round(score, 3) for score in run.image_scores("observation"))
            by_set.setdefault(key, []).append(run.image_scores("model"))
    if not (shared := [key for key in sets[0] if key and key in sets[1]]):
        return {}
    own, other = ([score for key in shared for score in np.mean(by_set[key], 0)] for by_set in sets)
    return {PAIRED: paired_difference(own, other)}


def _name(settings: dict[str, Any], every: list[dict[str, Any]]) -> str:
    """What sets a group apart: its choices, and the settings that vary among those that chose alike."""
    words = []
    for key, value in settings.items():
        choice = f"{key.split('.')[0]}.name"
        peers = [other for other in every if key == choice or other.get(choice) == settings.get(choice)]
        if any(other.get(key) != value for other in peers):
            words.append(f"{key.removesuffix('.name')}={str(value)[:60]}")
    return " ".join(words)


def _figures(runs: list[RunFolder]) -> dict[str, tuple[float, float | None]]:
    metrics, figures = [flatten(run.metrics()) for run in runs], {}
    for own in metrics:
        own[f"validation_error_db.{own['validation_kind']}"] = own.get("validation_error_db")
    for title, key in COLUMNS.items():
        if values := [run[key] for run in metrics if run.get(key) is not None]:
            figures[title] = statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None
    return figures
