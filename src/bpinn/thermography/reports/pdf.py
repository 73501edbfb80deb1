"""A report as a PDF on A4."""

import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
from reportlab import platypus
from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Flowable, PageBreak, Paragraph, Spacer

from bpinn.thermography.reports.report import Report
from bpinn.thermography.reports.sheets import Sheet

MARGIN = 18 * mm
WIDTH = A4[0] - 2 * MARGIN - 12  # a frame pads each side by 6 points
INK, QUIET, RULE, HEAD = map(HexColor, ("#24405e", "#5a6675", "#c9d1db", "#e9eef4"))
#: Scripts that DejaVu lacks, and the fonts that every PDF reader has for them.
EAST_ASIAN = {"STSong-Light": "\u2e80-\u9fff\uff00-\uffef", "HYSMyeongJo-Medium": "\uac00-\ud7af"}

BODY = ParagraphStyle("body", fontName="DejaVuSans", fontSize=8.5, leading=12, spaceAfter=4)
CELL = ParagraphStyle("cell", BODY, fontSize=7.8, leading=10, spaceAfter=0)
FIGURE = ParagraphStyle("figure", CELL, alignment=TA_RIGHT)
LABEL = ParagraphStyle("label", CELL, textColor=QUIET)
PART = ParagraphStyle(
    "part", BODY, fontName="DejaVuSans-Bold", fontSize=9.5, textColor=INK, spaceBefore=8, spaceAfter=3
)
HEADING = ParagraphStyle("heading", PART, fontSize=13, leading=17, spaceBefore=0, spaceAfter=4)
TITLE = ParagraphStyle("title", HEADING, fontSize=21, leading=26, spaceAfter=10)


def as_pdf(report: Report) -> bytes:
    _register_fonts()
    content, cover = io.BytesIO(), report.cover
    document = platypus.SimpleDocTemplate(
        content, pagesize=A4, leftMargin=MARGIN, rightMargin=MARGIN, topMargin=14 * mm, bottomMargin=MARGIN
    )
    document.title, document.author, document.creator = (
        _printable(cover.title),
        _printable(cover.author),
        "bpinn",
    )

    def footer(canvas: Any, _: object) -> None:
        left = _text(" · ".join(filter(None, (cover.title, cover.client)))[:110], LABEL)
        for part in (left, _text(f"Page {document.page}", ParagraphStyle("page", LABEL, alignment=TA_RIGHT))):
            part.wrapOn(canvas, WIDTH, MARGIN)
            part.drawOn(canvas, MARGIN + 6, 10 * mm)

    story = [*_first_page(report)]
    for number, sheet in enumerate(report.sheets, 1):
        story += [PageBreak(), *_sheet(report, sheet, number)]
    document.build([*story, PageBreak(), *_last_page(report)], footer, footer)
    return content.getvalue()


def _first_page(report: Report) -> Iterator[Flowable]:
    if report.logo:
        yield _image(report.logo, 55 * mm, 20 * mm, "RIGHT")
    yield from (Spacer(0, 6 * mm), _text(report.cover.title, TITLE), _pairs(report.facts), Spacer(0, 8 * mm))
    yield _text("Summary, worst first", HEADING)
    yield _grid(report, report.summary, (6, 20, 12, 23, 14, 25), tinted=4)
    yield Spacer(0, 5 * mm)
    yield from (_text(caution, BODY) for caution in report.cautions)


def _sheet(report: Report, sheet: Sheet, number: int) -> Iterator[Flowable]:
    yield from (_text(f"{number}. {sheet.name}", HEADING), _text(sheet.taken, LABEL), Spacer(0, 2 * mm))
    if sheet.photo:
        pictures = [_image(sheet.picture, 0.57 * WIDTH, 80 * mm), _image(sheet.photo, 0.41 * WIDTH, 80 * mm)]
        style = [("VALIGN", (0, 0), (-1, -1), "MIDDLE"), ("LEFTPADDING", (0, 0), (-1, -1), 0)]
        yield platypus.Table([pictures], (0.59 * WIDTH, 0.41 * WIDTH), style=style)
    else:
        yield _image(sheet.picture, WIDTH, 84 * mm)
    if sheet.remarks:
        yield from (*_part("Remarks"), *(_text(remark, BODY) for remark in sheet.remarks))
    if sheet.findings:
        yield from (*_part("Severity"), _grid(report, sheet.severities, (13, 29, 15, 25, 18), tinted=2))
    shares = (18, 17, 15, 16, 22, 20)[: len(sheet.readings[0])]
    yield from (*_part("Readings"), _grid(report, sheet.readings, shares, figures_from=2))
    yield from (_image(plot, WIDTH, 150 * mm) for plot in sheet.plots)
    yield from (*_part("Settings"), _pairs(sheet.settings))
    if sheet.notes:
        yield from (*_part("Notes"), *(_text(f"• {note}", CELL) for note in sheet.notes))


def _last_page(report: Report) -> Iterator[Flowable]:
    yield _text("How to read this report", HEADING)
    for title, text in report.explanations:
        yield from (*_part(title), _text(text, BODY))
    yield from (
        *_part(f"The classes: {report.severity.name}"),
        _grid(report, report.classes, (24, 22, 22, 32), tinted=0),
    )
    lines = [("LINEABOVE", (column, 0), (column, 0), 0.6, INK) for column in (0, 2)]
    names = [_text(f"Signature  {report.cover.author}", LABEL), "", _text("Date", LABEL)]
    yield from (
        Spacer(0, 30 * mm),
        platypus.Table([names], (0.55 * WIDTH, 0.1 * WIDTH, 0.35 * WIDTH), style=lines),
    )


def _part(title: str) -> list[Flowable]:
    return [platypus.CondPageBreak(22 * mm), _text(title, PART)]


def _grid(
    report: Report,
    rows: list[list[str]],
    shares: Sequence[int],
    tinted: int | None = None,
    figures_from: int = 99,
) -> Flowable:
    cells = [
        [_text(cell, FIGURE if i >= figures_from else CELL) for i, cell in enumerate(row)] for row in rows
    ]
    style = [
        *_padding(1.5),
        ("BACKGROUND", (0, 0), (-1, 0), HEAD),
        ("LINEBELOW", (0, -1), (-1, -1), 0.4, RULE),
    ]
    for line, row in enumerate(rows[1:], 1):
        style += [("LINEABOVE", (0, line), (-1, line), 0.4, RULE)] * bool(row[0])
        if tinted is not None:
            style.append(("BACKGROUND", (tinted, line), (tinted, line), report.tint(row[tinted])))
    widths = [WIDTH * share / sum(shares) for share in shares]
    return platypus.Table(cells, widths, style=style, repeatRows=1, splitInRow=1)


def _pairs(pairs: Sequence[tuple[str, str]]) -> Flowable:
    cells = [[_text(name, LABEL), _text(text, CELL)] for name, text in pairs]
    style = [*_padding(0.8), ("LEFTPADDING", (0, 0), (-1, -1), 0)]
    return platypus.Table(cells, (0.24 * WIDTH, 0.76 * WIDTH), style=style, splitInRow=1)


def _padding(points: float) -> list[Any]:
    whole = (0, 0), (-1, -1)
    return [("VALIGN", *whole, "TOP"), ("TOPPADDING", *whole, points), ("BOTTOMPADDING", *whole, points)]


def _image(content: bytes, width: float, height: float, side: Any = "CENTER") -> Flowable:
    return platypus.Image(io.BytesIO(content), width, height, "proportional", hAlign=side)


def _text(text: str, style: ParagraphStyle) -> Paragraph:
    """It stays text: a paragraph's markup could otherwise load files."""
    marked = escape(_printable(text)).replace("\n", "<br/>")
    for font, letters in EAST_ASIAN.items():
        marked = re.sub(f"[{letters}]+", rf'<font name="{font}">\g<0></font>', marked)
    return Paragraph(marked, style)


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", text)


@cache
def _register_fonts() -> None:
    for name in ("DejaVuSans", "DejaVuSans-Bold"):
        pdfmetrics.registerFont(TTFont(name, str(Path(matplotlib.get_data_path(), f"fonts/ttf/{name}.ttf"))))
    for name in EAST_ASIAN:
        pdfmetrics.registerFont(UnicodeCIDFont(name))
