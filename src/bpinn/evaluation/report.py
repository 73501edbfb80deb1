"""One self-contained HTML page that compares runs."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from bpinn.evaluation.comparison import COLUMNS, MEANINGS, Group
from bpinn.evaluation.plots import learning_curves, reliability_diagram
from bpinn.files.run_folder import RunFolder

#: Each chart's key and title, and the kind of validation that its runs share.
CURVES = (
    ("validation/error_db", "validation error (dB)", "truth"),
    ("validation/error_db", "validation error on pseudo-labels (dB)", "stand-in"),
    ("loss/total", "training loss", None),
)


def render_report(groups: Sequence[Group], unfinished: Sequence[tuple[Path, str]]) -> bytes:
    """Charts and pictures show the first run of each group. `unfinished` gives paths and reasons."""
    firsts = {group.name: group.runs[0] for group in groups}
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["embedded"] = lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}"
    pictures = {name: run.path / "figure.png" for name, run in firsts.items()}
    scored = [group for group in groups if "PSNR dB" in group.figures]
    page = environment.get_template("report.html").render(
        groups=groups,
        columns=[title for title in COLUMNS if any(title in group.figures for group in groups)],
        meanings={title: next(text for word, text in MEANINGS.items() if word in title) for title in COLUMNS},
        best=max(scored, key=lambda group: group.figures["PSNR dB"][0]) if len(scored) > 1 else None,
        unfinished=unfinished,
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
