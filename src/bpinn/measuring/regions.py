"""Named regions, in the input's pixels. X is the column and Y the row, from 0 at the top left."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpinn.errors import InputError, blame
from bpinn.files.read import read_numbers
from bpinn.measuring.hot_spots import hottest_pixels

SHAPES = {"spot": "X,Y", "box": "X,Y,WIDTH,HEIGHT", "ellipse": "X,Y,RADIUS_X,RADIUS_Y", "mask": "FILE"}
HOT_SPOT_REACH = 3


@dataclass(frozen=True)
class Region:
    """`numbers` are those that SHAPES names for its `shape`. A mask has an `image` from a `file` instead."""

    name: str
    shape: str
    numbers: tuple[float, ...] = ()
    image: np.ndarray | None = None
    file: Path | None = None

    @staticmethod
    def parse(shape: str, text: str, default_name: str) -> "Region":
        """From `NAME=...`, or from the part after the sign alone."""
        if shape == "mask":
            name, _, rest = ("", "", text) if Path(text).is_file() or "=" not in text else text.partition("=")
            values = read_numbers(Path(rest))
            return Region(name or default_name, shape, image=np.nan_to_num(values) != 0, file=Path(rest))
        name, _, rest = text.rpartition("=")
        try:
            numbers = tuple((float if shape == "ellipse" else int)(part) for part in rest.split(","))
        except ValueError:
            numbers = ()
        if len(numbers) != SHAPES[shape].count(",") + 1 or not all(map(math.isfinite, numbers)):
            kind = "numbers" if shape == "ellipse" else "whole numbers"
            raise InputError(f"--{shape} {text}: must be NAME={SHAPES[shape]}, in {kind} of pixels")
        if min(numbers[2:], default=1) <= 0:
            raise InputError(f"--{shape} {text}: its size must be above 0")
        return Region(name or default_name, shape, numbers)

    @property
    def place(self) -> str:
        return f"{self.shape} {','.join(f'{number:g}' for number in self.numbers)}".strip()

    def pixels(self, rows: int, columns: int) -> np.ndarray:
        """Marks the region in a frame of this size, which must hold all of it."""
        with blame(f"region {self.name!r} ({self.place}) "):
            marks = self._of_image(rows, columns) if self.image is not None else self._of_shape(rows, columns)
            if not marks.any():
                raise InputError("holds no pixel")
        return marks

    def _of_image(self, rows: int, columns: int) -> np.ndarray:
        assert self.image is not None
        if self.image.shape != (rows, columns):
            height, width = self.image.shape
            raise InputError(f"is {width} x {height} pixels, but the frame is {columns} x {rows}")
        return self.image

    def _of_shape(self, rows: int, columns: int) -> np.ndarray:
        x, y, width, height = (*self.numbers, 1, 1)[:4]
        down, across = np.ogrid[:rows, :columns]
        if self.shape == "ellipse":
            left, top, right, bottom = x - width, y - height, x + width, y + height
        else:
            left, top, right, bottom = x, y, x + width - 1, y + height - 1
        if min(left, top) <= -1 or right >= columns or bottom >= rows:
            raise InputError(
                f"reaches outside the frame, where X is 0 to {columns - 1} and Y is 0 to {rows - 1}"
            )
        if self.shape == "ellipse":
            return np.asarray(np.hypot((across - x) / width, (down - y) / height) <= 1)
        return np.asarray((left <= across) & (across <= right) & (top <= down) & (down <= bottom))


def hot_spots(frame: np.ndarray, count: int) -> list[Region]:
    """Boxes round the hottest spots of a frame, in which NaN is not part of the scene."""
    regions, frame = [], np.where(np.isnan(frame), np.nanmin(frame), frame)
    for number, peak in enumerate(hottest_pixels(frame, count), 1):
        top, left = start = np.maximum(np.subtract(peak, HOT_SPOT_REACH), 0)
        height, width = np.minimum(np.add(peak, HOT_SPOT_REACH + 1), frame.shape) - start
        regions.append(Region(f"hot{number}", "box", (int(left), int(top), int(width), int(height))))
    return regions
