"""Score a model on held-out images, beside the observation and the baselines."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import torch
from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.errors import InputError
from bpinn.evaluation import baselines, metrics
from bpinn.evaluation.mcmc import tv_posterior
from bpinn.evaluation.regions import MAX_IMAGES, region_coverage
from bpinn.evaluation.trials import Trial, trials
from bpinn.models.given import GivenPhysics
from bpinn.models.model import Model
from bpinn.thermography.restoring.settings import DEFAULT_LEVEL
from bpinn.physics.camera import BLIND_MARGIN, Camera
from bpinn.uncertainty.calibration import gaussian_multiplier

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
    #: For each method, its accuracy on each image, and its result for the first, whose `truth` that is.
    rows: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    results: dict[str, np.ndarray] = field(default_factory=dict)
    truth: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def score(self, method: str, image: Tensor, truth: Tensor, protocol: metrics.Protocol) -> None:
        if image.shape != truth.shape:
            raise InputError(
                f"{method}: a result is shaped {tuple(image.shape)}, and its truth {tuple(truth.shape)}"
            )
        self.rows.setdefault(method, []).append(protocol(image, truth))
        self.results.setdefault(method, image.numpy())
        self.truth = self.truth if self.truth.size else truth.numpy()


def evaluate(
    model: Model,
    batches: Sequence[Batch],
    baseline_names: Sequence[str],
    precision: str = "auto",
    given: GivenPhysics | None = None,
    unit: str = "K",
    protocol: metrics.Protocol = metrics.Protocol(),  # noqa: B008  (it cannot change)
    others: Mapping[str, Sequence[np.ndarray]] | None = None,
    denoiser: baselines.Denoiser | None = None,
) -> Evaluation:
    """`others` are further methods' results, one for each image."""
    pending = {name: iter(images) for name, images in (others or {}).items()}
    rows: dict[str, list[dict[str, float]]] = defaultdict(list)
    curves: dict[str, list[list[float]]] = defaultdict(list)
    result = Evaluation()
    for batch in batches:
        # The baselines are told all of the camera, even where the model is not.
        camera = batch.hidden.cameras[0] if batch.hidden else batch.camera
        to_kelvin, mcmc_std = camera.response.kelvin, None
        if batch.label is not None:
            signals, mcmc_std = _references(camera, batch.observed, baseline_names, denoiser)
            for name, signal in signals.items():
                for image, truth in zip(to_kelvin(signal)[:, 0], batch.label[:, 0], strict=True):
                    result.score(name, image, truth, protocol)
            for name, truth in product(pending, batch.label[:, 0]):
                result.score(
                    name, _within(torch.from_numpy(next(pending[name])), truth, batch), truth, protocol
                )
        for index, trial in enumerate(trials(model, [batch], precision, given, unit)):
            posterior = trial.posterior
            images = posterior.images(DEFAULT_LEVEL)
            misfit = float(posterior.prediction.residual.square().mean().sqrt())
            rows["fit"].append({"residual_over_noise": misfit / camera.noise.level})
            if trial.truth is not None:
                result.score("model", torch.from_numpy(images["mean"]), trial.truth[0, 0], protocol)
            if trial.truth is not None and model.calibration:
                rows["uncertainty"].append(_uncertainty(trial.truth[0, 0], images))
                for name, curve in _reliability(trial).items():
                    curves[name].append(curve)
                if mcmc_std is not None:
                    rows["mcmc_posterior"].append(_beside(trial, signals["mcmc"][index], mcmc_std[index]))
            if trial.truth is not None and model.sampler and len(rows["regions"]) < MAX_IMAGES:
                rows["regions"].append(region_coverage(trial, len(rows["regions"])))
            if len(result.examples) < EXAMPLES:
                result.examples.append(_example(trial, images))
    result.scores = {name: mean_of(scores) for name, scores in (result.rows | rows).items()}
    if curves:
        result.reliability = {name: np.mean(curve, 0).tolist() for name, curve in curves.items()}
        raw = result.reliability["raw"][RELIABILITY_LEVELS.index(DEFAULT_LEVEL)]
        result.scores["uncertainty"] = {"raw_coverage": raw, **result.scores["uncertainty"]}
        result.reliability["levels"] = list(RELIABILITY_LEVELS)
    return result


def mean_of(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def format_scores(scores: Scores, unit: str = "K") -> str:
    """A table of the restorers, and then a line for each other figure."""
    word = "counts" if unit == "counts" else "kelvin"
    restorers = {name: row for name, row in scores.items() if "ssim" in row}
    titles = {
        "psnr_db": "PSNR dB",
        "ssim": "SSIM",
        "rmse_kelvin": f"RMSE {unit}",
        "peak_error_kelvin": f"peak error {unit}",
    }
    lines = [" " * 16 + "".join(f"{title:>18}" for title in titles.values())] if restorers else []
    lines += [
        f"{name:<16}" + "".join(f"{row[key]:18.3f}" for key in titles) for name, row in restorers.items()
    ]
    for name, row in scores.items():
        if name not in restorers:
            lines += [
                f"{name + '/' + key.replace('kelvin', word):<40}{value:8.3f}" for key, value in row.items()
            ]
    return "\n".join(lines)


def _references(
    camera: Camera, observed: Tensor, names: Sequence[str], denoiser: baselines.Denoiser | None
) -> tuple[dict[str, Tensor], Tensor | None]:
    """The signals of the observation and the baselines, and the standard deviation of `mcmc`."""
    signals, std = {"observation": baselines.observation(camera, observed)}, None
    for name in names:
        if name == baselines.MCMC:
            signals[name], std = tv_posterior(camera, observed)
        elif name == baselines.PLUG_AND_PLAY:
            assert denoiser is not None
            signals[name] = baselines.plug_and_play(camera, observed, denoiser)
        else:
            signals[name] = baselines.BASELINES[name](camera, observed)
    return signals, std


def _beside(trial: Trial, mean: Tensor, std: Tensor) -> dict[str, float]:
    """The model against a sampled posterior, whose own `coverage` says how well its prior suits the scene."""
    posterior = trial.posterior
    assert posterior.calibration is not None
    own = posterior.calibration.rms * posterior.raw_std
    held = (trial.true_signal - mean).abs() <= gaussian_multiplier(DEFAULT_LEVEL) * std
    return {
        "coverage": float(held.float().mean()),
        "mean_distance": float(((posterior.prediction.mean - mean) / std).square().mean().sqrt()),
        "std_ratio": float((own / std).mean()),
        "std_correlation": float(torch.stack([own.flatten(), std.flatten()]).corrcoef()[0, 1].nan_to_num()),
    }


def _within(image: Tensor, truth: Tensor, batch: Batch) -> Tensor:
    """A simulation cuts a margin from its truth, and the last pixels that fill no observed one."""
    margin = BLIND_MARGIN if batch.hidden else batch.camera.operator.margin
    spare = np.subtract(image.shape, truth.shape) - 2 * margin
    is_uncut = ((spare >= 0) & (spare < batch.camera.operator.scale)).all()
    return image[margin:, margin:][: len(truth), : truth.shape[1]] if is_uncut else image


def _example(trial: Trial, images: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    shown = {} if trial.truth is None else {"truth": trial.truth[0, 0].numpy()}
    shown |= {"observation": trial.posterior.signal.frame.values, "estimate": images["mean"]}
    return shown | ({"std": images["std"]} if "std" in images else {})


def _uncertainty(truth: Tensor, images: dict[str, np.ndarray]) -> dict[str, float]:
    """An open end counts as far as the truth's own range, so that a plateau leaves the scores finite."""
    span, parts = float(truth.max() - truth.min()), {name: torch.from_numpy(x) for name, x in images.items()}
    lower = parts["lower"].nan_to_num(neginf=float(truth.min()))
    upper = parts["upper"].nan_to_num(posinf=float(truth.max()))
    error, std = truth - parts["mean"], parts["std"].nan_to_num(posinf=span)
    figures = {
        "nll": metrics.gaussian_nll(error, std),
        "sparsification_error": metrics.sparsification_error(error, std),
    }
    for name in ("weight_std", "measurement_std"):
        figures[f"{name}_kelvin"] = float(parts[name].nan_to_num(posinf=span).square().mean().sqrt())
    return metrics.interval_quality(truth, lower, upper, DEFAULT_LEVEL) | figures


def _reliability(trial: Trial) -> dict[str, list[float]]:
    scores, calibration = trial.scores, trial.posterior.calibration
    assert calibration is not None
    return {
        name: [float((scores <= multiplier(level)).float().mean()) for level in RELIABILITY_LEVELS]
        for name, multiplier in (("raw", gaussian_multiplier), ("calibrated", calibration.multiplier))
    }
