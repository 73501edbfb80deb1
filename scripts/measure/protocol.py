"""Degrade sharp frames and score restorations. It uses no bpinn code, so the peers share it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

CUT = 8  # pixels of the truth that lie outside the observed frame
LEVEL = 0.9
B_KELVIN = 1438.8  # Planck's law at 10 µm
GAIN = (300 * np.expm1(B_KELVIN / 300)) ** 2 / (B_KELVIN * np.exp(B_KELVIN / 300))  # unit slope at 300 K


@dataclass(frozen=True)
class Case:
    scale: int
    sigma: float
    noise: float


CASES = {
    "deconv": Case(1, 1.5, 0.1),
    "sr": Case(2, 0.7, 0.1),
    "mild": Case(1, 0.8, 0.04),
    "heavy": Case(1, 2.5, 0.3),
}


def to_signal(kelvin: np.ndarray) -> np.ndarray:
    return GAIN / np.expm1(B_KELVIN / kelvin)


def to_kelvin(signal: np.ndarray) -> np.ndarray:
    return B_KELVIN / np.log1p(GAIN / np.maximum(signal, 1e-3))


def degrade(scenes: list[np.ndarray], case: Case) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the truths and their observations, both in kelvin."""
    rng, truths, observations = np.random.default_rng(0), [], []
    for whole in scenes:
        scene = whole[: len(whole) // 2 * 2, : whole.shape[1] // 2 * 2].astype(float)
        blocks = to_signal(scene).reshape(len(scene) // case.scale, case.scale, -1, case.scale)
        cut = CUT // case.scale
        signal = ndimage.gaussian_filter(blocks.mean((1, 3)), case.sigma)[cut:-cut, cut:-cut]
        truths.append(scene[CUT:-CUT, CUT:-CUT])
        observations.append(to_kelvin(rng.normal(signal, case.noise)))
    return truths, observations


def enlarge(image: np.ndarray, scale: int) -> np.ndarray:
    return ndimage.zoom(image, scale, mode="reflect", grid_mode=True)


def score(truths: list[np.ndarray], observations: list[np.ndarray], results: list) -> dict[str, float]:
    """Each result is (mean,) or (mean, lower, upper). Figures are means over scenes, or the worst."""
    rows = [_score_one(*scene) for scene in zip(truths, observations, results, strict=True)]
    figures = {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
    if "coverage" in figures:
        figures["tenth coverage"] = float(np.quantile([row["coverage"] for row in rows], 0.1))
    return figures | {
        f"worst {key}": min(row[key] for row in rows) for key in ("gain", "coverage") if key in figures
    }


def _score_one(truth: np.ndarray, observed: np.ndarray, result: tuple[np.ndarray, ...]) -> dict[str, float]:
    start = enlarge(observed, len(truth) // len(observed))
    before, after = (start - truth) ** 2, (result[0] - truth) ** 2
    rim = np.ones(truth.shape, bool)
    rim[4:-4, 4:-4] = False
    figures = {
        "gain": 10 * np.log10(before.mean() / after.mean()),
        "border gain": 10 * np.log10(before[rim].mean() / after[rim].mean()),
    }
    if len(result) == 1:
        return figures

    def interval_score(lower: np.ndarray, upper: np.ndarray) -> float:
        return np.mean(upper - lower + 2 / (1 - LEVEL) * np.abs(truth - truth.clip(lower, upper)))

    mean, lower, upper = result
    held, steepness = truth.clip(lower, upper) == truth, ndimage.gaussian_gradient_magnitude(start, 1)
    constant = np.quantile(np.sqrt(after), LEVEL)
    return figures | {
        "coverage": held.mean(),
        "edge coverage": held[steepness >= np.quantile(steepness, 0.9)].mean(),
        "interval score": interval_score(lower, upper),
        "interval ratio": interval_score(lower, upper) / interval_score(mean - constant, mean + constant),
    }
