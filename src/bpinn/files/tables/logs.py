"""Sensor logs, which look like one image but hold a frame on each row, or frames end to end."""

import math
import re
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Page, as_floats
from bpinn.files.layouts.sensors import SENSOR_SHAPES
from bpinn.files.metadata.tags import Metadata
from bpinn.files.tables.cells import DATE_OR_TIME
from bpinn.files.tables.matrix import Table
from bpinn.files.tables.stacked import stacked_height

MAX_OTHER_COLUMNS, SAMPLED_ROWS = 4, 200
#: A step of one frame's width along a row is this much smaller than other steps, if the row folds there.
FOLDED = 0.75
LONG_ROW = 12  # times the number of rows; no image has such proportions
MLX90640 = (24, 32)  # the commonest source of such logs

Shape = tuple[int, int]


def logged_pages(table: Table, size: tuple[int, int] | None) -> list[Page]:
    """None of them if the table is an image. `size` is the user's, as (width, height)."""
    rows = table.values.reshape(-1, table.values.shape[2])
    if size is not None:
        return _as_told(table, rows, (size[1], size[0]))
    if len(table.values) > 1 and table.values.shape[1] > 1:
        return []
    sample = _sample(rows)
    is_marked = all(map(DATE_OR_TIME.fullmatch, table.labels)) or _names_pixels(table.headings)
    is_marked |= rows.shape[1] > LONG_ROW * len(rows)
    shapes = [shape for shape in SENSOR_SHAPES if 0 <= rows.shape[1] - math.prod(shape) <= MAX_OTHER_COLUMNS]
    starts = {shape: _first_pixel(sample, shape) for shape in shapes}
    pixels = {shape: sample[:, start : start + math.prod(shape)] for shape, start in starts.items()}
    folding = [shape for shape in shapes if _folds(pixels[shape], shape[1])]
    if folding:
        shape = min(folding, key=lambda shape: _fold_ratio(pixels[shape], shape[1]))
        others = rows.shape[1] - math.prod(shape)
        are_times = starts[shape] == others and all(_rises(column) for column in sample.T[:others])
        if are_times and (others or is_marked or shape == MLX90640):
            return _pages(table, rows, shape, starts[shape])
        _ask(rows, shape)
    for shape in shapes:
        has_clock = starts[shape] > 0 and _rises(sample[:, 0]) and not _rises(sample[:, starts[shape]])
        if is_marked or has_clock or _is_fixed_pattern(pixels[shape]):
            _ask(rows, shape)
    if height := stacked_height(rows):
        table.notes.append(f"split it into frames of {rows.shape[1]} x {height} pixels (see --frame-size)")
        return _as_told(table, rows, (height, rows.shape[1]))
    return []


def _as_told(table: Table, rows: np.ndarray, shape: Shape) -> list[Page]:
    count = math.prod(shape)
    if rows.shape[1] >= count:
        if rows.shape[1] - count <= max(MAX_OTHER_COLUMNS, count // 8):
            return _pages(table, rows, shape, _first_pixel(_sample(rows), shape))
    elif rows.shape[1] in (1, shape[1]) and rows.size % count == 0:
        return [Page(as_floats(values), table.unit) for values in rows.reshape(-1, *shape)]
    return []


def _pages(table: Table, rows: np.ndarray, shape: Shape, start: int) -> list[Page]:
    end = start + math.prod(shape)
    others = f", leaving out {rows.shape[1] - end + start} other column(s)" * (rows.shape[1] > end - start)
    table.notes.append(f"read each row as a frame of {shape[1]} x {shape[0]} pixels{others}")
    labels = table.labels if len(table.labels) == len(rows) else [""] * len(rows)
    ruled = _ruled(rows)
    return [
        Page(as_floats(row[start:end].reshape(shape)), table.unit, metadata=Metadata.of_shot(_time(label)))
        for row, label in zip(rows[ruled:], labels[ruled:], strict=True)
    ]


def _ask(rows: np.ndarray, shape: Shape) -> NoReturn:
    raise InputError(
        f"may hold a frame on each row; if so, give their size, as in --frame-size {shape[1]}x{shape[0]}, "
        f"and if it is one image, give --frame-size {rows.shape[1]}x{len(rows)}"
    )


def _ruled(rows: np.ndarray) -> int:
    """1 if the first row is only dashes under the headings."""
    return int(len(rows) > 1 and np.isnan(rows[0]).all())


def _sample(rows: np.ndarray) -> np.ndarray:
    """Some rows, with gaps filled so that they can be compared."""
    sample = rows[_ruled(rows) :: math.ceil(len(rows) / SAMPLED_ROWS)]
    known = np.abs(sample) < 1e30
    return np.where(known, sample, np.median(sample[known]) if known.any() else 0)


def _rises(column: np.ndarray) -> bool:
    """As a clock does: it never falls, and it either starts near zero or is beyond any pixel."""
    if len(column) < 3 or (np.diff(column) < 0).any() or column[0] < 0:
        return False
    return bool(column[-1] > 1.5 * column[0] or column[-1] > column[0] > 1e5)


def _names_pixels(headings: list[str]) -> bool:
    return sum(bool(re.match(r"p(ix(el)?|x)?[ _\[]?\d", heading, re.I)) for heading in headings) >= 64


def _first_pixel(sample: np.ndarray, shape: Shape) -> int:
    """Other columns, such as a time or a thermistor, would put a seam through the frames."""

    def roughness(start: int) -> float:
        frames = sample[:, start : start + math.prod(shape)].reshape(-1, *shape)
        return float(np.abs(np.diff(frames, axis=1)).sum() + np.abs(np.diff(frames, axis=2)).sum())

    return min(range(sample.shape[1] - math.prod(shape), -1, -1), key=roughness)


def _step(rows: np.ndarray, lag: int) -> float:
    return float(np.abs(rows[:, lag:] - rows[:, :-lag]).mean())


def _fold_ratio(rows: np.ndarray, width: int) -> float:
    across = (_step(rows, width // 2) + _step(rows, width + width // 2)) / 2
    return _step(rows, width) / across if across else 1.0


def _folds(rows: np.ndarray, width: int) -> bool:
    """A chart of bars repeats too. But a frame's rows drift apart, or meet in a seam."""
    if _fold_ratio(rows, width) >= FOLDED:
        return False
    jumps = np.abs(np.diff(rows, append=rows[:, :1])).reshape(-1, width).mean(0)
    return bool(
        _step(rows, rows.shape[1] // width // 2 * width) > 1.3 * _step(rows, width)
        or jumps[-1] > 2 * jumps[:-1].max()
    )


def _is_fixed_pattern(rows: np.ndarray) -> bool:
    """A log of a blank wall: every row shows the same offsets of the pixels, and nothing else."""
    return len(rows) > 3 and bool(
        np.median(np.abs(np.diff(rows.mean(0), 2))) > 2 * np.median(rows.std(0)) > 0
    )


def _time(label: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(label.strip("[]"))
    return None
