"""`bpinn report`."""

from argparse import ArgumentParser
from pathlib import Path

from bpinn.evaluation.report import write_report


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="runs, or folders of them")
    parser.add_argument(
        "--out",
        type=Path,
        action="append",
        metavar="FILE",
        help="a page as .html, a table as .csv or .tex, or a figure as .pdf or .png; default: report.html",
    )
    parser.add_argument("--x", metavar="KEY", help="the setting that a figure follows, such as data.labels")
    parser.add_argument(
        "--y", action="append", default=[], metavar="METRIC", help="of a figure or of .tex, such as crps"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files that are not an earlier report"
    )
    given = parser.parse_intermixed_args(arguments)
    print(write_report(given.folders, given.out or [Path("report.html")], given.x, given.y, given.overwrite))
    return 0
