"""Find the matrix of temperatures in a table, among titles, settings and index rows and columns."""

from collections import Counter
from collections.abc import Iterable
from itertools import groupby, pairwise

import numpy as np

from bpinn.errors import InputError
from bpinn.files.cells import Row, only_unit, parse_row, unit_in_titles
from bpinn.files.frame import Reading
from bpinn.files.limits import check_pixels

MAX_SIZE_LINE_CELLS = 4  # as in "640,480"
MIN_PAGE_ROWS = 8


def read_matrix(table: Iterable[list[str]], unit_given: bool) -> Reading:
    """Read one frame, or several of the same size, from rows of cells."""
    rows, cell_count = [], 0
    for line, cells in enumerate(table, 1):
        cell_count += len(cells)
        check_pixels([max(cell_count, 1)])
        if (row := parse_row(line, cells)).extent:
            rows.append(row)
    width = _usual_width(rows)
    runs = [list(run) for is_data, run in groupby(rows, lambda row: _is_data(row, width)) if is_data]
    blocks = [page for run in runs for page in _pages(_without_headings(run, width)) if page]
    blocks = [block for block in blocks if _is_wide(block, width)]
    if not blocks or len(max(blocks, key=len)) < 2:
        raise InputError("holds no matrix of numbers")
    pages = [_values(block, width) for block in blocks]
    for (before, after), (first, second) in zip(pairwise(blocks), pairwise(pages), strict=True):
        if first.shape != second.shape:
            raise InputError(f"the matrix is broken between rows {before[-1].line} and {after[0].line}")
    _check_is_image(pages[0])
    data = [row for block in blocks for row in block]
    lines = {row.line for row in data}
    titles = (" ".join(row.labels.values()) for row in rows if row.line not in lines)
    units = set().union(*(row.units for row in data))
    unit = None if unit_given else only_unit(units) or unit_in_titles(titles)
    has_gaps = any(block[-1].line - block[0].line >= len(block) for block in blocks)
    return Reading(np.stack(pages), unit, ("empty rows inside the matrix were skipped",) * has_gaps)


def _usual_width(rows: list[Row]) -> int:
    """The row length under which most of the numbers lie."""
    votes: Counter[int] = Counter()
    for row in rows:
        votes[len(row.values)] += row.filled
    return max(votes, key=lambda length: votes[length], default=0)


def _is_data(row: Row, width: int) -> bool:
    """Numbers with perhaps a label in front, unlike a title or a setting."""
    is_setting = row.labels and row.filled < width / 2
    return row.filled > len(row.labels) and not is_setting


def _is_wide(block: list[Row], width: int) -> bool:
    return max(row.filled for row in block) > min(width // 2, MAX_SIZE_LINE_CELLS)


def _without_headings(run: list[Row], width: int) -> list[Row]:
    """Drop a line that gives the size, a row of column numbers, and labelled totals."""
    for start, row in enumerate(run):
        numbers = row.values[np.isfinite(row.values)]
        is_size = row.extent <= min(MAX_SIZE_LINE_CELLS, width // 2) and (
            len(row.values) < width or len(run) - start - 1 in numbers
        )
        if not (is_size or _counts_up(numbers, run[start + 1 :])):
            run = run[start:]
            break
    while len(run) > 2 and 0 in run[-1].labels and 0 not in run[len(run) // 2].labels:
        run = run[:-1]
    return run


def _counts_up(numbers: np.ndarray, below: list[Row]) -> bool:
    """Whether a row holds column numbers, perhaps after a corner cell, and heads other numbers."""
    if not (_is_index(numbers) or (len(numbers) > 3 and _is_index(numbers[1:]) and numbers[0] == 0)):
        return False
    return bool(below) and not _is_index(below[0].values[~below[0].blank])


def _is_index(numbers: np.ndarray) -> bool:
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _pages(run: list[Row]) -> list[list[Row]]:
    """Split a run at its empty lines, if these part it into frames of one height."""
    parts = [[row for _, row in part] for _, part in groupby(enumerate(run), lambda r: r[1].line - r[0])]
    return parts if {len(part) for part in parts} == {max(len(parts[0]), MIN_PAGE_ROWS)} else [run]


def _values(block: list[Row], width: int) -> np.ndarray:
    last = max(row.extent for row in block if row.extent <= width or row is block[0])
    for number, row in enumerate(block, 1):
        if len(row.values) < min(last, width) or row.extent > width:
            usual = Counter(other.extent for other in block).most_common(1)[0][0]
            place = f"row {number}" + (f" (line {row.line})" if row.line != number else "")
            raise InputError(f"{place} has {row.extent} cells, but the other rows have {usual}")
    values = np.stack([row.values[:last] for row in block])
    unmeasured = np.stack([row.blank[:last] for row in block])
    for index, row in enumerate(block):
        # Row labels come first. Further on, a label with digits is a number that failed to parse.
        words = [at for at, label in row.labels.items() if at == 0 or not any(map(str.isdigit, label))]
        unmeasured[index, words] = True
    measured = np.flatnonzero(~unmeasured.all(0))
    first, last = measured[0], measured[-1] + 1
    if last - first > 2 and (_is_index(values[:, first]) or _is_index(values[::-1, first])):
        first += 1
    for row in block:
        for column, label in row.labels.items():
            if first <= column < last:
                raise InputError(f"line {row.line}, cell {column + 1}: {label[:30]!r} is not a number")
    return values[:, first:last]


def _check_is_image(values: np.ndarray) -> None:
    rows, columns = values.shape
    if columns < 2 or (columns <= 4 and rows > 25 * columns):
        raise InputError(f"holds a list in {columns} column(s); export a matrix with a cell per pixel")
    if columns >= 8 and columns % 2 == 0 and np.array_equal(values, values.round()):
        whole, decimals = values[:, ::2], values[:, 1::2]
        jumps = np.median(np.abs(np.diff(values))) > 3 * (1 + np.median(np.abs(np.diff(whole))))
        if jumps and decimals.min() >= 0 and decimals.max() < 1000:
            raise InputError("seems to use commas both as decimal marks and as separators")
