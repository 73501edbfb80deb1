"""Text files as rows of cells, whatever their encoding, line ends and separator."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

from bpinn.errors import InputError
from bpinn.files.tables.cells import is_number

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODINGS = ("cp1252", "gb18030", "shift_jis", "cp949", "big5", "cp850", "mac_roman")
RAW_ADVICE = "if it is a raw dump, give --frame-size and --dtype, and --skip-bytes for any header"
SEPARATORS = ("\t", ";", ",", "|", " ")  # the first wins a tie


def read_lines(content: bytes) -> list[str]:
    text = decode(content)
    if re.search(r"[\x00-\x08]", text):
        raise InputError("is not a thermal image or a table in a format that bpinn reads; " + RAW_ADVICE)
    return re.split(r"\r*\n|\r", tidy(text))


def split_cells(lines: list[str]) -> Iterator[list[str]]:
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: max(len(filled) // 20, 1)]]
    return _split(lines, max(SEPARATORS, key=lambda separator: _evidence(sample, separator)))


def tidy(text: str) -> str:
    """Spell degree signs, minus signs, spaces and digits in one way."""
    if text.isascii():
        return text
    for odd, plain in (("º", "°"), ("˚", "°"), ("\u2212", "-"), ("\u2013", "-"), ("\ufeff", "")):
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFKC", text)


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").rstrip("\0\x1a")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"is not valid {encoding.upper()} text; it may be truncated, or {RAW_ADVICE}"
            ) from None
    # Digits are the same in all code pages. Only the unit matters, so take the page that shows one.
    for name in LEGACY_ENCODINGS:
        with suppress(UnicodeDecodeError):
            if re.search("[°º] ?[CFK]|[℃℉]", text := content.decode(name)):
                return text
    return content.decode("latin-1")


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
