"""`bpinn.evaluate`: score a model and other methods on sharp frames, with simulated or real observations."""

import os
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpinn.data.arrays import Arrays
from bpinn.data.batches import Record
from bpinn.data.folder import Folder
from bpinn.data.frames import whole_frames
from bpinn.data.pairing import list_files, pair_up
from bpinn.errors import InputError, blame, check_positive, check_range
from bpinn.evaluation.baselines import USUAL_BASELINES
from bpinn.evaluation.metrics import Protocol
from bpinn.evaluation.scoring import Evaluation, Scores
from bpinn.files.read import open_recording
from bpinn.files.request import Request
from bpinn.models.file import model_of
from bpinn.models.model import Model
from bpinn.physics import Downsample, Identity
from bpinn.physics.given import GivenPhysics, PathLike
from bpinn.physics.task import Task

OWN_NAMES = ("model", "bicubic", "observation", "fit", "uncertainty", "regions", *USUAL_BASELINES)


class Benchmark(NamedTuple):
    """`files` names each image, and `summary` says how they were observed."""

    evaluation: Evaluation
    files: list[str]
    unit: str
    summary: str


def evaluate(
    truths: Any,
    model: Model | PathLike | None = None,
    *,
    observations: Any = None,
    results: Mapping[str, Any] | None = None,
    unit: str | None = None,
    value_range: float | None = None,
    border: int = 0,
    seed: int = 0,
    **given: Any,
) -> Scores:
    """Score a model's own estimate and intervals, beside baselines and other methods.

    Parameters
    ----------
    truths : path, array or Dataset
        Sharp frames: a folder, or images as `ThermalDataModule` takes them.
    model : model or path, optional
        By default, the shipped model.
    observations : path or array, optional
        Their real partners, of the same kind. By default they are simulated.
    results : dict, optional
        For each other method's name, its outputs, of the same kind.
    unit : str, optional
        Of all these. By default that of each file, and kelvin for arrays.
    value_range : float, optional
        Of PSNR and SSIM, such as 255. By default, each truth's own.
    border, seed : int
        The pixels that are left out on each side, and the seed of the simulated noise.
    given
        `scale`, `psf_sigma`, `psf`, `noise`, `camera` and `focus`, as for `bpinn.restore`.

    Returns
    -------
    dict
        The means over images, by method and then by figure, as under `test` in a run's metrics.json.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> truths = 295 + np.random.default_rng(0).random((2, 48, 48)).cumsum(1)
    >>> sorted(bpinn.evaluate(truths, psf_sigma=1.0, noise=0.1)["model"])
    ['peak_error_kelvin', 'psnr_db', 'rmse_kelvin', 'ssim']
    """
    protocol, physics = Protocol(value_range, border), GivenPhysics.of(**given)
    found = benchmark(model_of(model), truths, observations, results or {}, unit, physics, protocol, seed)
    return found.evaluation.scores


def benchmark(
    model: Model,
    truths: Any,
    observations: Any,
    results: Mapping[str, Any],
    unit: str | None,
    physics: GivenPhysics,
    protocol: Protocol,
    seed: int,
) -> Benchmark:
    check_range("--seed", seed, 0)
    check_range("--border", protocol.border, 0)
    check_positive("--range", 1 if protocol.value_range is None else protocol.value_range)
    if results.keys() & set(OWN_NAMES):
        raise InputError(
            f"another method's results need a name of their own, and none of {', '.join(OWN_NAMES)}"
        )
    source: Folder | Arrays = (
        Folder(os.fspath(truths), observations and os.fspath(observations), unit=unit)
        if isinstance(truths, str | os.PathLike)
        else Arrays(truths, observations, unit or "K")
    )
    physics = replace(physics, scale=physics.scale or source.pair_scale())
    physics.check(model.task)
    if model.task.variation and not (source.simulated or (physics.has_blur and physics.noise)):
        raise InputError("this model is told its camera, so real observations need their PSF and noise")
    task = _task(model.task, physics, source)
    if isinstance(source, Folder):
        found = {path: source.read(path, task) for path in source.truths}
        records = [record for own in found.values() for record in own]
        files = [
            f"{path}{f' page {n + 1}' * (len(own) > 1)}"
            for path, own in found.items()
            for n in range(len(own))
        ]
        others = {name: _results(Path(folder), found, unit) for name, folder in results.items()}
    else:
        records = source.records(task)
        files = [f"image {n + 1}" for n in range(len(records))]
        others = {name: Arrays(images, unit=unit or "K").truths for name, images in results.items()}
    if any(len(images) != len(records) for images in others.values()):
        raise InputError(f"each method needs a result for each of the {len(records)} truths")
    if not source.simulated:
        physics = physics.for_sensor(records[0].observed_shape(task.camera), source.unit == "counts")
    knows_camera = source.simulated or physics.has_blur or model.task.is_one_camera
    baselines = [*USUAL_BASELINES] * knows_camera + ["bicubic"]
    evaluation = Evaluation(model, baselines, given=physics, protocol=protocol, others=others)
    for batch in whole_frames(records, task, (seed,)):
        evaluation.add(batch)
    cameras = "each through a camera of its own" if task.blind else f"with noise {task.camera.noise.level:g}"
    summary = f"{len(records)} frame(s) at scale {physics.scale_for(model.task)}, "
    return Benchmark(
        evaluation, files, source.unit, summary + (cameras if source.simulated else "as observed")
    )


def _task(own: Task, physics: GivenPhysics, source: Folder | Arrays) -> Task:
    """How the frames are, or were, observed."""
    task, scale = copy(own), physics.scale_for(own)
    if source.unit == "counts" and not (source.simulated and task.blind and physics.noise is None):
        task.camera = replace(task.camera, response=Identity())
    if task.blind and not physics.has_blur and source.simulated:  # each frame draws a camera from the prior
        levels = [physics.noise] * 2 if physics.noise else task.blind.noise_kelvin
        plain = dict.fromkeys(("told", "traced_finely", "degraded", "quiet"), 0.0)
        task.blind = replace(task.blind, scales=[scale], noise_kelvin=levels, **plain)  # type: ignore[arg-type]
        return task
    if task.blind and not physics.has_blur:
        physics = replace(physics, operator=Downsample(scale))
    task.camera, task.variation, task.blind = physics.camera(own, task.camera.response), None, None
    return task


def _results(folder: Path, truths: dict[Path, list[Record]], unit: str | None) -> list[np.ndarray]:
    with blame("--results: "):
        partners, images = pair_up(list(truths), list_files(folder, None, None)), []
        for path, records in truths.items():
            with open_recording(partners[path], Request(unit)) as recording:
                frames = recording.whole()
            if len(frames) != len(records) or any(np.isnan(frame.values).any() for frame in frames):
                raise InputError(
                    f"{partners[path]}: needs the {len(records)} page(s) of {path}, with no missing pixel"
                )
            images += [frame.values for frame in frames]
    return images
