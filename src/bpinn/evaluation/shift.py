"""The test under shift: a few test images again, in conditions that the model is not told of."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from bpinn.data.batches import Batch, Record, seeded_noise
from bpinn.data.frames import whole_frames
from bpinn.data.patterns import KINDS, unfamiliar_scene
from bpinn.data.synthetic_guides import synthetic_guide
from bpinn.evaluation import metrics
from bpinn.evaluation.scoring import Scores, mean_of
from bpinn.evaluation.trials import Trial, trials
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.physics.camera import Camera
from bpinn.physics.noise import from_cosines, gaussian_gain, to_cosines
from bpinn.physics.task import Task

#: Four passes over this share of the test set cost less than one over all of it.
SHARE, FEWEST_IMAGES, MOST_IMAGES = 1 / 5, 2, 36
WIDENING, MORE_NOISE = 1.3, 2.0  # factors on the σ of the PSF and of the noise
LEAST_EXTRA_BLUR = 0.5  # pixels; a narrower sampled Gaussian does next to nothing
_SCENES, _NOISE = range(20, 22)


def scores_under_shift(model: Model, records: Sequence[Record], seed: int, precision: str) -> Scores:
    """An AUROC is the chance that a shifted image is less certain than a familiar one. 0.5 flags nothing."""
    if not records:
        return {}
    some = list(records[: min(max(int(SHARE * len(records)), FEWEST_IMAGES), MOST_IMAGES)])
    familiar = whole_frames(some, model.task, (seed, _NOISE))
    shifted = {
        "scenes": whole_frames(list(_unfamiliar(some, model.task, seed)), model.task, (seed, _SCENES)),
        "psf": [_blurrier(batch) for batch in familiar],
        "noise": [_noisier(batch) for batch in familiar],
    }
    if model.task.guide_channels:
        shifted["guide"] = [
            replace(x, guide=x.guide.roll(1, 0).flip(2, 3)) for x in familiar if x.guide is not None
        ]
    usual = [_figures(trial) for trial in trials(model, familiar, precision)]
    scores = {"shift_none": _means(usual)}
    for name, batches in shifted.items():
        rows = [_figures(trial) for trial in trials(model, batches, precision)]
        scores[f"shift_{name}"] = figures = _means(rows)
        for flag in (key for key in rows[0] if key.endswith("auroc")):
            figures[flag] = metrics.auroc(*([row[flag] for row in part] for part in (usual, rows)))
            figures[f"{flag}_error"] = metrics.auroc_error(figures[flag], len(rows))
    return {name: figures for name, figures in scores.items() if figures}


def _figures(trial: Trial) -> dict[str, float]:
    """Under the name of each AUROC stands the uncertainty that it ranks."""
    posterior, figures = trial.posterior, dict[str, float]()
    residual = posterior.prediction.residual.square().mean().sqrt() / posterior.noise
    if trial.truth is not None:
        figures |= metrics.pixel_errors(posterior.mean, trial.truth)
    if posterior.calibration:
        if trial.truth is not None:
            inside = trial.scores <= posterior.calibration.multiplier(DEFAULT_LEVEL)
            figures["coverage"] = float(inside.float().mean())
        figures["auroc"] = float(posterior.raw_std.mean())
        if (weights := posterior.prediction.weight_variance).any():
            figures["weight_auroc"] = float((weights.sqrt() / posterior.raw_std).mean())
    return figures | {"residual_auroc": float(residual)}


def _means(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: mean for name, mean in mean_of(rows).items() if not name.endswith("auroc")}


def _unfamiliar(records: Sequence[Record], task: Task, seed: int) -> Iterator[Record]:
    """Each has the size, level and spread of a test image, so that these do not give it away."""
    for index, record in enumerate(records):
        if record.scene is not None:
            like, shape = record.scene, (record.scene.shape[0], record.scene.shape[1])
        else:
            like = task.camera.response.kelvin(torch.as_tensor(record.observed)).numpy()
            shape = task.camera.operator.scene_shape(like.shape[-2:])
        pattern = unfamiliar_scene(
            shape, KINDS[index % len(KINDS)], np.random.default_rng((seed, _SCENES, index))
        )
        spread = min(like.std(), abs(like.mean()) / 10)  # so that none of it is colder than can be
        scene = (like.mean() + spread * pattern).astype(np.float32)
        guide = None
        if task.guide_channels:
            guide = synthetic_guide(
                scene, scene[::-1], task.guide_channels, np.random.default_rng((seed, index))
            )
        yield Record(scene=scene, label=scene, guide=guide)


def _blurrier(batch: Batch) -> Batch:
    """The noise that the blur takes away is put back, so this also serves measured frames."""
    camera, observed = _true_camera(batch), batch.observed
    solver = camera.solver(observed)
    own = measurement_of(observed, camera.noise.level, solver).psf_sigma
    extra = max(own * math.sqrt(WIDENING**2 - 1), LEAST_EXTRA_BLUR)
    gain = gaussian_gain((observed.shape[-2], observed.shape[-1]), extra)
    level, alive = observed.mean((-2, -1), keepdim=True), solver.alive
    blurred, weights = (from_cosines(to_cosines(part) * gain) for part in ((observed - level) * alive, alive))
    fresh = from_cosines(seeded_noise(observed, batch.seeds, _NOISE) * (1 - gain**2).clamp_min(0).sqrt())
    changed = level + blurred / weights.clamp_min(1e-3) + camera.noise.level * fresh
    return replace(batch, observed=changed.where(alive > 0, observed))


def _noisier(batch: Batch) -> Batch:
    extra = _true_camera(batch).noise.level * math.sqrt(MORE_NOISE**2 - 1)
    return replace(batch, observed=batch.observed + extra * seeded_noise(batch.observed, batch.seeds, _NOISE))


def _true_camera(batch: Batch) -> Camera:
    return batch.hidden.cameras[0] if batch.hidden else batch.camera
