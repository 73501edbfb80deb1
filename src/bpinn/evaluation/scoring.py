"""Score a model on held-out images, beside the observation and the baselines."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import torch
from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.errors import InputError
from bpinn.evaluation import baselines, metrics, probabilistic
from bpinn.evaluation.baselines import Denoiser
from bpinn.evaluation.regions import MAX_IMAGES, region_coverage
from bpinn.evaluation.trials import Trial, trials
from bpinn.files.run_folder import keyed
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.physics.camera import BLIND_MARGIN, Camera
from bpinn.physics.given import GivenPhysics
from bpinn.physics.operator import trim
from bpinn.physics.unknowns import values_at
from bpinn.uncertainty.calibration import UNCALIBRATED, gaussian_multiplier

RELIABILITY_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
EXAMPLES = 3
MOST_CROPPED = 8  # benchmarks cut a truth to a multiple of their scale
Scores = dict[str, dict[str, float]]


@dataclass
class Evaluation:
    """It takes batch after batch.

    Attributes:
        others: Further methods' results, one for each image: (samples, rows, columns).
        examples: The pictures of the first few images.
        rows: For each method, its figures on each image.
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
    unit: str = "K"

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
        means = {name: mean_of(rows) for name, rows in (self.rows | self._figures).items() if rows}
        return {name: self._in_unit(figures) for name, figures in (means | self.extra).items()}

    @property
    def reliability(self) -> dict[str, list[float]]:
        curves = {name: np.mean(curve, 0).tolist() for name, curve in self._curves.items()}
        return curves and curves | {"levels": list(RELIABILITY_LEVELS)}

    def add(self, batch: Batch) -> None:
        # The baselines are told all of the camera, even where the model is not.
        camera, signals = batch.hidden.cameras[0] if batch.hidden else batch.camera, {}
        if batch.label is not None:
            signals = _references(camera, batch.observed, self.baselines, self.denoiser)
            for name, samples in signals.items():
                for own, truth in zip(samples.unbind(1), batch.label[:, 0], strict=True):
                    self._score_samples(name, camera.response.kelvin(own[:, 0]), truth)
            for name, truth in product(self.others, batch.label[:, 0]):
                samples = torch.from_numpy(self.others[name][len(self.rows.get(name, ()))])
                self._score_samples(name, _within(samples, truth, batch), truth)
        for index, trial in enumerate(trials(self.model, [batch], self.precision, self.given)):
            misfit = float(trial.posterior.prediction.residual.square().mean().sqrt())
            self._figures["fit"].append({"residual_over_noise": misfit / camera.noise.level})
            if len(self.examples) < EXAMPLES:
                self.examples.append({name: image.numpy() for name, image in trial.pictures().items()})
            if trial.truth is not None:
                self._score_model(trial)
            if camera.probits:
                self._score_unknowns(camera, trial)
            if self.model.calibration and baselines.MCMC in signals:
                self._figures["mcmc_posterior"].append(_beside(trial, signals[baselines.MCMC][:, index]))

    def _score_model(self, trial: Trial) -> None:
        assert trial.truth is not None
        posterior, figures, of_spread = trial.posterior, self._figures, {}
        if self.model.calibration:
            inner = torch.arange(trial.truth.numel()).view(trial.truth.shape[-2:])
            inner = trim(inner, self.protocol.border)
            marginals, truth = posterior.marginals.at(inner), trial.truth.take(inner)
            of_spread = probabilistic.of_marginals(marginals, posterior.response, truth) if len(inner) else {}
        self._score("model", posterior.mean[0, 0], trial.truth[0, 0], of_spread)
        if self.model.calibration:
            bounds = map(posterior.response.kelvin, marginals.interval(DEFAULT_LEVEL))
            figures["uncertainty"].append(_uncertainty(trial, truth, *bounds) | of_spread)
            for name, curve in _reliability(trial).items():
                self._curves[name].append(curve)
        if self.model.sampler and len(figures["regions"]) < MAX_IMAGES:
            figures["regions"].append(region_coverage(trial, len(figures["regions"])))

    def _score_unknowns(self, camera: Camera, trial: Trial) -> None:
        found = self.model.unknowns_in(trial.posterior.found)
        own = {name: one for name, one in self.model.task.unknowns.items() if one.per == "image"}
        for name, true in zip(own, values_at(own, camera.probits).values(), strict=True):
            mean, lower, upper = (found[name][key] for key in ("mean", "lower", "upper"))
            figures = {"error": abs(mean - true), "coverage": float(lower <= true <= upper)}
            self._figures[f"unknown_{name}"].append(figures | {"width": upper - lower})

    def _score_samples(self, method: str, samples: Tensor, truth: Tensor) -> None:
        """One sample is a point estimate."""
        if samples.shape[1:] != truth.shape:
            raise InputError(
                f"{method}: a result is shaped {tuple(samples.shape[1:])}, and its truth {tuple(truth.shape)}"
            )
        inner = trim(samples, self.protocol.border), trim(truth, self.protocol.border)
        is_sampled = len(samples) > 1 and inner[1].numel()
        self._score(method, samples.mean(0), truth, probabilistic.of_samples(*inner) if is_sampled else {})

    def _score(self, method: str, image: Tensor, truth: Tensor, of_spread: dict[str, float]) -> None:
        self.rows.setdefault(method, []).append(self._in_unit(self.protocol(image, truth)) | of_spread)
        self.results.setdefault(method, image.numpy())

    def _in_unit(self, figures: dict[str, float]) -> dict[str, float]:
        return {keyed(name, self.unit): value for name, value in figures.items()}


def validation_figures(trial: Trial, has_variance: bool) -> dict[str, float]:
    """Those of the intervals are from before calibration."""
    assert trial.truth is not None
    found = metrics.accuracy(trial.posterior.mean[0, 0], trial.truth[0, 0])
    figures = {"error_db": 10 * math.log10(found["rmse_kelvin"] ** 2 + 1e-8)}
    figures |= {key: found[key] for key in ("psnr_db", "ssim")}
    if not has_variance:
        return figures
    raw = replace(trial.posterior, calibration=UNCALIBRATED)
    return figures | probabilistic.of_marginals(raw.marginals, raw.response, trial.truth)


def mean_of(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def _references(
    camera: Camera, observed: Tensor, names: Sequence[str], denoiser: Denoiser | None
) -> dict[str, Tensor]:
    """The signals of the observation and the baselines, each with an axis of samples in front."""
    signals = {"observation": baselines.observation(camera, observed)[None]}
    for name in names:
        if name == baselines.MCMC:
            from bpinn.evaluation.mcmc import tv_posterior

            signals[name] = tv_posterior(camera, observed)
        elif name == baselines.PLUG_AND_PLAY:
            assert denoiser is not None
            signals[name] = baselines.plug_and_play(camera, observed, denoiser)[None]
        else:
            signals[name] = baselines.BASELINES[name](camera, observed)[None]
    return signals


def _beside(trial: Trial, draws: Tensor) -> dict[str, float]:
    """The model against a sampled posterior, whose own `coverage` says how well its prior suits the scene."""
    posterior, mean, std = trial.posterior, draws.mean(0), draws.std(0)
    assert posterior.calibration is not None
    own = posterior.calibration.rms * posterior.raw_std
    held = (trial.true_signal - mean).abs() <= gaussian_multiplier(DEFAULT_LEVEL) * std
    return {
        "coverage": float(held.float().mean()),
        "mean_distance": float(((posterior.prediction.mean - mean) / std).square().mean().sqrt()),
        "std_ratio": float((own / std).mean()),
        "std_correlation": float(torch.stack([own.flatten(), std.flatten()]).corrcoef()[0, 1].nan_to_num()),
    }


def _within(samples: Tensor, truth: Tensor, batch: Batch) -> Tensor:
    """A simulation cuts a margin from its truth, and the last pixels that fill no observed one."""
    margin = BLIND_MARGIN if batch.hidden else batch.camera.operator.margin
    spare = np.subtract(samples.shape[1:], truth.shape)
    start = margin * (spare >= 2 * margin).all()
    is_alike = (spare - 2 * start < max(batch.camera.operator.scale, MOST_CROPPED)).all()
    return samples[:, start : start + len(truth), start : start + truth.shape[1]] if is_alike else samples


def _uncertainty(trial: Trial, truth: Tensor, lower: Tensor, upper: Tensor) -> dict[str, float]:
    """What only a model has. The `truth` and the bounds have lost their border."""
    spreads = trial.posterior.spreads()
    return {
        "raw_coverage": float((trial.scores <= gaussian_multiplier(DEFAULT_LEVEL)).float().mean()),
        **metrics.interval_quality(truth, lower, upper, DEFAULT_LEVEL),
        **{
            f"{name}_kelvin": float(spreads[name].square().mean().sqrt())
            for name in ("weight_std", "measurement_std")
        },
    }


def _reliability(trial: Trial) -> dict[str, list[float]]:
    scores, calibration = trial.scores, trial.posterior.calibration
    assert calibration is not None
    return {
        name: [float((scores <= multiplier(level)).float().mean()) for level in RELIABILITY_LEVELS]
        for name, multiplier in (("raw", gaussian_multiplier), ("calibrated", calibration.multiplier))
    }
