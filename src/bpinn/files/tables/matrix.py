"""Find the matrix of temperatures in a table, among titles, settings and index rows and columns."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, pairwise

import numpy as np

from bpinn.errors import InputError
from bpinn.files.limits import check_pixels
from bpinn.files.tables.cells import DATE_OR_TIME, Row, only_unit, parse_row, unit_in_titles
from bpinn.files.tables.headers import UNKNOWN_YEAR, signal_label, times_in

MAX_SIZE_LINE_CELLS = 4  # as in "640,480"
MIN_PAGE_ROWS = 8
MIN_DAMAGED_ROW = 8  # cells in a row that is no setting, whatever follows its first two numbers
MIN_LONE_ROW = 64  # cells in a single row that may be a frame


@dataclass
class Table:
    """Matrices of one size, which need not be images.

    Attributes:
        values: Shaped (matrices, rows, columns), with NaN for no data.
        headings: The words above the first matrix's columns, or empty strings.
        labels: The words in front of its rows, likewise.
        notes: What was assumed. Later steps add to it.
        label: What the numbers are, if the titles say that they are no temperatures.
        times: Of each matrix, where its titles have one.
        titles: The lines above the first.
    """

    values: np.ndarray
    unit: str | None
    headings: list[str]
    labels: list[str]
    notes: list[str]
    label: str | None
    times: list[datetime | None]
    titles: list[str]


def read_matrix(table: Iterable[list[str]], unit_given: bool) -> Table:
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
    if not blocks or (len(max(blocks, key=len)) < 2 and width < MIN_LONE_ROW):
        raise InputError("holds no matrix of numbers")
    pages, firsts = zip(*(_values(block, width) for block in blocks), strict=True)
    for (before, after), (first, second) in zip(pairwise(blocks), pairwise(pages), strict=True):
        if first.shape != second.shape:
            raise InputError(f"the matrix is broken between rows {before[-1].line} and {after[0].line}")
    data = [row for block in blocks for row in block]
    lines = {row.line for row in data}
    titles = (" ".join(row.labels.values()) for row in rows if row.line not in lines)
    units = set().union(*(row.units for row in data))
    starts = [block[0].line for block in blocks]
    by_block: list[list[str]] = [[] for _ in range(len(blocks) + 1)]  # the titles above each, and the rest
    for row in (row for row in rows if row.line not in lines):
        by_block[bisect(starts, row.line)].append(row.text)
    label, times = signal_label(by_block[0]), times_in(by_block[:-1])
    unit = None if unit_given else "counts" if label else only_unit(units) or unit_in_titles(titles)
    has_gaps = any(block[-1].line - block[0].line >= len(block) for block in blocks)
    above = next((row.labels for row in reversed(rows) if row.line < data[0].line), {})
    notes = ["empty rows inside the matrix were skipped"] * has_gaps
    if label and not unit_given:
        notes.append(
            f"its header says {label!r}, which is no temperature, so it is taken for a linear signal"
        )
    if label and "count" in label.lower() and _may_be_grouped(pages[0]):
        notes.append(
            "its counts have three decimals; if that mark groups thousands, export them again without it"
        )
    if times[0] and times[0].year == UNKNOWN_YEAR and str(UNKNOWN_YEAR) not in " ".join(by_block[0]):
        notes.append(f"its times have no year, so {UNKNOWN_YEAR} stands in")
    return Table(
        np.stack(pages),
        unit,
        [above.get(firsts[0] + column, "") for column in range(pages[0].shape[1])],
        [" ".join(row.labels.values()) for row in blocks[0]],
        notes,
        label,
        times,
        by_block[0],
    )


def _may_be_grouped(values: np.ndarray) -> bool:
    """Nothing tells 6.002 from six thousand and two, but counts are usually whole."""
    thousandths = 1000 * values[np.isfinite(values)]
    is_whole = np.allclose(thousandths, thousandths.round(), rtol=0, atol=1e-6)
    return is_whole and bool((thousandths.round() % 10).any()) and thousandths.max() < 1e6


def _usual_width(rows: list[Row]) -> int:
    """The row length under which most of the numbers lie."""
    votes: Counter[int] = Counter()
    for row in rows:
        votes[len(row.values)] += row.filled
    return max(votes, key=lambda length: votes[length], default=0)


def _is_data(row: Row, width: int) -> bool:
    """Numbers with perhaps a label in front, unlike a title or a setting. Damaged rows count too."""
    numbers, words = row.filled + len(row.broken), len(row.labels) - len(row.broken)
    is_setting = row.labels and numbers < width / 2
    is_cut_off = width >= MIN_DAMAGED_ROW and len(row.values) == width and np.isfinite(row.values[:2]).all()
    return bool(is_cut_off and row.extent >= width - 1) or (numbers > words and not is_setting)


def _is_wide(block: list[Row], width: int) -> bool:
    return max(row.filled + len(row.broken) for row in block) > min(width // 2, MAX_SIZE_LINE_CELLS)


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
    while len(run) > 2 and run[-1].is_titled and not run[len(run) // 2].is_titled:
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


def _values(block: list[Row], width: int) -> tuple[np.ndarray, int]:
    """The matrix, and the cell of each row at which it starts."""
    last = max(row.extent for row in block if row.extent <= width or row is block[0])
    for number, row in enumerate(block, 1):
        if len(row.values) < min(last, width) or row.extent > width:
            usual = Counter(other.extent for other in block).most_common(1)[0][0]
            place = f"row {number}" + (f" (line {row.line})" if row.line != number else "")
            raise InputError(f"{place} has {row.extent} cells, but the other rows have {usual}")
    values = np.stack([row.values[:last] for row in block])
    unmeasured = np.stack([row.blank[:last] for row in block])
    for index, row in enumerate(block):
        unmeasured[index, [at for at, label in row.labels.items() if _is_word(label)]] = True
        unmeasured[index, 0] |= row.is_titled
    if _are_damaged_values([row.labels.get(0, "") for row in block], values[:, 1:2]):
        raise InputError(f"line {block[0].line}, cell 1: {block[0].labels[0][:30]!r} is not a number")
    measured = np.flatnonzero(~unmeasured.all(0))
    first, last = measured[0], measured[-1] + 1
    if last - first > 2 and (_is_index(values[:, first]) or _is_index(values[::-1, first])):
        first += 1
    for row in block:
        for column, label in row.labels.items():
            if first <= column < last:
                raise InputError(f"line {row.line}, cell {column + 1}: {label[:30]!r} is not a number")
    return values[:, first:last], int(first)


def _are_damaged_values(labels: list[str], beside: np.ndarray) -> bool:
    """Labels step evenly, as "Row 7" and "0.5 mm" do. A damaged number is like its neighbour."""
    found = [re.findall(r"\d+(?:[.,]\d+)?", label) for label in labels]
    if len(labels) < 3 or not beside.size or any(len(numbers) != 1 for numbers in found):
        return False
    numbers = np.array([float(one.replace(",", ".")) for (one,) in found])
    is_even = np.ptp(steps := np.diff(numbers)) < 0.5 * abs(steps.mean())
    return bool(not is_even and (np.abs(numbers - np.abs(beside[:, 0])) <= 0.2 * numbers + 1).mean() > 0.8)


def _is_word(label: str) -> bool:
    """Any other label with digits is a number that failed to parse."""
    return not any(map(str.isdigit, label)) or bool(DATE_OR_TIME.fullmatch(label))
