"""Thermal images side by side with colour bars. Pillow draws them: matplotlib takes too long to load."""

import math
from collections.abc import Mapping
from functools import cache
from io import BytesIO
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bpinn.files.metadata.orientation import UPRIGHT, upright
from bpinn.files.units import from_kelvin, symbol
from bpinn.files.writers.palettes import ticks

# Both run from dark to light, so that they survive greyscale printing and colour blindness.
HEAT = ((0, 0, 10), (60, 15, 110), (150, 35, 110), (220, 80, 55), (250, 165, 15), (255, 250, 190))
STD_COLOURS = ((10, 15, 50), (35, 80, 130), (35, 145, 140), (120, 205, 100), (250, 240, 120))
SMALLEST, LARGEST = 360, 720  # pixels along an image's longer side
TITLE, GAP, BAR, LEGEND, SHORTEST_BAR = 30, 10, 14, 92, 90
DETAIL_SHARE, LARGEST_DETAIL, OUTLINE = 0.25, 120, (90, 230, 255)
HATCH_PITCH = 10
SPREADS = ("std", "error")

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the frame
Colours = tuple[tuple[int, int, int], ...]


class BurstPicture(NamedTuple):
    """How many frames stand behind each pixel, and the shift (X, Y) of each frame in turn."""

    behind: np.ndarray
    shifts: list[list[float]]
    summary: str


def draw_panel(
    images: Mapping[str, np.ndarray],
    unit: str,
    orientation: int = 1,
    label: str | None = None,
    burst: BurstPicture | None = None,
    failed: np.ndarray | None = None,
) -> bytes:
    """Return a PNG of images in kelvin, shown in `unit`, above an enlarged detail of each.

    In each row, the SPREADS have colour scales of their own and the others share one. The
    images are drawn upright, by EXIF's code for their `orientation`. The estimate is hatched where it
    has `failed` its check.
    """
    images = {name: upright(image, orientation) for name, image in images.items()}
    width, height, pitch, row_pitch = _layout(images["estimate"].shape)
    sheet = Image.new("RGB", (pitch * len(images) + GAP, (3 if burst else 2) * row_pitch + GAP), "white")
    lead = "truth" if "truth" in images else "estimate"  # so that all results of one truth are drawn alike
    box = _most_changed(images["observation"], images[lead])
    rows = {
        "": {name: _thinned(image) for name, image in images.items()},
        ", detail": {name: _cut(image, box) for name, image in images.items()},
    }
    for row, (suffix, parts) in enumerate(rows.items()):
        shown = {name: from_kelvin(image, unit, difference=name in SPREADS) for name, image in parts.items()}
        heat = _range(shown[lead], shown["observation"])
        for column, (name, image) in enumerate(shown.items()):
            corner = GAP + column * pitch, TITLE + row * row_pitch
            title = f"{'standard deviation' if name == 'std' else name}{suffix} ({symbol(unit, label)})"
            limits, colours = ((0.0, _range(image)[1]), STD_COLOURS) if name in SPREADS else (heat, HEAT)
            _draw_image(sheet, image, corner, (width, height), title, limits, colours)
            if failed is not None and name == "estimate" and not suffix:
                _hatch(sheet, upright(failed, orientation), corner, (width, height))
            if not suffix:
                outline = np.array(box) * (width, height, width, height) + (*corner, *corner) - (0, 0, 1, 1)
                outline[2:] = np.maximum(outline[2:], outline[:2])
                ImageDraw.Draw(sheet).rectangle(outline.tolist(), outline=OUTLINE)
    if burst:
        count = upright(burst.behind, orientation)
        top = TITLE + 2 * row_pitch
        limits = 0.0, float(len(burst.shifts))
        _draw_image(
            sheet,
            _thinned(count),
            (GAP, top),
            (width, height),
            "frames behind each pixel",
            limits,
            STD_COLOURS,
        )
        is_transposed, down, across = UPRIGHT[orientation]
        path = np.array(burst.shifts)[:, :: -1 if is_transposed else 1] * (across, down)
        _draw_path(sheet, path, (GAP + pitch, top), max(height, SHORTEST_BAR), burst.summary)
    content = BytesIO()
    sheet.save(content, "PNG", compress_level=1)
    return content.getvalue()


class SideBySide:
    """Sheets of one size, each with an observation beside its estimate, on the colour scale of the first."""

    def __init__(self, unit: str, orientation: int, label: str | None) -> None:
        self.unit, self.orientation, self.label = unit, orientation, label
        self.limits: tuple[float, float] | None = None

    def draw(self, observation: np.ndarray, estimate: np.ndarray, number: int) -> Image.Image:
        images = [
            from_kelvin(upright(image, self.orientation), self.unit) for image in (observation, estimate)
        ]
        self.limits = self.limits or _range(*images)
        width, height, pitch, row_pitch = _layout(images[1].shape)
        sheet = Image.new("RGB", ((2 * pitch + GAP) // 2 * 2, (row_pitch + GAP) // 2 * 2), "white")
        for column, (name, image) in enumerate(zip((f"frame {number}", "estimate"), images, strict=True)):
            title, corner = f"{name} ({symbol(self.unit, self.label)})", (GAP + column * pitch, TITLE)
            _draw_image(sheet, image, corner, (width, height), title, self.limits, HEAT)
        return sheet


def _layout(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The width and the height at which an image is shown, and those of its place with its legend."""
    zoom = math.ceil(SMALLEST / max(shape)) if max(shape) <= LARGEST else LARGEST / max(shape)
    height, width = (max(round(size * zoom), 1) for size in shape)
    return width, height, max(width, 150) + LEGEND + GAP, TITLE + max(height, SHORTEST_BAR) + GAP


def _draw_image(
    sheet: Image.Image,
    image: np.ndarray,
    corner: tuple[int, int],
    size: tuple[int, int],
    title: str,
    limits: tuple[float, float],
    colours: Colours,
) -> None:
    (left, top), (width, height), pen = corner, size, ImageDraw.Draw(sheet)
    low, high = limits[0], max(limits[1], limits[0] + 1e-3)
    resampling = Image.Resampling.NEAREST if width >= image.shape[1] else Image.Resampling.BOX
    sheet.paste(_coloured((image - low) / (high - low), colours).resize(size, resampling), corner)
    pen.text((left, top - 8), title, "black", _font(), anchor="ls")
    bar_height = max(height, SHORTEST_BAR)
    sheet.paste(
        _coloured(np.linspace(1, 0, bar_height)[:, None].repeat(BAR, 1), colours), (left + width + 6, top)
    )
    for value, label in ticks(low, high):
        place = left + width + 6 + BAR, top + (bar_height - 1) * (high - value) / (high - low)
        pen.line([place, (place[0] + 3, place[1])], "black")
        pen.text((place[0] + 6, place[1]), label, "black", _font(), anchor="lm")


def _hatch(sheet: Image.Image, marks: np.ndarray, corner: tuple[int, int], size: tuple[int, int]) -> None:
    lines = np.add.outer(np.arange(size[1]), np.arange(size[0])) % HATCH_PITCH == 0
    inside = np.asarray(Image.fromarray(marks).resize(size, Image.Resampling.NEAREST))
    sheet.paste("white", corner, Image.fromarray(lines & inside))
    place = corner[0], corner[1] + max(size[1], SHORTEST_BAR) + 2
    ImageDraw.Draw(sheet).text(place, "hatched: failed the check, so the camera's values", "black", _font())


def _draw_path(sheet: Image.Image, path: np.ndarray, corner: tuple[int, int], side: int, title: str) -> None:
    """The camera's, on a grid of the input's pixels. The ring is the reference."""
    pen, reach = ImageDraw.Draw(sheet), max(1.1 * np.abs(path).max(), 1.0)
    (left, top), zoom = corner, side / 2 / reach
    pen.text((left, top - 8), title, "black", _font(), anchor="ls")
    for value, label in ticks(-reach, reach):
        offset = side / 2 + value * zoom
        pen.line([(left + offset, top), (left + offset, top + side)], "lightgrey")
        pen.line([(left, top + offset), (left + side, top + offset)], "lightgrey")
        pen.text((left + side + 6, top + offset), f"{label} px", "black", _font(), anchor="lm")
    points = [(x, y) for x, y in (np.add(corner, side / 2) + path * zoom).tolist()]
    pen.line(points, STD_COLOURS[2], 2)
    for point in points:
        pen.circle(point, 3, STD_COLOURS[1])
    pen.circle((left + side / 2, top + side / 2), 7, outline=HEAT[3], width=2)


def _range(*images: np.ndarray) -> tuple[float, float]:
    """That of the first image, widened to the others' less their odd pixels."""
    ends: list[float] = []
    for image, cut in zip(images, (0.05, 1.0), strict=False):
        finite = image[np.isfinite(image)]
        ends += np.percentile(finite, [cut, 100 - cut]).tolist() if finite.size else []
    return min(ends, default=0.0), max(ends, default=1.0)


def _most_changed(observation: np.ndarray, estimate: np.ndarray) -> Box:
    """The window, on whole pixels of the observation, in which restoring changed most."""
    shape, scale = np.array(observation.shape), len(estimate) // len(observation)
    change = np.nan_to_num(np.abs(estimate[scale // 2 :: scale, scale // 2 :: scale] - observation))
    share = min(max(DETAIL_SHARE, 24 / shape.max()), LARGEST_DETAIL / shape.max(), 1)
    size = np.maximum(shape * share, 1).round().astype(int)
    step = max(int(size.min()) // 6, 1)
    grid = np.add.reduceat(
        np.add.reduceat(change, np.arange(0, shape[0], step)), np.arange(0, shape[1], step), 1
    )
    # A window that favours its middle puts the change there rather than at an edge.
    for axis, length in enumerate(size):
        window = np.hanning(min(length // step, grid.shape[axis]) + 2)[1:-1]
        grid = np.apply_along_axis(np.convolve, axis, grid, window, "same")
    centre = (np.array(np.unravel_index(grid.argmax(), grid.shape)) + 0.5) * step
    top, left = (start := np.clip(centre - size / 2, 0, shape - size).round()) / shape
    bottom, right = (start + size) / shape
    return left, top, right, bottom


def _cut(image: np.ndarray, box: Box) -> np.ndarray:
    left, top, right, bottom = (
        round(share * size) for share, size in zip(box, image.shape[::-1] * 2, strict=True)
    )
    return image[top:bottom, left:right]


def _thinned(image: np.ndarray) -> np.ndarray:
    step = max(max(image.shape) // (2 * LARGEST), 1)
    return image[::step, ::step]


def _coloured(shares: np.ndarray, colours: Colours) -> Image.Image:
    """Colour values from 0 to 1. Missing pixels are grey."""
    stops = np.linspace(0, 254, len(colours))
    ramp = np.stack([np.interp(np.arange(255), stops, channel) for channel in np.transpose(colours)], 1)
    picture = Image.fromarray(np.nan_to_num(shares.clip(0, 1) * 254, nan=255).astype(np.uint8))
    picture.putpalette([*ramp.astype(int).ravel().tolist(), 128, 128, 128])
    return picture.convert("RGB")


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(15)
