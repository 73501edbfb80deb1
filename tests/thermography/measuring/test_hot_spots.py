"""Hot parts through cameras that are simulated here, with bounds on both the misses and the widths."""

from functools import cache

import numpy as np
import pytest
from helpers import interval_score, scene, shortfall, through_a_lens

from bpinn import measure
from bpinn.thermography.examples.frames import SMALL_HOT_PART, example_frame, example_scene

DIAMETERS, EXCESS = {"tiny": (0.8, 1, 1.4), "small": (2, 2.5, 3), "wide": (4, 6, 8)}, 25.0
PARTS = {
    f"{kind}{row}": (kind, size, 18 + 30 * column, 18 + 30 * row)
    for column, (kind, sizes) in enumerate(DIAMETERS.items())
    for row, size in enumerate(sizes)
}


@cache
def outcomes(sigma):
    """For each part in a few scenes: its kind, its two rows, its box in the truth, and its own kelvin."""
    found = []
    for seed in range(4):
        rng, fine = np.random.default_rng(seed), np.kron(300 + (scene(96, seed) - 300) / 2, np.ones((4, 4)))
        own, (down, across) = {}, (np.indices(fine.shape) + 0.5) / 4 - 0.5
        for name, (_, size, x, y) in PARTS.items():
            distance = np.hypot(across - x - rng.uniform(-0.5, 0.5), down - y - rng.uniform(-0.5, 0.5))
            own[name] = fine[distance < size / 2 + 1].max() + EXCESS
            fine[distance < size / 2] = own[name]
        truth, frame = through_a_lens(fine, sigma, seed=seed)
        boxes = {name: (x - 5, y - 5, 11, 11) for name, (_, _, x, y) in PARTS.items()}
        targets = {f"own {name}": (x, y, size) for name, (_, size, x, y) in PARTS.items()}
        rows = {row["region"]: row for row in measure(frame, unit="K", boxes=boxes, targets=targets).rows}
        for name, (kind, _, x, y) in PARTS.items():
            found.append(
                (kind, rows[name], rows[f"own {name}"], truth[y - 5 : y + 6, x - 5 : x + 6], own[name])
            )
    return found


def figures(rows, name, truths):
    """The error, the coverage and the interval score, as shares of the excess."""
    value, lower, upper = (np.array([row[name + end] for row in rows]) for end in ("", "_lower", "_upper"))
    held = (lower <= truths) & (truths <= upper)
    return (
        np.abs(value - truths).mean() / EXCESS,
        held.mean(),
        interval_score(lower, upper, truths).mean() / EXCESS,
    )


@pytest.mark.parametrize("sigma", [0.3, pytest.param(0.8, marks=shortfall("the score is 0.72"))])
def test_the_intervals_of_peaks_score_well(sigma):
    _, rows, _, boxes, _ = zip(*outcomes(sigma), strict=True)
    assert figures(rows, "max", np.max(boxes, (1, 2)))[2] < 0.7


@pytest.mark.parametrize("sigma", [0.3, 0.8])
def test_peaks_read_right_within_intervals_that_are_neither_narrow_nor_wide(sigma):
    _, rows, _, boxes, _ = zip(*outcomes(sigma), strict=True)
    error, coverage, score = figures(rows, "max", np.max(boxes, (1, 2)))
    assert error < 0.11 and coverage >= 0.75 and score < 0.75
    assert figures(rows, "min", np.min(boxes, (1, 2)))[2] < 0.22


def test_a_wide_part_in_focus_is_not_made_worse():
    wide = [(row, box.max()) for kind, row, _, box, _ in outcomes(0.3) if kind == "wide"]
    restored, camera = (
        np.mean([abs(row[key] - true) for row, true in wide]) for key in ("max", "max_camera")
    )
    assert restored < camera + 0.025 * EXCESS


@pytest.mark.parametrize("sigma", [0.3, 0.8])
def test_a_part_of_known_size_gives_its_own_temperature(sigma):
    _, _, rows, _, own = zip(*outcomes(sigma), strict=True)
    error, coverage, score = figures(rows, "mean", np.array(own))
    assert error < 0.18 and coverage >= 0.7 and score < 1.2
    assert (
        error
        < np.mean([abs(row["mean_camera"] - true) for row, true in zip(rows, own, strict=True)]) / EXCESS / 2
    )


def test_the_example_gives_readings_fit_for_a_report():
    truth, (x, y, *_) = example_scene(), SMALL_HOT_PART
    row = measure(
        example_frame(truth, 0), unit="K", focus="blurred", boxes={"part": (x - 2, y - 2, 8, 8)}
    ).rows[0]
    part = truth[y - 2 : y + 6, x - 2 : x + 6]
    assert row["max_lower"] <= part.max() <= row["max_upper"] < row["max_lower"] + 30
    assert part.min() - 6 < row["min_lower"] <= part.min()
