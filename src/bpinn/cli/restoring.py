"""The flags that `restore` and `measure` share."""

from argparse import ArgumentParser, Namespace

from bpinn.cli import options
from bpinn.inference.bursting import Bursting
from bpinn.inference.identifying.given import given_physics
from bpinn.inference.models.file import load_model
from bpinn.inference.pipeline import Pipeline
from bpinn.inference.settings import DEFAULT_LEVEL, DEFAULT_SAMPLES, Settings
from bpinn.plugins import load_plugins


def add_restoring(parser: ArgumentParser) -> None:
    options.add_inputs(parser)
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
    options.add_model(parser)
    options.add_reading(parser)


def pipeline_for(given: Namespace) -> Pipeline:
    load_plugins(given.plugin)
    physics = given_physics(given.scale, given.psf_sigma, given.psf, given.noise, given.camera)
    settings = Settings(
        given.level,
        given.samples,
        given.seed,
        given.out_unit,
        given.keep_defects,
        keep_stripes=given.keep_stripes,
    )
    bursting = Bursting.of(given.burst, given.reference, given.sliding)
    return Pipeline(load_model(given.model, given.device), physics, settings, bursting)
