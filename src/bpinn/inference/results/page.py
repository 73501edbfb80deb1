"""One self-contained HTML page on which to explore a restoration and measure boxes in it."""

import base64
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files.metadata.tags import UPRIGHT
from bpinn.files.units import symbol
from bpinn.files.writers.panel import HEAT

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
) -> bytes:
    """`images` are those of a Restoration of one frame, and its "observation" with NaN where missing."""
    import jinja2

    observation, mean, draws = images["observation"], images["mean"], images["draws"]
    level = record["interval"]["level"]
    # A power of two, so that the low bits of each stored value are zero.
    resolution = 2.0 ** math.floor(math.log2(max(float(np.nanmedian(draws[:8].std(0))), 1e-6) / 64))
    stored = (mean / resolution).round() * resolution
    errors = np.nan_to_num(draws - stored, copy=False)
    # By the mean error, since one high peak would set the RMS, and the other draws would be rounded away.
    usual, largest = sum(map(np.abs, errors)) / len(draws), np.maximum(errors.max(0), -errors.min(0))
    step = _shortened(np.maximum(usual / STEPS_PER_ERROR, largest / 120).clip(1e-9))
    planes = {
        "observation": (observation / resolution).round() * resolution,
        "mean": stored,
        "below": _shortened(mean - images["lower"]),
        "above": _shortened(images["upper"] - mean),
        "step": step,
    }
    content = {
        "rows": mean.shape[0],
        "columns": mean.shape[1],
        "scale": len(mean) // len(observation),
        "unit": symbol(record["unit"], record["label"]),
        "level": level,
        # No higher level can be read from so few draws.
        "boxLevel": min(level, math.floor(100 * (len(draws) - 1) / (len(draws) + 1)) / 100),
        "suspects": np.flatnonzero(suspect).tolist(),
        "colours": HEAT,
        "upright": UPRIGHT[orientation],
        # Byte by byte, so that the bytes which hardly change lie together and compress well.
        "planes": {
            name: _packed(plane.astype("<f4").reshape(-1, 1).view(np.uint8).T)
            for name, plane in planes.items()
        },
        "draws": [_packed((error / step).round().clip(-127, 127).astype(np.int8)) for error in errors],
    }
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    page = environment.get_template("page.html").render(
        content=content, record=record, name=Path(record["input"]).name
    )
    return page.encode("utf-8", "replace")


def _shortened(image: np.ndarray) -> np.ndarray:
    """Rounded to 8 significant bits, which is a fifth of a percent."""
    bits = np.ascontiguousarray(image, np.float32).view(np.uint32)
    return np.asarray(((bits + np.uint32(0x8000) * np.isfinite(image)) & 0xFFFF0000).view(np.float32))


def _packed(array: np.ndarray) -> str:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats to look for
    return base64.b64encode(packer.compress(array.tobytes()) + packer.flush()).decode()
