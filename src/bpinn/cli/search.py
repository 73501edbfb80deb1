"""`bpinn search`."""

from argparse import ArgumentParser
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from bpinn.errors import InputError, check_range


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="as for `bpinn train`, for all trials"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the same folder resumes the study"
    )
    parser.add_argument("--trials", type=int, default=20, help="in all; default: %(default)s")
    parser.add_argument("--space", type=Path, metavar="FILE.yaml", help="default: conf/search/default.yaml")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="your own configs")
    parser.add_argument(
        "--metric", default="error_db", help="of validation, such as nll or crps; default: %(default)s"
    )
    parser.add_argument("--no-pruning", action="store_true", help="let every trial run to its end")
    given = parser.parse_intermixed_args(arguments)
    check_range("--trials", given.trials, 1)
    if find_spec("optuna") is None:
        raise InputError("search needs Optuna: install bpinn with its `sweeps` extra")
    from bpinn.training.objective import Objective
    from bpinn.training.search import read_space, search

    space = read_space(given.space or Path(str(files("bpinn.conf") / "search" / "default.yaml")))
    objective, prunes = Objective(given.metric), not given.no_pruning
    search(space, given.overrides, given.trials, given.out, given.config_dir, objective, prunes)
    return 0
