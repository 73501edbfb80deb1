"""XLSX workbooks as rows of cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bpinn.errors import InputError
from bpinn.files.contents import Contents
from bpinn.files.layouts.bands import choose
from bpinn.files.limits import check_bytes
from bpinn.files.request import Request
from bpinn.files.source import Format, Source
from bpinn.files.tables.delimited import tidy
from bpinn.files.tables.matrix import read_matrix
from bpinn.files.tables.table import table_pages


def read(source: Source, request: Request) -> Contents:
    """Read the sheet with the largest matrix, unless `request.band` names others."""
    import openpyxl

    if source.members and "xl/workbook.xml" not in source.members:
        raise InputError("is a zip archive, but not an XLSX workbook; unpack it, or export a CSV")
    with zipfile.ZipFile(source.path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    sheets, failures = {}, []
    with warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(source.stream, read_only=True, data_only=True).worksheets:
            try:
                table = read_matrix(_rows(sheet), request.unit is not None or request.as_stored)
                sheets[sheet.title] = table, table_pages(table, request)
            except InputError as error:
                failures.append(f"sheet {sheet.title!r}: {error}")
    # A small table of settings must not stand in for a matrix that failed to read.
    largest = max(sheets, key=lambda title: sheets[title][0].values.size, default=None)
    if largest is None or (failures and sheets[largest][0].values.size < 64):
        raise InputError("; ".join(failures) or "has no sheets")
    titles = list(sheets)
    chosen = [titles[index] for index in choose(titles, request.band or largest, "sheet")]
    notes = [f"read sheet {chosen[0]!r} only (choose with --band)"] * (
        len(sheets) + len(failures) > 1 == len(chosen)
    )
    return Contents.of(
        [page for title in chosen for page in sheets[title][1]], [*sheets[chosen[0]][0].notes, *notes]
    )


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # exporters often declare a wrong size
    rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    return (row + [""] * (width - len(row)) for row in rows)


def _text(cell: Any) -> str:
    if isinstance(cell.value, int | float):  # its unit may be part of the number format
        unit = re.search("°[CF]", tidy(cell.number_format or ""))
        return f"{cell.value}{unit[0] if unit else ''}"
    return "" if cell.value is None else tidy(str(cell.value))


FORMATS = [Format("XLSX", ".xlsx", lambda source: source.start.startswith(b"PK\x03\x04"), read)]
