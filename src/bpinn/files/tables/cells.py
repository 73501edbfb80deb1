"""The cells of an exported table: numbers in any notation, gaps, labels and units."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpinn.errors import InputError

TITLE_CELLS = 12
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:[.,']\d+){0,2}\.?|[.,]\d+)(?:e[+-]?\d+)?) ?(?:(?:°|deg)? ?(?P<unit>[CFK])|°)?",
    re.IGNORECASE,
)
# Besides the usual words for no data, "<-20" and ">150" mark values outside the camera's range.
NO_DATA = re.compile(r"[+-]?(nan|inf\w*)|#?n/?a|#[\w/]+[!?]|null|none|-+|\?+|\*+|[<>].*\d.*", re.IGNORECASE)
DATE_OR_TIME = re.compile(r"\[?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?:\d\d)[-+:.,\d TZAPM]*\]?")
# Digits at both ends and a mark between them, unlike headings such as "X1", "2px" or "3_4".
LIKE_A_NUMBER = re.compile(r"[+-]*\d[^.,']*[.,'].*\d")
DECLARED_UNIT = re.compile(
    r"(?<![\d ]) ?(?:°|\bdeg(?:rees?)?[ ._]?) ?([CFK])\b|[\[(]([CFK])[\])]"
    r"|(?:units?|einheit|unité|unidad|\bin)[\s:=]+([CFK])\b(?!:)"
    r"|temp[a-z]*_(?:deg_?)?([CFK])\b"
    r"|(?<![\\/])\b(?:(C)elsius|(F)ahrenheit|(K)elvin)\b(?![\\/])",
    re.IGNORECASE,
)


@dataclass
class Row:
    """One line of a table. `values` is NaN at labels, blanks and no-data marks. `text` is its start."""

    line: int
    values: np.ndarray
    blank: np.ndarray
    labels: dict[int, str]
    units: set[str]
    text: str = ""

    @property
    def filled(self) -> int:
        """The number of cells that hold a measurement or a no-data mark."""
        return int((~self.blank).sum()) - len(self.labels)

    @cached_property
    def broken(self) -> set[int]:
        """The labels that were meant for numbers."""
        return {
            column
            for column, label in self.labels.items()
            if LIKE_A_NUMBER.fullmatch(label) and not DATE_OR_TIME.fullmatch(label)
        }

    @property
    def is_titled(self) -> bool:
        return 0 in self.labels and 0 not in self.broken

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that is not blank."""
        return int(np.flatnonzero(~self.blank).max(initial=-1)) + 1


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(_trimmed(cell)))


def parse_row(line: int, cells: list[str]) -> Row:
    cells = [_trimmed(cell) for cell in cells]
    row = Row(line, np.full(len(cells), np.nan), np.array([not cell for cell in cells], bool), {}, set())
    row.text = " ".join(filter(None, cells[:TITLE_CELLS]))
    # A comma is a decimal mark, unless it groups thousands in a row that has decimal points.
    has_points = any("." in cell and "," not in cell and is_number(cell) for cell in cells[:50])
    if not (has_points and any("," in cell for cell in cells)):
        with suppress(ValueError):  # the quick way, for a row of nothing but numbers
            row.values[:] = [float(cell.replace(",", ".") or "nan") for cell in cells]
            return row
    for column, cell in enumerate(cells):
        match = NUMBER.fullmatch(cell)
        if match and (value := _number(match["digits"], has_points)) is not None:
            row.values[column] = value
            row.units.update((match["unit"] or "").upper())
        elif cell and not NO_DATA.fullmatch(cell):
            row.labels[column] = cell
    return row


def unit_in_titles(titles: Iterable[str]) -> str | None:
    """The unit that the lines around a table declare, as in "All temperatures in °F"."""
    text = "\n".join(titles)
    if re.search(r"\bunit: counts\b", text):  # as bpinn writes it
        return "counts"
    declared = {"".join(letters).upper() for letters in DECLARED_UNIT.findall(text)}
    if not declared and re.search(r"\d ?°F", text) and "°C" not in text:
        return "F"  # settings in °F are the only sign of that unit; °C and K show in the values
    return only_unit(declared)


def only_unit(units: set[str]) -> str | None:
    if len(units) > 1:
        raise InputError(f"names several units ({', '.join(sorted(units))}); choose with --unit")
    return next(iter(units), None)


def _trimmed(cell: str) -> str:
    """A spreadsheet that saves a table with another separator pads each line with its own."""
    return cell.rstrip(" \t,;").lstrip()


def _number(digits: str, has_points: bool) -> float | None:
    if re.search(r"[.,'](?!\d{3}[.,'])\d+[.,']", digits):  # only thousands lie between two marks
        return None
    digits = digits.replace("'", "")
    if digits.rfind(".") > digits.rfind(",") or (has_points and re.fullmatch(r".*\d,\d{3}", digits)):
        digits = digits.replace(",", "")
    elif "," in digits:
        digits = digits.replace(".", "").replace(",", ".")
    try:
        return float(digits)
    except ValueError:
        return None
