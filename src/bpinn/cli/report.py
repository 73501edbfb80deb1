"""`bpinn report`."""

from argparse import ArgumentParser
from pathlib import Path

from bpinn.errors import InputError, explain
from bpinn.evaluation.comparison import as_csv, group_runs
from bpinn.evaluation.report import render_report
from bpinn.files.run_folder import RunFolder, find_runs
from bpinn.files.writers.atomic import atomically
from bpinn.files.writers.guard import guard, has_mark
from bpinn.models.file import files_of

MARKS = (b"<title>bpinn report</title>", b"Settings,Runs,")


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="runs, or folders of them")
    parser.add_argument(
        "--out", type=Path, default=Path("report.html"), help="the table goes beside it, as .csv"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files that are not an earlier report"
    )
    given = parser.parse_intermixed_args(arguments)
    if given.out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{given.out}: --out must end in .html")
    runs = {run.path.resolve(): run for folder in given.folders for run in find_runs(folder)}.values()
    troubles = {run: _trouble(run) for run in runs}
    groups = group_runs([run for run in runs if troubles[run] is None])
    unfinished = [(run.path, trouble) for run, trouble in troubles.items() if trouble]
    table = given.out.with_suffix(".csv")
    read = [path for run in runs for path in files_of(run.path)]
    guard([given.out, table], given.overwrite, read, lambda path: has_mark(path, *MARKS))
    with atomically(given.out, table) as (page_draft, table_draft):
        page_draft.write_bytes(render_report(groups, unfinished))
        table_draft.write_bytes(as_csv(groups))
    print(
        f"{given.out} and {table}: {len(runs) - len(unfinished)} finished run(s), {len(unfinished)} other(s)"
    )
    return 0


def _trouble(run: RunFolder) -> str | None:
    """Why a run cannot be compared. One damaged folder must not hide the rest of a sweep."""
    try:
        record = run.record()
        if record["status"] != "finished":
            return ": ".join(filter(None, (record["status"], record.get("error"))))
        for read in (run.config, run.metrics, run.history, lambda: run.image_scores("model")):
            read()
    except (InputError, OSError) as error:
        return explain(error)
    return None
