"""Score a model on held-out images, beside the observation and the baselines."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.evaluation import baselines, metrics
from bpinn.evaluation.regions import region_coverage
from bpinn.inference.estimating.intervals import DEFAULT_LEVEL, interval, std_in_kelvin
from bpinn.inference.models.model import Model, Prediction
from bpinn.uncertainty.calibration import Calibration, gaussian_multiplier

RELIABILITY_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
EXAMPLES = 3
Scores = dict[str, dict[str, float]]


@dataclass
class Evaluation:
    """Means over images, by section: "model", "observation", each baseline, "uncertainty", "regions"."""

    scores: Scores = field(default_factory=dict)
    reliability: dict[str, list[float]] = field(default_factory=dict)
    #: The first few images, in kelvin: truth (if known), observation, estimate and std.
    examples: list[dict[str, np.ndarray]] = field(default_factory=list)


def evaluate(
    model: Model, batches: Sequence[Batch], baseline_names: Sequence[str], precision: str = "auto"
) -> Evaluation:
    rows: dict[str, list[dict[str, float]]] = defaultdict(list)
    curves: dict[str, list[list[float]]] = defaultdict(list)
    result = Evaluation()
    for batch in batches:
        # A blind model heeds only the camera's scale. The baselines are told all of it.
        camera = batch.hidden.cameras[0] if batch.hidden else batch.camera
        to_kelvin = camera.response.kelvin
        prediction = model.predict(camera, batch.observed, precision=precision)
        images = {"observation": to_kelvin(batch.observed), "estimate": to_kelvin(prediction.mean)}
        if model.calibration:
            std = model.calibration.rms * prediction.raw_std()
            images["std"] = std_in_kelvin(camera.response, prediction.mean, std)
        rows["fit"] += [
            {"residual_over_noise": float(r.square().mean().sqrt()) / camera.noise.level}
            for r in prediction.residual
        ]
        if batch.label is not None:
            images = {"truth": batch.label, **images}
            signals = {"observation": baselines.observation(camera, batch.observed)}
            signals |= {name: baselines.BASELINES[name](camera, batch.observed) for name in baseline_names}
            for name, signal in (signals | {"model": prediction.mean}).items():
                rows[name] += map(metrics.accuracy, to_kelvin(signal)[:, 0], batch.label[:, 0])
            if model.calibration:
                rows["uncertainty"] += _uncertainty(batch, prediction, images, model.calibration)
                for name, curve in _reliability(batch, prediction, model.calibration).items():
                    curves[name] += curve
        for index in range(min(EXAMPLES - len(result.examples), len(batch.observed))):
            result.examples.append({name: image[index, 0].numpy() for name, image in images.items()})
    result.scores = {name: mean_of(scores) for name, scores in rows.items()}
    if curves:
        result.reliability = {name: np.mean(curve, 0).tolist() for name, curve in curves.items()}
        raw = result.reliability["raw"][RELIABILITY_LEVELS.index(DEFAULT_LEVEL)]
        result.scores["uncertainty"] = {"raw_coverage": raw, **result.scores["uncertainty"]}
        result.reliability["levels"] = list(RELIABILITY_LEVELS)
    if model.draw_head and batches[0].label is not None:
        result.scores["regions"] = region_coverage(model, batches, precision)
    return result


def mean_of(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def format_scores(scores: Scores) -> str:
    """A table of the restorers, and then a line for each other figure."""
    restorers = {name: row for name, row in scores.items() if "psnr_db" in row}
    titles = ("PSNR dB", "SSIM", "RMSE K", "peak error K")
    lines = [" " * 12 + "".join(f"{title:>14}" for title in titles)] if restorers else []
    lines += [f"{name:<12}" + "".join(f"{v:14.3f}" for v in row.values()) for name, row in restorers.items()]
    for name, row in scores.items():
        if name not in restorers:
            lines += [f"{name + '/' + key:<40}{value:8.3f}" for key, value in row.items()]
    return "\n".join(lines)


def _uncertainty(
    batch: Batch, prediction: Prediction, images: dict[str, Tensor], calibration: Calibration
) -> list[dict[str, float]]:
    raw_std = prediction.raw_std()
    bounds = interval(batch.camera.response, prediction.mean, calibration.multiplier(DEFAULT_LEVEL) * raw_std)
    weight_share = prediction.weight_variance / raw_std**2
    stacks = (images["truth"], images["truth"] - images["estimate"], images["std"], weight_share, *bounds)
    return [
        metrics.interval_quality(truth, lower, upper, DEFAULT_LEVEL)
        | {
            "nll": metrics.gaussian_nll(error, std),
            "sparsification_error": metrics.sparsification_error(error, std),
            "weight_std_kelvin": float((std**2 * share).mean().sqrt()),
            "measurement_std_kelvin": float((std**2 * (1 - share).clamp_min(0)).mean().sqrt()),
        }
        for truth, error, std, share, lower, upper in zip(*(stack[:, 0] for stack in stacks), strict=True)
    ]


def _reliability(
    batch: Batch, prediction: Prediction, calibration: Calibration
) -> dict[str, list[list[float]]]:
    assert batch.label is not None
    scores = (batch.camera.response.signal(batch.label) - prediction.mean).abs() / prediction.raw_std()
    return {
        name: torch.stack(
            [(scores <= multiplier(p)).float().mean((1, 2, 3)) for p in RELIABILITY_LEVELS], 1
        ).tolist()
        for name, multiplier in (("raw", gaussian_multiplier), ("calibrated", calibration.multiplier))
    }
