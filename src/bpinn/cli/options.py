"""Flags that several commands share."""

from argparse import ArgumentParser, Namespace
from typing import Any

from bpinn.files.units import INPUT_UNITS, OUTPUT_UNITS


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    group.add_argument("--unit", choices=INPUT_UNITS, help="the input's unit, in place of the file's own")
    group.add_argument(
        "--out-unit", choices=OUTPUT_UNITS, help="default: the input's, or C for cK and cameras"
    )
    group.add_argument("--emissivity", type=float, help="replaces the setting in a FLIR file")
    group.add_argument("--reflected", type=float, metavar="CELSIUS", help="reflected temperature, likewise")
    group.add_argument("--distance", type=float, metavar="METRES", help="distance to the object, likewise")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def reading(options: Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_frames`."""
    return {
        "unit": options.unit,
        "emissivity": options.emissivity,
        "reflected_kelvin": None if options.reflected is None else options.reflected + 273.15,
        "distance_m": options.distance,
    }


def add_plugins(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plugin", action="append", default=[], metavar="FILE.py", help="code of your own components"
    )


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("--model", metavar="RUN_OR_FILE", help="default: the model shipped with bpinn")
    add_plugins(parser)
    group = parser.add_argument_group("physics")
    group.add_argument("--scale", type=int, choices=(1, 2, 3, 4), help="super-resolve by this factor")
    blur = group.add_mutually_exclusive_group()
    blur.add_argument("--psf-sigma", type=float, metavar="PIXELS", help="a Gaussian PSF, in observed pixels")
    blur.add_argument("--psf", metavar="FILE", help="the PSF as an image or a table, in observed pixels")
    group.add_argument("--noise", type=float, help="NETD in kelvin, or counts for a file of counts")
