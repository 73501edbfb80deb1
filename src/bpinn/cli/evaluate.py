"""`bpinn evaluate`: observe sharp frames by simulation, restore them and score the results."""

from argparse import ArgumentParser
from copy import copy
from dataclasses import replace
from pathlib import Path

from bpinn.cli import options
from bpinn.data.folder import Folder
from bpinn.data.frames import whole_frames
from bpinn.errors import check_range
from bpinn.evaluation.baselines import BASELINES
from bpinn.evaluation.scoring import evaluate, format_scores
from bpinn.files.units import INPUT_UNITS
from bpinn.files.writers.atomic import json_bytes, write_bytes
from bpinn.inference.identifying.given import given_physics
from bpinn.inference.models.file import load_model
from bpinn.plugins import load_plugins


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("folder", metavar="DIR", help="sharp frames, which serve as the truth")
    parser.add_argument("--unit", choices=INPUT_UNITS, help="the frames' unit, in place of their own")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated noise")
    parser.add_argument("--out", type=Path, metavar="FILE.json", help="also write the scores here")
    options.add_model(parser)
    given = parser.parse_args(arguments)
    check_range("--seed", given.seed, 0)
    load_plugins(given.plugin)
    model = load_model(given.model, given.device)
    physics = given_physics(given.scale, given.psf_sigma, given.psf, given.noise, given.camera)
    physics = replace(physics, has_sensor_noise=False)
    physics.check(model)
    task = copy(model.task)
    noise = replace(task.camera.noise, level=given.noise or task.camera.noise.level)
    if task.blind and not physics.has_blur:  # each frame draws a camera from the model's prior
        levels = [noise.level] * 2 if given.noise else task.blind.noise_kelvin
        scales = [physics.scale_for(model)]
        task.blind = replace(task.blind, scales=scales, noise_kelvin=levels, told=0.0, traced_finely=0.0)
    else:
        task.variation = task.blind = None
        task.camera = replace(task.camera, operator=physics.operator(model), noise=noise)
    source = Folder(truths=given.folder, unit=given.unit)
    records = [record for path in source.truths for record in source.read(path, task)]
    scores = evaluate(
        model, whole_frames(records, task, (given.seed,)), list(BASELINES), given=physics
    ).scores
    cameras = "each through a camera of its own" if task.blind else f"with noise {noise.level:g}"
    print(f"{len(records)} frame(s) at scale {physics.scale_for(model)}, {cameras}")
    print(format_scores(scores))
    if given.out:
        write_bytes(given.out, json_bytes(scores))
    return 0
