"""Runs grouped over their seeds, as one table."""

import difflib
import json
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bpinn.errors import InputError
from bpinn.evaluation.baselines import DESCRIPTIONS
from bpinn.evaluation.columns import ACCURACY, HIGH, LOW, UNCERTAINTY, Cell, Column
from bpinn.files.run_folder import RunFolder, flatten
from bpinn.files.writers.text import csv_bytes
from bpinn.models.posterior import DEFAULT_LEVEL

# Settings that do not tell two groups apart.
INCIDENTAL = (
    "seed",
    "data.seed",
    "logger.",
    "plugins",
    "baselines",
    "denoiser.",
    "trainer.progress_bar",
    "trainer.checkpoint_every",
)
PAIRED = Column(
    "",
    "Paired difference dB",
    "PSNR less that of the first row, on the same images, ± a 95% interval over seeds and images. "
    "With one seed on each side it has none, and shows nothing",
    digits=2,
)
SHIFTS = {"scenes": "other scenes", "psf": "wider PSF", "noise": "more noise", "guide": "unrelated guide"}
AUROC = Column(
    "auroc",
    "AUROC",
    "The chance that a shifted image is more uncertain than a familiar one; 0.5 flags nothing. "
    "Its ± includes the error from the number of images",
    HIGH,
    2,
)
OF_MODEL = [column._replace(key=f"test.model.{column.key}") for column in ACCURACY]
OF_SPREAD = [column._replace(key=f"test.uncertainty.{column.key}") for column in UNCERTAINTY]
#: Their keys are those of metrics.json.
COLUMNS = (
    OF_MODEL[0],
    PAIRED,
    *OF_MODEL[1:],
    *OF_SPREAD,
    Column("test.uncertainty.raw_coverage", "Raw coverage", "The coverage before calibration", DEFAULT_LEVEL),
    Column("test.regions.mean_coverage", "Region mean coverage", "Of the means of boxes", DEFAULT_LEVEL),
    Column("test.regions.peak_coverage", "Peak coverage", "Of the maxima of boxes", DEFAULT_LEVEL),
    *(
        Column(f"test.{name}.psnr_db", f"{title} PSNR dB", meaning, digits=2)
        for name, (title, meaning) in DESCRIPTIONS.items()
    ),
    *(
        column._replace(key=f"test.shift_{name}.{column.key}", title=f"{column.title}, {shift}")
        for name, shift in SHIFTS.items()
        for column in (ACCURACY[0], UNCERTAINTY[0], AUROC)
    ),
    Column("validation_error_db.truth", "Validation error dB", "The mean squared error", LOW, 2),
    Column("validation_error_db.stand-in", "Stand-in validation error dB", "On pseudo-labels", digits=2),
    Column("training_seconds", "Training s", "Seconds of training", LOW, 0),
)


@dataclass(frozen=True)
class Group:
    """Finished runs that differ only in their seeds."""

    settings: dict[str, Any]
    runs: list[RunFolder]

    @cached_property
    def metrics(self) -> list[dict[str, Any]]:
        every = [flatten(run.metrics()) for run in self.runs]
        return [m | {f"validation_error_db.{m['validation_kind']}": m["validation.error_db"]} for m in every]

    def cell(self, column: Column) -> Cell | None:
        """The mean and the standard deviation over the runs. A column in another unit has none."""
        key, unit = column.key, self.metrics[0]["unit"]
        values = [run[key] for run in self.metrics if type(run.get(key)) in (int, float)]
        if not values or column.title.endswith(" K" if unit == "counts" else " counts"):
            return None
        variances = [statistics.variance(values)] if len(values) > 1 else []
        if key.endswith("auroc"):  # seeds may agree on the same few images
            variances += [run[f"{key}_error"] ** 2 for run in self.metrics[:1] if f"{key}_error" in run]
        return Cell(statistics.fmean(values), math.sqrt(sum(variances)) or None)


class Comparison:
    """`groups` are by their names."""

    def __init__(self, runs: Sequence[RunFolder]) -> None:
        by_settings: dict[str, list[RunFolder]] = {}
        for run in runs:
            config = run.config()
            settings = {"prior.name": "+".join(config["prior"]) or "none", **flatten(config)}
            kept = {k: v for k, v in settings.items() if v is not None and not k.startswith(INCIDENTAL)}
            by_settings.setdefault(json.dumps(kept, sort_keys=True), []).append(run)
        self.groups: dict[str, Group] = {}
        every = [json.loads(settings) for settings in by_settings]
        for settings, members in zip(every, by_settings.values(), strict=True):
            name = _name(settings, every) or members[0].path.name
            name += f" ({members[0].path.name})" * (name in self.groups)
            self.groups[name] = Group(settings, members)

    def columns(self, chosen: Sequence[Column] = COLUMNS) -> list[Column]:
        units = sorted({group.metrics[0]["unit"] for group in self.groups.values()}) or ["K"]
        return list(dict.fromkeys(column.in_unit(unit) for column in chosen for unit in units))

    def rows(self, columns: Sequence[Column]) -> dict[str, dict[str, Cell]]:
        """For each group, its cells by their titles."""
        rows, first = {}, next(iter(self.groups.values()), None)
        for name, group in self.groups.items():
            cells = {column.title: group.cell(column) for column in columns}
            if first and group is not first:
                cells[PAIRED.title] = paired(group.runs, first.runs)
            rows[name] = {title: cell for title, cell in cells.items() if cell}
        return rows

    def column(self, metric: str) -> Column:
        """By a key of metrics.json, or by the end of one. The model's own figure comes first."""
        name = metric.replace("/", ".")
        keys = [key for group in self.groups.values() for key in group.metrics[0]]
        tried = (start + name for start in ("", "test.model.", "test.uncertainty.", "test.", "test.regions."))
        key = next(
            (key for key in tried if any(g.cell(Column(key, "", "")) for g in self.groups.values())), None
        )
        if key is None:
            raise InputError(f"--y {metric}: no run has that figure{_nearest(name, keys)}")
        alike = key, key.replace(".model.", ".uncertainty.")
        return next((one for one in self.columns() if one.key in alike), Column(key, metric, ""))

    def lines(self, key: str, column: Column) -> dict[str, dict[Any, Cell]]:
        """The figure against one setting, with a line for each choice of the others."""
        every = [group.settings for group in self.groups.values()]
        keys = list(dict.fromkeys(name for settings in every for name in settings))
        chosen = key if key in keys else f"{key}.name"
        if chosen not in keys:
            raise InputError(f"--x {key}: no run has that setting{_nearest(key, keys)}")
        section = chosen.removesuffix("name") if chosen.endswith(".name") else None
        swept = set(_varying(every)) - {chosen}
        others = [
            {
                k: v
                for k, v in own.items()
                if k != chosen and (k in swept or not (section and k.startswith(section)))
            }
            for own in every
        ]
        lines: dict[str, dict[Any, Cell]] = {}
        for group, own in zip(self.groups.values(), others, strict=True):
            if cell := group.cell(column):
                x = group.settings.get(chosen)
                lines.setdefault(_name(own, others), {})[x if type(x) in (int, float) else _shown(x)] = cell
        return lines

    def as_csv(self) -> bytes:
        columns, lines = self.columns(), []
        for (name, group), cells in zip(self.groups.items(), self.rows(columns).values(), strict=True):
            line: dict[str, Any] = {"Settings": name, "Runs": len(group.runs)}
            for title in (column.title for column in columns):
                line[title], line[f"{title} spread"] = cells.get(title, (None, None))
            lines.append(line | {"Folders": " | ".join(str(run.path) for run in group.runs)})
        return csv_bytes(lines or [{"Settings": None, "Runs": None}])


def paired(own: Sequence[RunFolder], other: Sequence[RunFolder]) -> Cell | None:
    """Of PSNR, on the test sets that both were scored on. Their observations tell which."""
    sets: list[dict[tuple[float, ...], list[list[float]]]] = [{}, {}]
    for by_set, runs in zip(sets, (own, other), strict=True):
        for run in runs:
            key = tuple(round(score, 3) for score in run.image_scores("observation"))
            by_set.setdefault(key, []).append(run.image_scores("model"))
    shared = [(np.array(sets[0][key]), np.array(sets[1][key])) for key in sets[0] if key and key in sets[1]]
    if len(shared) > 1:  # each has seeds and images of its own
        differences = np.array([first.mean() - second.mean() for first, second in shared])
        return _with_interval(differences.mean(), [_variance_of_mean(differences)])
    return paired_difference(*shared[0]) if shared else None


def paired_difference(own: np.ndarray, other: np.ndarray) -> Cell:
    """Of scores shaped (seeds, images). A side with one seed is taken to vary as the other does."""
    by_image, seeded = own.mean(0) - other.mean(0), [side.mean(1) for side in (own, other) if len(side) > 1]
    if not seeded:
        return Cell(float(by_image.mean()))
    parts = [_variance_of_mean(means) for means in seeded]
    if len(seeded) == 1:
        parts = [(parts[0][0] * (1 + len(seeded[0])), parts[0][1])]
    return _with_interval(by_image.mean(), parts + [_variance_of_mean(by_image)][: len(by_image) > 1])


def _variance_of_mean(values: np.ndarray) -> tuple[float, int]:
    """With its degrees of freedom."""
    return float(values.var(ddof=1)) / len(values), len(values) - 1


def _with_interval(mean: float, parts: Sequence[tuple[float, int]]) -> Cell:
    """Banerjee's: each part has its own Student's t. Welch's is too narrow with two or three seeds."""
    squares = (stats.t.ppf(0.975, freedom) ** 2 * variance for variance, freedom in parts)
    return Cell(float(mean), math.sqrt(sum(squares)))


def _varying(every: Sequence[dict[str, Any]]) -> list[str]:
    return [key for settings in every for key in _distinct(settings, every)]


def _distinct(settings: dict[str, Any], every: Sequence[dict[str, Any]]) -> list[str]:
    """What sets a group apart: its choices, and the settings that vary among those that chose alike."""
    keys = []
    for key in sorted({key for other in every for key in other}):
        choice = f"{key.split('.')[0]}.name"
        peers = [other for other in every if key == choice or other.get(choice) == settings.get(choice)]
        if any(other.get(key) != settings.get(key) for other in peers):
            keys.append(key)
    return keys


def _name(settings: dict[str, Any], every: Sequence[dict[str, Any]]) -> str:
    keys = _distinct(settings, every)
    return " ".join(f"{key.removesuffix('.name')}={_shown(settings.get(key))}" for key in keys)


def _shown(value: Any) -> str:
    return "null" if value is None else str(value)[:60]


def _nearest(name: str, keys: Sequence[str]) -> str:
    near = difflib.get_close_matches(name, keys, 1, 0.3)
    return f"; the nearest is {near[0]}" if near else ""
