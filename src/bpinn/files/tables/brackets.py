"""Frames as a serial monitor, Python or NumPy prints them: rows of numbers inside brackets."""

import re
from collections import Counter
from itertools import pairwise

_OPENING = re.compile(r"""\[[\s\[]*["']?[-+]?(?:\d+\.?\d*|nan)["']?[,\s]\s*["']?[-+.\dn]""")
_MONITOR_TIME = re.compile(r"^\d\d:\d\d:\d\d(?:\.\d+)? ?-> ?")  # the Arduino IDE's
_NUMBERS = re.compile(r"""[-+\d.,\s"'\[\]ena]*""")


def without_brackets(lines: list[str]) -> tuple[list[str], list[str]]:
    """Plain rows, with an empty line after each frame; and notes. Other text is left as it is."""
    lines = [_MONITOR_TIME.sub("", line) for line in lines]
    bracketed = [line for line in lines if "[" in line and _OPENING.search(line)]
    # A setting such as "ROI [0, 0, 640, 480]" may stand above an ordinary matrix.
    if not bracketed or max(map(_cell_count, bracketed)) < _usual(lines):
        return lines, []
    rows = [row for line in lines for row in _rows(line)]
    frames = _frames(rows)
    titles = [row for row in rows if row.strip() and not _is_data(row)]
    # A capture starts and stops whenever the user says.
    sizes = [tuple(len(re.findall(r"[^,\s]+", row)) for row in frame) for frame in frames]
    usual = max(Counter(sizes).items(), key=lambda item: (item[1], sum(item[0])), default=((), 0))[0]
    cut = {end for end in (0, len(frames) - 1) if frames and sum(sizes[end]) < sum(usual)}
    kept = [row for index, frame in enumerate(frames) if index not in cut for row in (*frame, "frame")]
    return titles + kept, [f"{len(cut)} incomplete frame(s) at its ends were left out"] * bool(cut)


def _rows(line: str) -> list[str]:
    if opening := _OPENING.search(line):
        line = line[opening.start() :]  # without a label, which would swallow the first number
        line = line[: line.rfind("]") + 1 or None]
    elif not _NUMBERS.fullmatch(line):
        return [line]
    # A frame ends with two closing brackets, or with one that closes an earlier line's.
    line = re.sub(r"\]\s*\]+,?", "\n\n", line) if "[" in line else line.replace("]", "\n\n")
    rows = re.sub(r"""[\["']""", "", re.sub(r"\]\s*,?(?=\s*\[)", "\n", line).replace("]", "")).split("\n")
    return [row.strip(" \t,") for row in rows]


def _frames(rows: list[str]) -> list[list[str]]:
    """A frame ends at a wider gap than that between its rows, which may be double-spaced."""
    places = [index for index, row in enumerate(rows) if _is_data(row)]
    least = min((after - before for before, after in pairwise(places)), default=1)
    frames: list[list[str]] = []
    for before, place in pairwise([-least - 1, *places]):
        if place - before > least:
            frames.append([])
        frames[-1].append(rows[place])
    return frames


def _is_data(row: str) -> bool:
    return bool(re.match(r"\s*(?:[-+.\d]|nan)", row))


def _cell_count(line: str) -> int:
    return len(re.findall(r"[^,;\s\[\]]+", line))


def _usual(lines: list[str]) -> int:
    """The number of cells in a typical line."""
    counts = sorted(_cell_count(line) for line in lines[:: max(len(lines) // 50, 1)] if line.strip())
    return counts[len(counts) // 2] - 1 if counts else 0
