"""`bpinn restore`."""

import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from bpinn.cli import options
from bpinn.errors import InputError, explain
from bpinn.files.batch import choose_stems, list_inputs
from bpinn.files.read import read_frames
from bpinn.inference.given import given_physics
from bpinn.inference.intervals import DEFAULT_LEVEL
from bpinn.inference.model import DEFAULT_SAMPLES
from bpinn.inference.restorer import Restorer
from bpinn.plugins import load_plugins


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files, or folders of them")
    parser.add_argument("--out", type=Path, default=Path("restored"), metavar="DIR", help="default: restored")
    parser.add_argument(
        "--level", type=float, default=DEFAULT_LEVEL, help="of the interval; default: %(default)s"
    )
    parser.add_argument(
        "--samples", type=int, default=DEFAULT_SAMPLES, help="Monte Carlo; default: %(default)s"
    )
    parser.add_argument("--seed", type=int, default=0, help="of those samples; default: %(default)s")
    parser.add_argument("--keep-defects", action="store_true", help="do not look for dead or stuck pixels")
    options.add_model(parser)
    options.add_reading(parser)
    given = parser.parse_intermixed_args(arguments)
    load_plugins(given.plugin)
    physics = given_physics(given.scale, given.psf_sigma, given.psf, given.noise)
    restorer = Restorer(
        given.model, physics, given.level, given.samples, given.seed, given.out_unit, given.keep_defects
    )
    if given.out.exists() and not given.out.is_dir():
        raise InputError(f"{given.out}: --out must be a folder")
    inputs, failures = list_inputs(given.inputs), []
    stems = choose_stems(inputs, given.out, also_read=[Path(given.psf)] if given.psf else [])
    for number, (path, stem) in enumerate(zip(inputs, stems, strict=True), 1):
        counter = f"[{number}/{len(inputs)}] " if len(inputs) > 1 else ""
        try:
            frames = read_frames(path, **options.reading(given))
            record = restorer.restore(frames, str(path), given.out, stem, given.overwrite).record
        except (InputError, OSError, MemoryError) as error:
            failures.append(explain(error) if str(path) in explain(error) else f"{path}: {explain(error)}")
            if counter:
                print(f"{counter}{path} failed", flush=True)
        else:
            print(f"{counter}{path} -> {given.out / stem}_mean.tif")
            _describe(path, record)
    if failures and len(inputs) > 1:
        print(f"{len(failures)} of {len(inputs)} files failed:", file=sys.stderr)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    return int(bool(failures))


def _describe(path: Path, record: dict[str, Any]) -> None:
    physics, interval = record["physics"], record["interval"]
    blur = "PSF" if physics["psf_sigma"] is None else f"PSF sigma {physics['psf_sigma']:.2f} px"
    if physics["psf_source"] == "estimated":
        blur += ", from {:.2f} to {:.2f} across the frame".format(*physics["found"]["psf_sigma_range"])
    lines = [
        f"{blur} ({physics['psf_source']}), "
        f"noise {physics['noise']:.3g} {physics['noise_unit']} ({physics['noise_source']})",
        *record["assumptions"],
    ]
    if interval is None or interval["calibration"] == "approximate":
        lines.append("the intervals are approximate" if interval else "this model gives no error bars")
    print(*(f"  {line}" for line in lines), sep="\n", flush=True)
    for warning in record["warnings"]:
        print(f"warning: {path}: {warning}", file=sys.stderr)
