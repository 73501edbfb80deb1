"""`bpinn export`."""

from argparse import ArgumentParser
from pathlib import Path

from bpinn.cli import options
from bpinn.errors import blame, check_range
from bpinn.files.writers.atomic import write_bytes
from bpinn.files.writers.guard import guard
from bpinn.models.export import to_onnx
from bpinn.models.file import files_of, load_model
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.plugins import load_plugins


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("run", metavar="RUN_OR_FILE", help="a model that was trained for one camera")
    parser.add_argument("--frame-size", type=options.pair, required=True, metavar="WIDTHxHEIGHT")
    parser.add_argument("--out", type=Path, default=Path("model.onnx"), help="default: %(default)s")
    parser.add_argument(
        "--level", type=float, default=DEFAULT_LEVEL, help="of the interval; default: %(default)s"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier file")
    options.add_plugins(parser)
    given = parser.parse_args(arguments)
    for side in given.frame_size:
        check_range("--frame-size", side, 16, 4096)
    guard([given.out], given.overwrite, [*files_of(given.run), *given.plugin])
    load_plugins(given.plugin)
    model, (width, height) = load_model(given.run, "cpu"), given.frame_size
    with blame(f"{given.run}: cannot be exported: "):
        content, gap = to_onnx(model, (height, width), given.level)
    write_bytes(given.out, content)
    print(f"{given.out}: frame (1, 1, {height}, {width}) in kelvin -> mean, std, lower, upper")
    print(f"  on a test frame it agrees with restore to {gap:.1g} standard deviations")
    print("  it does not fill missing pixels, nor check a result against its frame")
    return 0
