"""Whether a table's numbers are an image, a list of pixels or a log with a frame on each row."""

from dataclasses import replace

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Page, as_floats
from bpinn.files.metadata.tags import Metadata
from bpinn.files.request import Request
from bpinn.files.tables.headers import surface_in
from bpinn.files.tables.logs import logged_pages
from bpinn.files.tables.matrix import Table
from bpinn.files.tables.pixel_lists import listed_page

ABRUPT = 10.0  # times the step between the next two columns
WIDEST_LIST = 8


def table_pages(table: Table, request: Request) -> list[Page]:
    surface = surface_in(table.titles, table.unit or request.unit)
    return [replace(page, label=table.label, surface=surface) for page in _pages(table, request)]


def _pages(table: Table, request: Request) -> list[Page]:
    size = request.frame_size
    if not (request.as_stored or (size and table.values.shape[:0:-1] == tuple(size))):
        if page := listed_page(table, size):
            return [page]
        if pages := logged_pages(table, size):
            return pages
        _drop_axes(table)
        _check_proportions(*table.values.shape[1:])
    _check_commas(table.values[0])
    dated = zip(table.values, table.times, strict=True)
    return [Page(as_floats(values), table.unit, metadata=Metadata.of_shot(time)) for values, time in dated]


def _drop_axes(table: Table) -> None:
    """Coordinates or times in even steps, which have nothing to do with the values beside them."""
    values = table.values
    if min(values.shape[1:]) < 6:
        return
    has_row, has_column = _is_axis(values[0, :3, 1:]), _is_axis(values[0, 1:, :3].T)
    table.values = values[:, int(has_row) :, int(has_column) :]
    for found, what in ((has_row, "row"), (has_column, "column")):
        table.notes += [f"the first {what} was taken for coordinates, not pixels"] * found


def _is_axis(lines: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps, (apart, usual) = np.diff(lines[0]), np.nan_to_num(np.abs(np.diff(lines, axis=0))).mean(1)
        return bool(np.ptp(steps) < 0.2 * abs(steps.mean()) and apart > ABRUPT * usual)


def _check_proportions(rows: int, columns: int) -> None:
    if columns < 2 or (columns <= WIDEST_LIST and rows > 25 * columns):
        raise InputError(
            f"holds a list in {columns} column(s) that is no grid of x, y and a value, with each pixel once; "
            "export a matrix with a cell per pixel, or give --frame-size"
        )
    if rows < 2:
        raise InputError("holds a single row of numbers; if that is a frame, give its --frame-size")


def _check_commas(values: np.ndarray) -> None:
    columns = values.shape[1]
    if columns >= 8 and columns % 2 == 0 and np.array_equal(values, values.round()):
        whole, decimals = values[:, ::2], values[:, 1::2]
        jumps = np.median(np.abs(np.diff(values))) > 3 * (1 + np.median(np.abs(np.diff(whole))))
        if jumps and decimals.min() >= 0 and decimals.max() < 1000:
            raise InputError("seems to use commas both as decimal marks and as separators")
