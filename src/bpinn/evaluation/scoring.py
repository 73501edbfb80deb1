"""Score a model on held-out images, beside the observation and the baselines."""

import math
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
from bpinn.evaluation.baselines import Denoiser
from bpinn.evaluation.regions import MAX_IMAGES, region_coverage
from bpinn.evaluation.trials import Trial, trials
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.physics.camera import BLIND_MARGIN, Camera
from bpinn.physics.given import GivenPhysics
from bpinn.uncertainty.calibration import gaussian_multiplier

RELIABILITY_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
EXAMPLES = 3
Scores = dict[str, dict[str, float]]


@dataclass
class Evaluation:
    """It takes batch after batch. `others` are further methods' results, one for each image.

    Attributes:
        examples: The pictures of the first few images.
        rows: For each method, its accuracy on each image.
        results: For each method, its result for the first image.
        extra: Further sections of the scores.
    """

    model: Model
    baselines: Sequence[str] = ()
    denoiser: Denoiser | None = None
    precision: str = "auto"
    given: GivenPhysics | None = None
    protocol: metrics.Protocol = field(default_factory=metrics.Protocol)
    others: Mapping[str, Sequence[np.ndarray]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.examples: list[dict[str, np.ndarray]] = []
        self.rows: dict[str, list[dict[str, float]]] = {}
        self.results: dict[str, np.ndarray] = {}
        self.extra: Scores = {}
        self._figures: dict[str, list[dict[str, float]]] = defaultdict(list)
        self._curves: dict[str, list[list[float]]] = defaultdict(list)

    @property
    def scores(self) -> Scores:
        """Means over images, by section: "model", "observation", each baseline, "uncertainty", "regions"."""
        return {
            name: mean_of(rows) for name, rows in (self.rows | self._figures).items() if rows
        } | self.extra

    @property
    def reliability(self) -> dict[str, list[float]]:
        curves = {name: np.mean(curve, 0).tolist() for name, curve in self._curves.items()}
        return curves and curves | {"levels": list(RELIABILITY_LEVELS)}

    def add(self, batch: Batch) -> None:
        # The baselines are told all of the camera, even where the model is not.
        camera, figures, sampled = (
            batch.hidden.cameras[0] if batch.hidden else batch.camera,
            self._figures,
            None,
        )
        if batch.label is not None:
            signals, sampled = _references(camera, batch.observed, self.baselines, self.denoiser)
            for name, signal in signals.items():
                for image, truth in zip(camera.response.kelvin(signal)[:, 0], batch.label[:, 0], strict=True):
                    self._score(name, image, truth)
            for name, truth in product(self.others, batch.label[:, 0]):
                image = torch.from_numpy(self.others[name][len(self.rows.get(name, ()))])
                self._score(name, _within(image, truth, batch), truth)
        for index, trial in enumerate(trials(self.model, [batch], self.precision, self.given)):
            misfit = float(trial.posterior.prediction.residual.square().mean().sqrt())
            figures["fit"].append({"residual_over_noise": misfit / camera.noise.level})
            if len(self.examples) < EXAMPLES:
                self.examples.append({name: image.numpy() for name, image in trial.pictures().items()})
            if trial.truth is None:
                continue
            self._score("model", trial.posterior.mean[0, 0], trial.truth[0, 0])
            if self.model.calibration:
                for name, curve in _reliability(trial).items():
                    self._curves[name].append(curve)
                figures["uncertainty"].append(_uncertainty(trial))
            if self.model.calibration and sampled is not None:
                figures["mcmc_posterior"].append(_beside(trial, signals["mcmc"][index], sampled[index]))
            if self.model.sampler and len(figures["regions"]) < MAX_IMAGES:
                figures["regions"].append(region_coverage(trial, len(figures["regions"])))

    def _score(self, method: str, image: Tensor, truth: Tensor) -> None:
        if image.shape != truth.shape:
            raise InputError(
                f"{method}: a result is shaped {tuple(image.shape)}, and its truth {tuple(truth.shape)}"
            )
        self.rows.setdefault(method, []).append(self.protocol(image, truth))
        self.results.setdefault(method, image.numpy())


def validation_figures(trial: Trial, has_variance: bool) -> dict[str, float]:
    """Coverage is that before calibration."""
    assert trial.truth is not None
    found = metrics.accuracy(trial.posterior.mean[0, 0], trial.truth[0, 0])
    figures = {"error_db": 10 * math.log10(found["rmse_kelvin"] ** 2 + 1e-8)}
    figures |= {key: found[key] for key in ("psnr_db", "ssim")}
    return figures | ({"coverage": _raw_coverage(trial)} if has_variance else {})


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
    camera: Camera, observed: Tensor, names: Sequence[str], denoiser: Denoiser | None
) -> tuple[dict[str, Tensor], Tensor | None]:
    """The signals of the observation and the baselines, and the standard deviation of `mcmc`."""
    signals, std = {"observation": baselines.observation(camera, observed)}, None
    for name in names:
        if name == baselines.MCMC:
            from bpinn.evaluation.mcmc import tv_posterior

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


def _uncertainty(trial: Trial) -> dict[str, float]:
    assert trial.truth is not None
    posterior, truth = trial.posterior, trial.truth[0, 0]
    lower, upper = (bound[0, 0] for bound in posterior.interval(DEFAULT_LEVEL))
    error, spreads = trial.truth - posterior.mean, posterior.spreads()
    return {
        "raw_coverage": _raw_coverage(trial),
        **metrics.interval_quality(truth, lower, upper, DEFAULT_LEVEL),
        "nll": metrics.gaussian_nll(error, spreads["std"]),
        "sparsification_error": metrics.sparsification_error(error, spreads.pop("std")),
        **{f"{name}_kelvin": float(part.square().mean().sqrt()) for name, part in spreads.items()},
    }


def _raw_coverage(trial: Trial) -> float:
    return float((trial.scores <= gaussian_multiplier(DEFAULT_LEVEL)).float().mean())


def _reliability(trial: Trial) -> dict[str, list[float]]:
    scores, calibration = trial.scores, trial.posterior.calibration
    assert calibration is not None
    return {
        name: [float((scores <= multiplier(level)).float().mean()) for level in RELIABILITY_LEVELS]
        for name, multiplier in (("raw", gaussian_multiplier), ("calibrated", calibration.multiplier))
    }
