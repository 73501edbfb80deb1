"""The flags that `restore`, `measure` and `open` share."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from bpinn.cli import options
from bpinn.errors import InputError
from bpinn.files.guides import guides_in
from bpinn.files.writers.guard import digest
from bpinn.models.file import files_of
from bpinn.models.posterior import DEFAULT_LEVEL, DEFAULT_SAMPLES
from bpinn.physics.focus import FOCUSES
from bpinn.plugins import load_plugins
from bpinn.thermography.restore import pipeline_of
from bpinn.thermography.restoring.pipeline import Pipeline

#: These change no result, or name a file that counts by its content.
INCIDENTAL = ("overwrite", "recursive", "device", "plugin", "model", "psf", "camera", "guide")


def add_restoring(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--focus", choices=FOCUSES, default="auto", help="what you know of the shots; default: %(default)s"
    )
    parser.add_argument(
        "--level", type=float, default=DEFAULT_LEVEL, help="of intervals; default: %(default)s"
    )
    parser.add_argument(
        "--samples", type=int, default=DEFAULT_SAMPLES, help="Monte Carlo; default: %(default)s"
    )
    parser.add_argument("--seed", type=int, default=0, help="of samples and draws; default: %(default)s")
    parser.add_argument("--keep-defects", action="store_true", help="do not look for dead or stuck pixels")
    parser.add_argument("--keep-stripes", action="store_true", help="take column and row offsets for scene")
    group = parser.add_argument_group("bursts")
    group.add_argument("--burst", action="store_true", help="fuse a recording's frames, or several files")
    group.add_argument("--reference", type=int, metavar="N", help="the frame on which the result lies")
    group.add_argument("--sliding", type=int, metavar="N", help="restore every frame, each from N of them")
    group = parser.add_argument_group("flights")
    group.add_argument(
        "--flatfield", action="store_true", help="remove shading and drift, by the frames' overlaps"
    )
    options.add_known(group)
    options.add_model(parser)
    options.add_reading(parser)


def pipeline_for(given: Namespace) -> Pipeline:
    if given.known and not given.flatfield:
        raise InputError("--known needs --flatfield")
    load_plugins(given.plugin)
    return pipeline_of(vars(given) | {"flatfield": None}, given.device)


def with_flatfield(pipeline: Pipeline, given: Namespace, paths: Iterable[Path]) -> Pipeline:
    """This reads every frame, so all that can be checked is checked before it."""
    if not given.flatfield:
        return pipeline
    from bpinn.cli.flatfield import fitted  # OpenCV is slow to import

    return replace(pipeline, shading_of=fitted(given, list(paths), options.request(given)).shading_of)


def job_of(given: Namespace, inputs: Iterable[Path], *files: Path | None, **more: object) -> str:
    """The digest of all that decides a result, but for the frame. A flat field depends on all `inputs`."""
    parser = ArgumentParser()
    add_restoring(parser)
    flags = {name: getattr(given, name) for name in vars(parser.parse_args([])) if name not in INCIDENTAL}
    flight = sorted(path.name for path in inputs) if given.flatfield else None
    read = files_of(given.model)[0], given.psf, given.camera, *files, *guides_in(given.guide)
    return digest(flags | more | {"flight": flight}, read)


def measure_command(given: Namespace, paths: Iterable[Path], *more: Callable[[ArgumentParser], None]) -> str:
    """The start of a command that restores these files as `given` says, with `more` kinds of flag."""
    parser = ArgumentParser()
    for add_flags in (add_restoring, *more):
        add_flags(parser)
    words = ["bpinn", "measure", *map(str, given.inputs if given.flatfield else paths)]
    for name, default in vars(parser.parse_args([])).items():
        flag, value = f"--{name.replace('_', '-')}", getattr(given, name)
        if value != default and name != "overwrite":
            for one in value if isinstance(value, list) else [value]:
                text = ",".join(map(str, one)) if isinstance(one, tuple) else one
                words.append(flag if one is True else f"{flag}={text}")
    return shlex.join(words)
