"""XLSX workbooks as rows of cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bpinn.errors import InputError
from bpinn.files.delimited import tidy
from bpinn.files.frame import Reading
from bpinn.files.limits import check_bytes
from bpinn.files.matrix import read_matrix


def read_workbook(path: Path, unit_given: bool) -> Reading:
    """Read the sheet with the largest matrix."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    readings, failures = {}, []
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            try:
                readings[sheet.title] = read_matrix(_rows(sheet), unit_given)
            except InputError as error:
                failures.append(f"sheet {sheet.title!r}: {error}")
    # A small table of settings must not stand in for a matrix that failed to read.
    title = max(readings, key=lambda name: readings[name].values.size, default=None)
    if title is None or (failures and readings[title].values.size < 64):
        raise InputError("; ".join(failures) or "has no sheets")
    reading = readings[title]
    notes = (f"read sheet {title!r} only",) if len(readings) + len(failures) > 1 else ()
    return Reading(reading.values, reading.unit, reading.notes + notes)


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
