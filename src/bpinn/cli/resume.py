"""`bpinn resume`."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from bpinn.cli import options
from bpinn.errors import InputError, RunError, explain
from bpinn.files.run_folder import find_runs
from bpinn.plugins import load_plugins
from bpinn.training.run import run


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run, or a folder of runs")
    options.add_plugins(parser)
    given = parser.parse_args(arguments)
    load_plugins(given.plugin)
    failed = False
    for folder in find_runs(given.folder):
        try:
            run(folder.config(), folder.path)
        except (InputError, RunError, OSError, MemoryError) as error:
            print(f"error: {folder.path}: {explain(error).removeprefix(f'{folder.path}: ')}", file=sys.stderr)
            failed = True
    return int(failed)
