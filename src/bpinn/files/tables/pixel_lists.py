"""Tables with a line for each pixel: two coordinates and a value."""

import re
from typing import NamedTuple

import numpy as np

from bpinn.files.contents import Page
from bpinn.files.metadata import geo
from bpinn.files.metadata.tags import Metadata
from bpinn.files.tables.matrix import Table

MIN_LINES, MIN_FILL = 9, 0.2  # a list may leave out the pixels that have no data
_ROWS, _COLUMNS = re.compile(r"row|line|lat|north", re.I), re.compile(r"col|sample|lon|east", re.I)


class _Axis(NamedTuple):
    indices: np.ndarray
    start: float
    step: float

    @property
    def size(self) -> int:
        return int(self.indices.max()) + 1

    @property
    def counts_pixels(self) -> bool:
        return self.step == 1 and self.start.is_integer() and 0 <= self.start < 10_000


def listed_page(table: Table, size: tuple[int, int] | None) -> Page | None:
    """None if the table is no such list."""
    if len(table.values) > 1 or table.values.shape[2] != 3 or table.values.shape[1] < MIN_LINES:
        return None
    orders = ((0, 1, 2), (1, 2, 0), (0, 2, 1))  # the value may come last, first or between
    return next(filter(None, (_page(table, order, size) for order in orders)), None)


def _page(table: Table, order: tuple[int, ...], size: tuple[int, int] | None) -> Page | None:
    lines = table.values[0]
    if re.match(r"y\b|y_", table.headings[order[0]], re.I):
        order = order[1], order[0], order[2]
    first, second, values = lines[~np.isnan(lines).all(1)].T[list(order)]
    across, down, headings = _axis(first), _axis(second), [table.headings[column] for column in order]
    if across is None or down is None or len(values) < MIN_FILL * across.size * down.size:
        return None
    if len(np.unique(down.indices * across.size + across.indices)) < len(values):
        return None
    is_swapped = _is_swapped(across, down, headings, size)
    if is_swapped:
        across, down = down, across
    table.notes.append(
        f"read as a list of {across.size} x {down.size} pixels (--frame-size says which way is across)"
    )
    image = np.full((down.size, across.size), np.nan, np.float32)
    with np.errstate(all="ignore"):
        image[down.indices, across.indices] = values
    is_northwards = bool(re.search("lat|north", " ".join(table.headings), re.I)) or abs(down.start) >= 10_000
    if (across.counts_pixels and down.counts_pixels) or not (
        is_northwards or down.indices[0] > down.indices[-1]
    ):
        return Page(image, table.unit)
    north = down.start + (down.size - 0.5) * down.step
    tags = geo.grid(across.start - across.step / 2, north, across.step, down.step)
    return Page(image[::-1].copy(), table.unit, is_map=True, metadata=Metadata(tags))


def _axis(coordinates: np.ndarray) -> _Axis | None:
    """Evenly spaced, up to the rounding of their text, and each used more than once on average."""
    levels = np.unique(coordinates)
    if not (np.isfinite(np.ptp(levels)) and 2 <= len(levels) <= len(coordinates) / 2):
        return None
    count = np.rint(np.diff(levels) / np.median(np.diff(levels))).sum()
    places = (coordinates - levels[0]) / (step := np.ptp(levels) / count)
    if count > len(coordinates) or np.abs(places - places.round()).max() > 0.2:
        return None
    return _Axis(places.round().astype(int), float(levels[0]), float(step))


def _is_swapped(first: _Axis, second: _Axis, headings: list[str], size: tuple[int, int] | None) -> bool:
    """Whether the first column counts rows."""
    if size and first.size != second.size:
        return (second.size, first.size) == tuple(size)
    if _ROWS.search(headings[0]) or _COLUMNS.search(headings[1]):
        return True
    if _COLUMNS.search(headings[0]) or not first.counts_pixels:
        return False
    # Programs that loop over an array's rows often call them x. Sensors are wider than they are tall.
    return bool(first.indices[0] == first.indices[1] and second.size > first.size)
