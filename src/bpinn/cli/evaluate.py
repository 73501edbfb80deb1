"""`bpinn evaluate`: score a model and other methods on sharp frames, with simulated or real observations."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from itertools import product
from pathlib import Path

from bpinn.cli import options
from bpinn.data.pairing import list_files
from bpinn.errors import InputError
from bpinn.evaluation import benchmark as tables
from bpinn.evaluation.columns import as_lines
from bpinn.evaluation.held_out import HeldOut
from bpinn.evaluation.metrics import Protocol
from bpinn.evaluation.robustness import Robustness
from bpinn.evaluation.scoring import Evaluation
from bpinn.files.guides import guides_in
from bpinn.files.units import INPUT_UNITS
from bpinn.files.writers.atomic import write_all
from bpinn.files.writers.guard import guard, has_mark
from bpinn.files.writers.text import json_bytes
from bpinn.models.file import files_of, load_model
from bpinn.physics.given import GivenPhysics
from bpinn.registry import picking

FIGURES = (".png", ".pdf")


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    given = _parsed(parser, arguments)
    model = load_model(given.model, given.device, given.plugin)
    folders = filter(None, (given.folder, given.observations, *given.results.values()))
    read = [path for folder in folders for path in list_files(Path(folder), None, None)]
    read += [*files_of(given.model), *given.plugin, given.psf, given.camera, *guides_in(given.guide)]
    guard(given.out, given.overwrite, read, lambda path: has_mark(path, *tables.MARKS))
    physics = picking(GivenPhysics.of, vars(given))
    images, protocol = (given.folder, given.observations, given.results), Protocol(given.range, given.border)
    test = HeldOut(
        model, *images, given.unit, physics, protocol._replace(by_y=given.y), given.seed, given.guide
    )
    for warning in test.warnings:
        print(f"warning: {warning}", file=sys.stderr)

    conditions = list(product(given.true_psf_sigma, given.true_noise))
    found, kinds = list(test.scored(conditions)), [path.suffix.lower() for path in given.out]
    if conditions == [(None, None)]:
        print(test.summary, as_lines(found[0].scores, test.source.unit), sep="\n")
        contents = [_content(found[0], test.files, kind) for kind in kinds]
    else:
        curves = Robustness(dict(zip(conditions, found, strict=True)), test.files)
        print(f"{len(test.files)} frame(s), through cameras that the model is not told of", curves, sep="\n")
        contents = [curves.content(kind) for kind in kinds]
    write_all(dict(zip(given.out, contents, strict=True)))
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
    parser.add_argument("--border", type=int, default=0, metavar="PIXELS", help="left out of the scores")
    parser.add_argument("--y", action="store_true", help="score 8-bit pictures by the Y of YCbCr")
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
    group = parser.add_argument_group("robustness", "The simulated camera, of which the model is not told.")
    for flag in ("--true-psf-sigma", "--true-noise"):
        group.add_argument(flag, type=_numbers, default=[None], metavar="A,B,...")
    options.add_model(parser)
    given = parser.parse_args(arguments)
    named = [entry.partition("=")[::2] for entry in given.results]
    given.results = {name: folder for name, folder in named if name and folder}
    if len(given.results) < len(named):
        raise InputError("each --results must be NAME=DIR, with a name of its own")
    return given


def _numbers(text: str) -> list[float]:
    try:
        return sorted(set(map(float, text.split(","))))
    except ValueError:
        raise ArgumentTypeError(f"needs numbers, as in 0.7,1,1.4, not {text!r}") from None


def _content(evaluation: Evaluation, files: list[str], kind: str) -> bytes:
    rows, scores, unit = evaluation.rows, evaluation.scores, evaluation.unit
    if kind in FIGURES:
        return tables.comparison_figure(
            evaluation.examples[0]["truth"], evaluation.results, rows, unit, kind[1:]
        )
    if kind == ".csv":
        return tables.as_csv(rows, files)
    return (
        tables.latex_table({name: scores[name] for name in rows}, unit)
        if kind == ".tex"
        else json_bytes(scores)
    )
