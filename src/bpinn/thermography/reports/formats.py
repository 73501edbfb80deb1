"""A report as a file."""

import base64
from pathlib import Path

import jinja2

from bpinn.thermography.reports.report import Report


def as_file(report: Report, suffix: str) -> bytes:
    if suffix == ".pdf":
        from bpinn.thermography.reports.pdf import as_pdf  # ReportLab is slow to import

        return as_pdf(report)
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["inline"] = _inline
    return environment.get_template("report.html").render(report=report).encode("utf-8", "replace")


def _inline(picture: bytes) -> str:
    kind = "png" if picture[1:4] == b"PNG" else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
