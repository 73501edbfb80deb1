"""A frame with its regions and its scale, as an SVG, so that whatever shows it shapes the names."""

import base64
import io
import math
from collections.abc import Sequence
from pathlib import Path
from unicodedata import east_asian_width

import cv2
import jinja2
import numpy as np
from PIL import Image

from bpinn.files.metadata.orientation import UPRIGHT
from bpinn.files.units import converted, symbol
from bpinn.files.writers.palettes import ramp, ticks
from bpinn.thermography.measuring.quantities import Threshold
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.regions_file import Entry

SIDE, TEXT, GAP = 600, 15, 5  # the picture's longer side, a label's height and its distance, in SVG's units
MOST_NAMES, LONGEST_NAME = 40, 24
ISOTHERM = (0, 230, 160)
#: The sky is what is so far below the ground, and the ground is taken to lie between these.
SKY_KELVIN, GROUND_CELSIUS, DEEP_SKY_CELSIUS = 10.0, (-10.0, 15.0), -25.0
Box = tuple[float, float, float, float]  # left, top, right, bottom
_TEMPLATE = jinja2.Template(Path(__file__).with_suffix(".svg").read_text("utf-8"), autoescape=True)


def as_jpeg(pixels: np.ndarray) -> bytes:
    Image.fromarray(pixels).save(content := io.BytesIO(), "JPEG", quality=88, subsampling=0)
    return content.getvalue()


def colour_range(
    image: np.ndarray, unit: str, air: float | None, shown: Sequence[float]
) -> tuple[float, float]:
    """Of an upright picture, without the sky but with the readings that must be `shown`."""
    values = image[np.isfinite(image)]
    if unit != "counts":
        coldest, warmest = (converted(end, "C", unit) for end in GROUND_CELSIUS)
        low_part = values[-len(values) // 5 :]
        ground = min(max(np.median(low_part), coldest) if air is None else air, warmest)
        is_cold = values < ground - converted(SKY_KELVIN, "K", unit, True)
        top, *_, bottom = (part.mean() for part in np.array_split(is_cold, 4))
        # Ice in a room is as cold, but is neither above the rest nor so deep.
        is_sky = is_cold.any() and (
            top > bottom + 0.2 or np.median(values[is_cold]) < converted(DEEP_SKY_CELSIUS, "C", unit)
        )
        values = values[~is_cold] if is_sky and is_cold.mean() < 0.995 else values
    low, high = np.percentile(values, [0.5, 99.8])
    low, high = min([low, *shown]), max([high, *shown])
    return float(low), float(max(high, low + (0 if unit == "counts" else 2)) + 1e-6)


def draw_picture(
    image: np.ndarray,
    shape: tuple[int, ...],
    orientation: int,
    regions: Sequence[Region],
    entry: Entry,
    ends: Sequence[float],
    unit: str,
    isotherm: Threshold | None,
) -> bytes:
    """The `image` is upright. `shape` is that of the stored frame, in whose pixels the regions are."""
    zoom, colours = SIDE / max(shape), ramp(entry.palette)
    width, height = (round(SIDE * side / max(image.shape)) for side in image.shape[::-1])
    smoothing = cv2.INTER_AREA if width < image.shape[1] else cv2.INTER_LINEAR
    image = cv2.resize(
        np.ascontiguousarray(image, np.float32), (max(width, 1), max(height, 1)), interpolation=smoothing
    )
    pixels = colours[
        (np.nan_to_num((image - ends[0]) / (ends[1] - ends[0])).clip(0, 1) * 255).round().astype(int)
    ]
    pixels[np.isnan(image)] = 128
    is_marked = isotherm is not None and (marks := isotherm.passed_by(image)).any()
    if is_marked:  # hatched, so that the temperatures still show
        pixels[marks & (np.add(*np.indices(marks.shape)) % 7 < 2)] = ISOTHERM
        pixels[marks & ~cv2.erode(marks.astype(np.uint8), np.ones((3, 3))).astype(bool)] = ISOTHERM

    is_transposed, down, across = UPRIGHT[orientation]
    outlines, boxes = [], list[Box]()
    for region in regions:
        lines = [
            (line + 0.5)[:, :: -1 if is_transposed else 1] * zoom for line in _outline(region, shape, zoom)
        ]
        lines = [np.where([across < 0, down < 0], [width, height] - line, line) for line in lines]
        outlines.append("".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in line) + "Z" for line in lines))
        (left, top), (right, bottom) = np.concatenate(lines).min(0), np.concatenate(lines).max(0)
        boxes.append((left, top, right, bottom))
    names = [region.name[:LONGEST_NAME] for region in regions] if len(regions) <= MOST_NAMES else []
    svg: str = _TEMPLATE.render(
        width=width,
        height=height,
        raster=base64.b64encode(as_jpeg(pixels)).decode(),
        outlines=outlines,
        labels=zip(names, placed_names(names, boxes, width, height), strict=True),
        stops=[colour.tobytes().hex() for colour in colours[::15]],
        ticks=[(text, (ends[1] - tick) / (ends[1] - ends[0])) for tick, text in ticks(*ends)],
        unit=symbol(unit),
        key=is_marked
        and isotherm
        and f"{'above' if isotherm.sign > 0 else 'below'} {isotherm.value:z.1f} {symbol(unit)}",
        key_colour=bytes(ISOTHERM).hex(),
    )
    return svg.encode("utf-8", "replace")


def placed_names(names: Sequence[str], boxes: Sequence[Box], width: float, height: float) -> list[Box]:
    """Each beside its own box, where it is inside the picture and covers least of other boxes and names."""
    placed: list[Box] = []
    for name, own in zip(names, boxes, strict=False):
        length = TEXT * sum(1 if east_asian_width(letter) in "WF" else 0.65 for letter in name)
        middle, level = (own[0] + own[2] - length) / 2, (own[1] + own[3] - TEXT) / 2
        rows = [
            (middle, y) for n in range(3) for y in (own[1] - GAP - (n + 1) * TEXT, own[3] + GAP + n * TEXT)
        ]
        corners = [*rows[:2], (own[2] + GAP, level), (own[0] - GAP - length, level), *rows[2:]]
        inside = np.clip(corners, 2, [max(width - length - 2, 2), max(height - TEXT - 2, 2)])
        tried = [(x, y, x + length, y + TEXT) for x, y in inside.tolist()]
        costs = [_overlap(at, boxes) + 3 * _overlap(at, [own]) + 10 * _overlap(at, placed) for at in tried]
        placed.append(tried[int(np.argmin(np.round(costs)))])
    return placed


def _overlap(box: Box, others: Sequence[Box]) -> float:
    return sum(
        max(min(box[2], one[2]) - max(box[0], one[0]), 0) * max(min(box[3], one[3]) - max(box[1], one[1]), 0)
        for one in others
    )


def _outline(region: Region, shape: tuple[int, ...], zoom: float) -> list[np.ndarray]:
    """Closed lines of (X, Y)."""
    if region.image is not None:
        found, _ = cv2.findContours(
            region.pixels(*shape).astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE
        )
        return [line[:, 0].astype(float) for line in found]
    points = np.array(region.numbers, float)
    if region.shape in ("line", "polygon"):
        return [points.reshape(-1, 2)]
    if region.shape == "box":
        return [points[:2] - 0.5 + points[2:] * [[0, 0], [1, 0], [1, 1], [0, 1]]]
    radii = (
        points[2:]
        if region.shape == "ellipse"
        else max(points[2:].sum() / 2 * (not region.in_millimetres), 7 / zoom)
    )
    angles = np.linspace(0, 2 * math.pi, 48)
    return [points[:2] + radii * np.column_stack([np.cos(angles), np.sin(angles)])]
