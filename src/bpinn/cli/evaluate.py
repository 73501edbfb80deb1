"""`bpinn evaluate`: score a model and other methods on sharp frames, with simulated or real observations."""

from argparse import ArgumentParser, Namespace
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpinn.cli import options
from bpinn.data.batches import Record
from bpinn.data.folder import Folder
from bpinn.data.frames import whole_frames
from bpinn.data.pairing import list_files, pair_up
from bpinn.errors import InputError, blame, check_positive, check_range
from bpinn.evaluation import benchmark
from bpinn.evaluation.baselines import USUAL_BASELINES
from bpinn.evaluation.metrics import Protocol
from bpinn.evaluation.scoring import Evaluation, evaluate, format_scores
from bpinn.files.read import open_recording
from bpinn.files.request import Request
from bpinn.files.units import INPUT_UNITS
from bpinn.files.writers.atomic import atomically, json_bytes
from bpinn.files.writers.guard import guard, has_mark
from bpinn.models.given import GivenPhysics, given_physics
from bpinn.models.file import files_of, load_model
from bpinn.models.model import Model
from bpinn.physics import Downsample, Identity
from bpinn.physics.task import Task
from bpinn.plugins import load_plugins

FIGURES = (".png", ".pdf")
OWN_NAMES = ("model", "bicubic", "observation", "fit", "uncertainty", "regions", *USUAL_BASELINES)


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    given = _parsed(parser, arguments)
    load_plugins(given.plugin)
    model = load_model(given.model, given.device)
    source = Folder(truths=given.folder, observations=given.observations, unit=given.unit)
    folders = filter(None, (given.folder, given.observations, *given.results.values()))
    read = [path for folder in folders for path in list_files(Path(folder), None, None)]
    read += [*files_of(given.model), *given.plugin, given.psf, given.camera]
    guard(given.out, given.overwrite, read, lambda path: has_mark(path, *benchmark.MARKS))
    physics = given_physics(
        given.scale or source.pair_scale(), given.psf_sigma, given.psf, given.noise, given.camera
    )
    physics = replace(physics, has_sensor_noise=not source.simulated)
    physics.check(model)
    task = _task(model, physics, source)
    found = {path: source.read(path, task) for path in source.truths}
    records = [record for own in found.values() for record in own]
    files = [
        f"{path}{f' page {page + 1}' * (len(own) > 1)}"
        for path, own in found.items()
        for page in range(len(own))
    ]
    others = {name: _results(folder, found, given.unit) for name, folder in given.results.items()}
    knows_camera = source.simulated or physics.has_blur or model.task.is_one_camera
    evaluation = evaluate(
        model,
        whole_frames(records, task, (given.seed,)),
        [*USUAL_BASELINES] * knows_camera + ["bicubic"],
        given=physics,
        unit=source.unit,
        protocol=Protocol(given.range, given.border),
        others=others,
    )
    cameras = "each through a camera of its own" if task.blind else f"with noise {task.camera.noise.level:g}"
    cameras = cameras if source.simulated else "as observed"
    print(f"{len(records)} frame(s) at scale {physics.scale_for(model)}, {cameras}")
    print(format_scores(evaluation.scores, source.unit))
    _write(given.out, evaluation, files, source.unit)
    return 0


def _parsed(parser: ArgumentParser, arguments: list[str]) -> Namespace:
    parser.add_argument("folder", metavar="DIR", help="sharp frames, which serve as the truth")
    parser.add_argument(
        "--observations", metavar="DIR", help="their real partners; by default they are simulated"
    )
    parser.add_argument("--results", action="append", default=[], metavar="NAME=DIR", help="another method's")
    parser.add_argument(
        "--range", type=float, help="of PSNR and SSIM, such as 255; default: each truth's own"
    )
    parser.add_argument("--border", type=int, default=0, metavar="PIXELS", help="left out of PSNR and SSIM")
    parser.add_argument("--unit", choices=INPUT_UNITS, help="the frames' unit, in place of their own")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated noise")
    parser.add_argument(
        "--out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="scores as .json, .csv or .tex; the figure as .png or .pdf",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that are not earlier scores")
    options.add_model(parser)
    given = parser.parse_args(arguments)
    check_range("--seed", given.seed, 0)
    check_range("--border", given.border, 0)
    if given.range is not None:
        check_positive("--range", given.range)
    named = [entry.partition("=")[::2] for entry in given.results]
    given.results = {
        name: Path(folder) for name, folder in named if name and folder and name not in OWN_NAMES
    }
    if len(given.results) < len(named):
        raise InputError(
            f"each --results must be NAME=DIR, with a name of its own and none of {', '.join(OWN_NAMES)}"
        )
    return given


def _task(model: Model, physics: GivenPhysics, source: Folder) -> Task:
    """How the frames are, or were, observed."""
    task, scale = copy(model.task), physics.scale_for(model)
    noise = replace(task.camera.noise, level=physics.noise or task.camera.noise.level)
    if source.unit == "counts" and not (source.simulated and task.blind and physics.noise is None):
        task.camera = replace(task.camera, response=Identity())
    if task.blind and not physics.has_blur and source.simulated:  # each frame draws a camera from the prior
        levels = [noise.level] * 2 if physics.noise else task.blind.noise_kelvin
        plain = dict.fromkeys(("told", "traced_finely", "degraded", "quiet"), 0.0)
        task.blind = replace(task.blind, scales=[scale], noise_kelvin=levels, **plain)  # type: ignore[arg-type]
        return task
    operator = Downsample(scale) if task.blind and not physics.has_blur else physics.operator(model)
    task.variation = task.blind = None
    task.camera = replace(task.camera, operator=operator, noise=noise)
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


def _write(paths: list[Path], evaluation: Evaluation, files: list[str], unit: str) -> None:
    rows = evaluation.rows
    with atomically(*paths) as drafts:
        for path, draft in zip(paths, drafts, strict=True):
            if (kind := path.suffix.lower()) in FIGURES:
                content = benchmark.comparison_figure(
                    evaluation.truth, evaluation.results, rows, unit, kind[1:]
                )
            elif kind == ".csv":
                content = benchmark.as_csv(rows, files)
            else:
                content = benchmark.as_latex(rows) if kind == ".tex" else json_bytes(evaluation.scores)
            draft.write_bytes(content)
