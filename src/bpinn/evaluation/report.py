"""What `bpinn report` makes of some runs: a page that needs no network, tables and figures."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from bpinn.errors import InputError, explain
from bpinn.evaluation.columns import as_latex
from bpinn.evaluation.comparison import OF_MODEL, OF_SPREAD, Comparison
from bpinn.evaluation.plots import learning_curves, reliability_diagram, sweep_figure
from bpinn.files.run_folder import RunFolder, find_runs
from bpinn.files.writers.atomic import write_all
from bpinn.files.writers.guard import guard, has_mark
from bpinn.models.file import files_of

MAKER = "bpinn report"
MARKS = (MAKER.encode(), b"Settings,Runs")
PAGES, FIGURES = (".html", ".htm"), (".pdf", ".png")
#: Each chart's key and title, and the kind of validation that its runs share.
CURVES = (
    ("validation/error_db", "validation error (dB)", "truth"),
    ("validation/error_db", "validation error on pseudo-labels (dB)", "stand-in"),
    ("loss/total", "training loss", None),
)


def write_report(
    folders: Sequence[Path], outs: Sequence[Path], x: str | None, ys: Sequence[str], overwrite: bool
) -> str:
    """Returns a line that says what was written. A page has its table beside it."""
    kinds = {path: path.suffix.lower() for path in outs}
    kinds |= {path.with_suffix(".csv"): ".csv" for path, kind in kinds.items() if kind in PAGES}
    for path, kind in kinds.items():
        if kind not in (*PAGES, *FIGURES, ".tex", ".csv"):
            raise InputError(f"{path}: --out must end in .html, .csv, .tex, .pdf or .png")
        if kind in FIGURES and x is None:
            raise InputError(f"{path}: a figure needs --x, the setting that was swept")
    runs = {run.path.resolve(): run for folder in folders for run in find_runs(folder)}.values()
    read = [path for run in runs for path in files_of(run.path)]
    guard(kinds, overwrite, read, lambda path: has_mark(path, *MARKS))
    unfinished = {run.path: trouble for run in runs if (trouble := _trouble(run))}
    comparison = Comparison([run for run in runs if run.path not in unfinished])
    chosen = [comparison.column(y) for y in ys]

    def figure(kind: str) -> bytes:
        columns = chosen or [comparison.column("psnr_db")]
        panels = {column.title: comparison.lines(x or "", column) for column in columns}
        return sweep_figure(panels, x or "", kind, MAKER)

    def content(kind: str) -> bytes:
        if kind in PAGES:
            return _page(comparison, unfinished, figure("png") if x else None)
        if kind == ".tex":
            columns = chosen or comparison.columns([*OF_MODEL[:2], *OF_SPREAD])
            return as_latex(MAKER, "Settings", columns, comparison.rows(columns))
        return comparison.as_csv() if kind == ".csv" else figure(kind[1:])

    write_all({path: content(kind) for path, kind in kinds.items()})
    counts = f"{len(runs) - len(unfinished)} finished run(s), {len(unfinished)} other(s)"
    return f"{' and '.join(map(str, kinds))}: {counts}"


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


def _page(comparison: Comparison, unfinished: dict[Path, str], figure: bytes | None) -> bytes:
    """Charts and pictures show the first run of each group."""
    firsts = {name: group.runs[0] for name, group in comparison.groups.items()}
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["embedded"] = lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}"
    pictures = {name: run.path / "figure.png" for name, run in firsts.items()}
    rows = comparison.rows(comparison.columns())
    columns = [one for one in comparison.columns() if any(one.title in row for row in rows.values())]
    page = environment.get_template("report.html").render(
        groups=comparison.groups,
        rows=rows,
        columns=columns,
        best={one.title: one.best_of([row.get(one.title) for row in rows.values()]) for one in columns},
        unfinished=unfinished.items(),
        figure=figure,
        learning=_learning_charts(firsts),
        calibration=_calibration_charts(firsts),
        restorations={name: path.read_bytes() for name, path in pictures.items() if path.is_file()},
    )
    return page.encode("utf-8", "replace")


def _learning_charts(runs: dict[str, RunFolder]) -> dict[str, bytes]:
    histories, charts = {name: run.history() for name, run in runs.items()}, {}
    for key, title, kind in CURVES:
        curves = {
            name: ([row["step"] for row in rows if key in row], [row[key] for row in rows if key in row])
            for name, rows in histories.items()
            if kind is None or kind == runs[name].metrics()["validation_kind"]
        }
        if curves:
            charts[title] = learning_curves(curves, title)
    return charts


def _calibration_charts(runs: dict[str, RunFolder]) -> dict[str, bytes]:
    reliability = {name: curves for name, run in runs.items() if (curves := run.metrics()["reliability"])}
    return {
        title: reliability_diagram({name: (c["levels"], c[key]) for name, c in reliability.items()}, title)
        for key, title in (("raw", "before calibration"), ("calibrated", "after calibration"))
        if reliability
    }
