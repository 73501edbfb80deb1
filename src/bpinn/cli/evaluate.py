"""`bpinn evaluate`: score a model and other methods on sharp frames, with simulated or real observations."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from bpinn.cli import options
from bpinn.data.pairing import list_files
from bpinn.errors import InputError
from bpinn.evaluation import benchmark as tables
from bpinn.evaluation.api import Benchmark, benchmark
from bpinn.evaluation.metrics import Protocol
from bpinn.evaluation.scoring import format_scores
from bpinn.files.units import INPUT_UNITS
from bpinn.files.writers.atomic import atomically, json_bytes
from bpinn.files.writers.guard import guard, has_mark
from bpinn.models.file import files_of, load_model
from bpinn.physics.given import GivenPhysics

FIGURES = (".png", ".pdf")


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    given = _parsed(parser, arguments)
    model = load_model(given.model, given.device, given.plugin)
    folders = filter(None, (given.folder, given.observations, *given.results.values()))
    read = [path for folder in folders for path in list_files(Path(folder), None, None)]
    read += [*files_of(given.model), *given.plugin, given.psf, given.camera]
    guard(given.out, given.overwrite, read, lambda path: has_mark(path, *tables.MARKS))
    physics = GivenPhysics.of(given.scale, given.psf_sigma, given.psf, given.noise, given.camera)
    images, protocol = (given.folder, given.observations, given.results), Protocol(given.range, given.border)
    found = benchmark(model, *images, given.unit, physics, protocol, given.seed)
    print(found.summary, format_scores(found.evaluation.scores, found.unit), sep="\n")
    with atomically(*given.out) as drafts:
        for path, draft in zip(given.out, drafts, strict=True):
            draft.write_bytes(_content(found, path.suffix.lower()))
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
    named = [entry.partition("=")[::2] for entry in given.results]
    given.results = {name: folder for name, folder in named if name and folder}
    if len(given.results) < len(named):
        raise InputError("each --results must be NAME=DIR, with a name of its own")
    return given


def _content(found: Benchmark, kind: str) -> bytes:
    evaluation, rows = found.evaluation, found.evaluation.rows
    if kind in FIGURES:
        truth = evaluation.examples[0]["truth"]
        return tables.comparison_figure(truth, evaluation.results, rows, found.unit, kind[1:])
    if kind == ".csv":
        return tables.as_csv(rows, found.files)
    return tables.as_latex(rows) if kind == ".tex" else json_bytes(evaluation.scores)
