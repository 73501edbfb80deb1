"""Named regions, in the input's pixels. X is the column and Y the row, from 0 at the top left."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame
from bpinn.files.read import read_numbers
from bpinn.thermography.measuring.masks import read_mask

SHAPES = {
    "spot": "X,Y",
    "box": "X,Y,WIDTH,HEIGHT",
    "ellipse": "X,Y,RADIUS_X,RADIUS_Y",
    "polygon": "X1,Y1,X2,Y2,X3,Y3,...",
    "line": "X1,Y1,X2,Y2",
    "target": "X,Y,DIAMETER",
    "mask": "FILE",
    "labels": "FILE",
}
WHOLE_SHAPES = ("spot", "box")  # whose numbers are whole
MOST_LABELS, MOST_CORNERS = 2000, 2000
MILLIMETRES = "mm"


@dataclass(frozen=True)
class Region:
    """`numbers` are those that SHAPES names for its `shape`.

    A mask has an `image` instead, and so has a label, which is the part of it that equals its number.
    `emissivity` and `reflected`, in °C, replace those of the frame.
    """

    name: str
    shape: str
    numbers: tuple[float, ...] = ()
    image: np.ndarray | None = None
    file: Path | None = None
    in_millimetres: bool = False
    emissivity: float | None = None
    reflected: float | None = None
    remark: str = ""
    was_found: bool = False

    @staticmethod
    def of(shape: str, name: str, place: Any) -> list["Region"]:
        """`place` is numbers, or text with commas. For a mask or labels it is a file or an array."""
        if SHAPES[shape] == "FILE":
            return _of_image(shape, name, place)
        parts = (
            place.split(",")
            if isinstance(place, str)
            else list(map(str, np.ravel(np.asarray(place, object))))
        )
        if len(parts) > 2 * MOST_CORNERS:
            raise InputError(f"has {len(parts)} numbers, and the limit is {MOST_CORNERS} corners")
        in_millimetres = shape == "target" and bool(parts) and parts[-1].strip().endswith(MILLIMETRES)
        if in_millimetres:
            parts[-1] = parts[-1].strip().removesuffix(MILLIMETRES)
        try:
            numbers = tuple(map(float, parts))
        except ValueError:
            numbers = ()
        is_whole = shape not in WHOLE_SHAPES or all(number.is_integer() for number in numbers)
        count = max(len(numbers) // 2 * 2, 6) if shape == "polygon" else SHAPES[shape].count(",") + 1
        if len(numbers) != count or not (is_whole and all(map(math.isfinite, numbers))):
            raise InputError(
                f"must be NAME={SHAPES[shape]}, in {'whole ' * (shape in WHOLE_SHAPES)}numbers of pixels"
            )
        sizes = () if shape in ("line", "polygon") else numbers[2:]
        if min(sizes, default=1) <= 0 or (shape == "line" and numbers[:2] == numbers[2:]):
            raise InputError("its size must be above 0")
        return [Region(name, shape, numbers, in_millimetres=in_millimetres)]

    @property
    def place(self) -> str:
        numbers = ",".join(f"{number:.10g}" for number in self.numbers)
        return f"{self.shape} {numbers}{MILLIMETRES * self.in_millimetres}".strip()

    def moved(self, across: int, down: int) -> "Region":
        """Of a box."""
        x, y, *size = self.numbers
        return replace(self, numbers=(x + across, y + down, *size))

    def pixels(self, rows: int, columns: int) -> np.ndarray:
        """Marks the region in a frame of this size, which must hold all of it. A target is its centre."""
        with blame(f"region {self.name!r} ({self.place[:60]}) "):
            marks = self._of_image(rows, columns) if self.image is not None else self._of_shape(rows, columns)
            if not marks.any():
                raise InputError("holds no pixel")
        return marks

    def fits(self, rows: int, columns: int) -> bool:
        with suppress(InputError):
            return bool(self.pixels(rows, columns).any())
        return False

    def points(self, scale: int) -> np.ndarray:
        """Along a line, about one for each pixel of a result at this scale: (distance, X, Y)."""
        start, end = np.reshape(self.numbers, (2, 2))
        shares = np.linspace(0, 1, math.ceil(np.abs(end - start).max() * scale) + 1)
        return np.column_stack([shares * math.dist(start, end), start + shares[:, None] * (end - start)])

    def _of_image(self, rows: int, columns: int) -> np.ndarray:
        assert self.image is not None
        if self.image.shape != (rows, columns):
            height, width = self.image.shape
            raise InputError(f"is {width} x {height} pixels, but the frame is {columns} x {rows}")
        return np.asarray(self.image == self.numbers[0] if self.numbers else self.image != 0)

    def _of_shape(self, rows: int, columns: int) -> np.ndarray:
        x, y, width, height = (*self.numbers, 1, 1)[:4]
        down, across = np.ogrid[:rows, :columns]
        if self.shape == "ellipse":
            _check_inside([x - width, x + width], [y - height, y + height], rows, columns)
            return np.asarray(np.hypot((across - x) / width, (down - y) / height) <= 1)
        if self.shape == "polygon":
            _check_inside(self.numbers[::2], self.numbers[1::2], rows, columns)
            return _inside_polygon(np.reshape(self.numbers, (-1, 2)), rows, columns)
        if self.shape == "box":
            _check_inside([x, x + width - 1], [y, y + height - 1], rows, columns)
            return np.asarray((x <= across) & (across < x + width) & (y <= down) & (down < y + height))
        ends = np.floor(np.reshape(self.numbers[: 4 if self.shape == "line" else 2], (-1, 2)) + 0.5)
        _check_inside(ends[:, 0], ends[:, 1], rows, columns)
        marks = np.zeros((rows, columns), bool)
        marks[nearest_pixels(self.points(1)[:, 1:] if self.shape == "line" else ends, 1)] = True
        return marks


def nearest_pixels(places: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns, in a result at this scale, of places given as (X, Y)."""
    columns, rows = np.floor((places + 0.5) * scale).astype(int).T
    return rows, columns


def _inside_polygon(corners: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The pixels whose centres lie inside it or on its outline."""
    from matplotlib.path import Path as Outline

    outline, centres = Outline(corners), np.indices((rows, columns))[::-1].reshape(2, -1).T
    grown = (outline.contains_points(centres, radius=radius) for radius in (-1e-6, 1e-6))  # either winding
    return np.asarray(np.logical_or(*grown).reshape(rows, columns))


def _check_inside(
    xs: Sequence[float] | np.ndarray, ys: Sequence[float] | np.ndarray, rows: int, columns: int
) -> None:
    if min(*xs, *ys) <= -1 or max(xs) >= columns or max(ys) >= rows:
        raise InputError(f"reaches outside the frame, where X is 0 to {columns - 1} and Y is 0 to {rows - 1}")


def _of_image(shape: str, name: str, place: Any) -> list[Region]:
    file = Path(place) if isinstance(place, str | os.PathLike) else None
    image = np.asarray(place) if file is None else (read_mask if shape == "mask" else read_numbers)(file)
    if image.ndim != 2 or image.dtype.kind not in "biuf":
        raise InputError("must be a file, or an array of numbers with two axes")
    image = np.nan_to_num(image)
    if shape == "mask":
        return [Region(name, shape, image=image, file=file)]
    labels = np.unique(image[image != 0]).astype(float)
    if not 0 < len(labels) <= MOST_LABELS or (labels % 1).any():
        raise InputError(f"must hold 1 to {MOST_LABELS} labels, which are whole numbers other than 0")
    return [Region(f"{name}{label:.0f}", "label", (label,), image, file) for label in labels.tolist()]
