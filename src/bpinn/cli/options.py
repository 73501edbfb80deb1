"""Flags that several commands share."""

import glob
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from pathlib import Path
from typing import Any

from bpinn.files.request import DTYPES, TIME_AXES, Request
from bpinn.files.units import INPUT_UNITS, OUTPUT_UNITS, ZERO_CELSIUS
from bpinn.files.writers.stacks import STACKS
from bpinn.registry import picking


class Inputs(Action):
    """Expands wildcards, which the shells of Windows pass on as they are."""

    def __call__(self, parser: ArgumentParser, given: Namespace, words: Any, flag: str | None = None) -> None:
        found = ([word] if Path(word).exists() else sorted(glob.glob(word)) or [word] for word in words)
        setattr(given, self.dest, [Path(name) for names in found for name in names])


def add_inputs(parser: ArgumentParser, meaning: str = "files, or folders of them", count: str = "+") -> None:
    parser.add_argument("inputs", nargs=count, action=Inputs, metavar="INPUT", help=meaning)


def add_reading(parser: ArgumentParser) -> None:
    parser.add_argument("--recursive", action="store_true", help="enter the subfolders of a folder")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    group = parser.add_argument_group("units")
    group.add_argument("--unit", choices=INPUT_UNITS, help="the input's unit, in place of the file's own")
    group.add_argument("--gain", type=float, help="a value in --unit is gain x the stored number + offset")
    group.add_argument("--offset", type=float, help="these two replace the file's own")
    group.add_argument(
        "--out-unit", choices=OUTPUT_UNITS, help="default: the input's, or C for cK and cameras"
    )
    group = parser.add_argument_group("layout")
    group.add_argument(
        "--frames", metavar="all|N|A-B", help="counted from 1; default: all, or a FLIR recording's first"
    )
    group.add_argument(
        "--band", metavar="N|NAME|all", help="the thermal band, array or sheet, counted from 1"
    )
    group.add_argument(
        "--frame-size", type=pair, metavar="WIDTHxHEIGHT", help="of the frames in a log or a raw dump"
    )
    group.add_argument(
        "--dtype", choices=DTYPES, metavar="TYPE", help="of a raw dump, as in uint16 or uint16be"
    )
    group.add_argument(
        "--skip-bytes", type=_headers, metavar="N[,M]", help="a raw dump's header, and that of each frame"
    )
    group.add_argument("--time-axis", choices=TIME_AXES, help="of an array with three axes")
    group.add_argument("--trim-rows", type=pair, metavar="TOP,BOTTOM", help="rows of telemetry to drop")
    group = parser.add_argument_group(
        "settings", "Each replaces the one in a FLIR or DJI file. The first two also correct any other."
    )
    group.add_argument("--emissivity", type=float)
    group.add_argument("--reflected", type=float, metavar="CELSIUS", help="reflected temperature")
    group.add_argument("--distance", type=float, metavar="METRES", help="distance to the object")
    group.add_argument("--window-transmission", type=float, metavar="SHARE", help="1 for no window")
    group.add_argument("--humidity", type=float, metavar="PERCENT", help="of the air")
    group.add_argument("--air-temperature", type=float, metavar="CELSIUS", help="for a FLIR file")
    group.add_argument(
        "--file-emissivity", type=float, help="that a plain file was corrected for; default: 1"
    )
    group.add_argument("--file-reflected", type=float, metavar="CELSIUS", help="likewise; default: 20")
    group.add_argument(
        "--wavelength", type=float, metavar="MICRONS", help="of a plain file's camera; default: 10"
    )
    group.add_argument("--dji-sdk", metavar="FOLDER", help="of DJI's Thermal SDK; default: $BPINN_DJI_SDK")


def add_writing(parser: ArgumentParser) -> None:
    parser.add_argument("--format", choices=STACKS, help="of the images; default: tif")
    parser.add_argument("--no-metadata", action="store_true", help="leave out position, time and camera tags")
    parser.add_argument("--skip-existing", action="store_true", help="continue an interrupted batch")


def request(given: Namespace, metadata: bool = True, burst: bool = False) -> Request:
    celsius = given.reflected, given.file_reflected, given.air_temperature
    kelvin = (None if value is None else value + ZERO_CELSIUS for value in celsius)
    renamed = dict(zip(("reflected_kelvin", "file_reflected_kelvin", "air_kelvin"), kelvin, strict=True))
    renamed |= {"distance_m": given.distance, "wavelength_um": given.wavelength}
    return picking(Request, vars(given) | renamed | {"metadata": metadata, "burst": burst})


def pair(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9}) ?[xX×,] ?([0-9]{1,9})", text)):
        raise ArgumentTypeError(f"needs two whole numbers, as in 32x24 or 0,2, not {text!r}")
    return int(match[1]), int(match[2])


def _headers(text: str) -> tuple[int, int]:
    return pair(f"{text},0" if text.isdigit() else text)


def add_known(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--known",
        type=_known,
        metavar="SHOT,X,Y,TEMPERATURE",
        help="a spot that sets the flight's level; SHOT is a file's name or a frame's number",
    )


def _known(text: str) -> tuple[str, int, int, float]:
    try:
        shot, x, y, temperature = text.rsplit(",", 3)
        return shot, int(x), int(y), float(temperature)
    except ValueError:
        raise ArgumentTypeError(
            f"needs SHOT,X,Y,TEMPERATURE, as in DJI_0042.JPG,320,256,18.5, not {text!r}"
        ) from None


def add_plugins(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plugin", action="append", default=[], metavar="FILE.py", help="code of your own components"
    )


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("--model", metavar="RUN_OR_FILE", help="default: the model shipped with bpinn")
    parser.add_argument(
        "--device", default="auto", metavar="auto|cpu|cuda|cuda:N", help="default: a GPU if it works"
    )
    add_plugins(parser)
    group = parser.add_argument_group("physics")
    group.add_argument("--scale", type=int, choices=(1, 2, 3, 4), help="super-resolve by this factor")
    blur = group.add_mutually_exclusive_group()
    blur.add_argument("--psf-sigma", type=float, metavar="PIXELS", help="a Gaussian PSF, in observed pixels")
    blur.add_argument("--psf", metavar="FILE", help="the PSF as an image or a table, in observed pixels")
    blur.add_argument("--camera", metavar="FILE.yaml", help="a profile from `bpinn profile`")
    group.add_argument("--guide", type=Path, metavar="FILE|DIR", help="finer pictures, for a guided model")
    group.add_argument("--noise", type=float, help="NETD in kelvin, or counts for a file of counts")
