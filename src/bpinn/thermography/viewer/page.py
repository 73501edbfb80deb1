"""One self-contained HTML page on which to explore a restoration and measure boxes in it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files.units import symbol
from bpinn.thermography.viewer import planes
from bpinn.uncertainty.calibration import MATCHED_LEVEL
from bpinn.uncertainty.marginals import ERRING_TOGETHER, TAIL_DECAY

MAX_PIXELS = 3_000_000  # at about 36 bytes each
STEPS_PER_ERROR = 4  # of the stored draws; rounding then adds 0.2% to their spread


def check_page_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(f"--page takes up to {MAX_PIXELS // 10**6} megapixels, not {columns} x {rows}")


def render_page(
    images: dict[str, np.ndarray],
    record: dict[str, Any],
    suspect: np.ndarray,
    orientation: int,
    command: str,
    multiplier: Callable[[float], float],
) -> bytes:
    """`images` are those of a Restoration of one frame. `command` measures the same, given a box.

    `multiplier` gives the half-width of a pixel's interval at any level, up to a factor.
    """
    draws, level = images["draws"], record["interval"]["level"]
    errors = np.nan_to_num(draws - planes.rounded(images["mean"], images), copy=False)
    # By the mean error, since one high peak would set the RMS, and the other draws would be rounded away.
    usual, largest = sum(map(np.abs, errors)) / len(draws), np.maximum(errors.max(0), -errors.min(0))
    step = planes.shortened(np.maximum(usual / STEPS_PER_ERROR, largest / 120).clip(1e-9))
    content = planes.picture_content(images, symbol(record["unit"], record["label"]), level, orientation)
    content["planes"]["step"] = planes.packed_plane(step)
    sides = np.linspace(-1, 1, len(draws) + 2)[1:-1]
    content |= {
        # A pixel's quantile for each draw, as a share of the way to its bound.
        "reaches": [math.copysign(multiplier(abs(side)), side) / multiplier(level) for side in sides],
        "matchedReach": multiplier(MATCHED_LEVEL) / multiplier(level),
        "erringTogether": ERRING_TOGETHER,
        "tailDecay": TAIL_DECAY,
        # No higher level can be read from so few draws.
        "meanLevel": min(level, math.floor(100 * (len(draws) - 1) / (len(draws) + 1)) / 100),
        "suspects": np.flatnonzero(suspect).tolist(),
        "command": command,
        "draws": [planes.packed((error / step).round().clip(-127, 127).astype(np.int8)) for error in errors],
    }
    name = Path(record["input"]).name
    return planes.render(Path(__file__).with_suffix(".html"), content=content, record=record, name=name)
