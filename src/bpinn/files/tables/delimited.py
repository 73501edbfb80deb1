"""Text files as rows of cells, whatever their encoding, line ends and separator."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator

from bpinn.errors import InputError
from bpinn.files.tables.cells import is_number

UNREADABLE = "\ufffd"
RAW_ADVICE = "if it is a raw dump, give --frame-size and --dtype, and --skip-bytes for any header"
SEPARATORS = ("\t", ";", ",", "|", " ")  # the first wins a tie


def decode(content: bytes) -> str:
    """Digits are the same in every code page. charset-normalizer would take °F in Windows-1252 for Big5."""
    try:
        return content.decode(json.detect_encoding(content), "surrogateescape").rstrip("\0\x1a")
    except UnicodeDecodeError:
        raise InputError(f"is not valid text; it may be truncated, or {RAW_ADVICE}") from None


def read_lines(content: bytes) -> list[str]:
    text = decode(content)
    if re.search(r"[\x00-\x08]", text):
        raise InputError("is not a thermal image or a table in a format that bpinn reads; " + RAW_ADVICE)
    return re.split(r"\r*\n|\r", tidy(text))


def may_hide_a_unit(lines: list[str]) -> bool:
    """Whether something cannot be read that is no letter of a Latin word, as the é of "Température" is."""
    return any(UNREADABLE in line and re.search(f"(?<![a-z]){UNREADABLE}(?![a-z])", line) for line in lines)


def split_cells(lines: list[str]) -> Iterator[list[str]]:
    # A sign after a number. The second byte of an East Asian one may read as a letter.
    lines = [re.sub(rf"(?<=\d) ?{UNREADABLE}[^\W\dCF]?", "", x) if UNREADABLE in x else x for x in lines]
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: max(len(filled) // 20, 1)]]
    return _split(lines, max(SEPARATORS, key=lambda separator: _evidence(sample, separator)))


def tidy(text: str) -> str:
    """Spell degree signs, minus signs, spaces and digits in one way."""
    if text.isascii():
        return text
    # Bytes that are no UTF-8 come as surrogates. Two of those are the degree signs of Western code pages.
    for odd, plain in (
        ("[º˚\udcb0\udcba]", "°"),
        ("[\u2212\u2013]", "-"),
        ("\ufeff", ""),
        ("[\udc80-\udcff]+", UNREADABLE),
    ):
        text = re.sub(odd, plain, text)
    return unicodedata.normalize("NFKC", text)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if separator == " ":
            yield re.sub(r"(?<=\d) +(?=°|[CFK]\b)", "", line).replace('"', "").split()
        elif '"' in line:  # line by line, so that a stray quote in a title cannot swallow the data
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(separator)


def _evidence(lines: list[str], separator: str) -> int:
    """How many more numbers than other cells this separator gives."""
    cells = [cell for row in _split(lines, separator) for cell in row if cell.strip()]
    return sum(1 if is_number(cell) else -1 for cell in cells)
