"""A restored frame, packed for viewer.js."""

import base64
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.files.metadata.orientation import UPRIGHT
from bpinn.files.writers.palettes import PALETTES, ramp


def picture_content(
    images: Mapping[str, np.ndarray], unit: str, level: float, orientation: int
) -> dict[str, Any]:
    """`images` are those of a Restoration, in `unit`."""
    observation, mean = images["observation"], images["mean"]
    planes = {
        "observation": rounded(observation, images),
        "mean": rounded(mean, images),
        "below": shortened(mean - images["lower"]),
        "above": shortened(images["upper"] - mean),
    }
    return {
        "rows": mean.shape[0],
        "columns": mean.shape[1],
        "scale": len(mean) // len(observation),
        "unit": unit,
        "level": level,
        "upright": UPRIGHT[orientation],
        "planes": {name: packed_plane(plane) for name, plane in planes.items()},
    }


def render(template: Path, **values: Any) -> bytes:
    """A page that may include the viewer's files."""
    import jinja2

    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    palettes = {name: ramp(name).tobytes().hex() for name in PALETTES}
    page = jinja2.Environment(loader=loader, autoescape=True).get_template(template.name)
    return page.render(palettes=palettes, **values).encode("utf-8", "replace")


def rounded(image: np.ndarray, images: Mapping[str, np.ndarray]) -> np.ndarray:
    """To a power of two far below the usual error, so that the low bits of each value are zero."""
    widths = (images["upper"] - images["lower"])[::4, ::4]
    usual = float(np.median(finite)) if (finite := widths[np.isfinite(widths)]).size else 0.0
    resolution = 2.0 ** math.floor(math.log2(max(usual, 1e-6) / 256))
    return np.asarray((image / resolution).round() * resolution)


def shortened(image: np.ndarray) -> np.ndarray:
    """Rounded to 8 significant bits, which is a fifth of a percent."""
    bits = np.ascontiguousarray(image, np.float32).view(np.uint32)
    return np.asarray(((bits + np.uint32(0x8000) * np.isfinite(image)) & 0xFFFF0000).view(np.float32))


def packed_plane(plane: np.ndarray) -> str:
    """Byte by byte, so that the bytes which hardly change lie together and compress well."""
    return packed(plane.astype("<f4").reshape(-1, 1).view(np.uint8).T)


def packed(array: np.ndarray) -> str:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats to look for
    return base64.b64encode(packer.compress(array.tobytes()) + packer.flush()).decode()
