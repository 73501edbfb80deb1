"""Thermal images side by side with colour bars. Pillow draws them: matplotlib takes too long to load."""

import math
from collections.abc import Mapping
from functools import cache
from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bpinn.files.units import SYMBOLS, from_kelvin

# Both run from dark to light, so that they survive greyscale printing and colour blindness.
HEAT = ((0, 0, 10), (60, 15, 110), (150, 35, 110), (220, 80, 55), (250, 165, 15), (255, 250, 190))
DOUBT = ((10, 15, 50), (35, 80, 130), (35, 145, 140), (120, 205, 100), (250, 240, 120))
SMALLEST, LARGEST = 360, 720  # pixels along an image's longer side
TITLE, GAP, BAR, LEGEND = 30, 10, 14, 92


def draw_panel(images: Mapping[str, np.ndarray], unit: str) -> bytes:
    """Return a PNG of images in kelvin, shown in `unit`.

    The image called "std" has a colour scale of its own. The others share that of the "estimate".
    """
    longest = max(images["estimate"].shape)
    zoom = math.ceil(SMALLEST / longest) if longest <= LARGEST else LARGEST / longest
    height, width = (max(round(size * zoom), 1) for size in images["estimate"].shape)
    bar_height, pitch = max(height, 90), max(width, 150) + LEGEND + GAP
    sheet = Image.new("RGB", (pitch * len(images) + GAP, TITLE + bar_height + 2 * GAP), "white")
    pen = ImageDraw.Draw(sheet)
    shown = {
        name: from_kelvin(_thinned(image), unit, difference=name == "std") for name, image in images.items()
    }
    for position, (name, image) in enumerate(shown.items()):
        left = GAP + position * pitch
        low, high = np.nanpercentile(image if name == "std" else shown["estimate"], [0.1, 99.9]).tolist()
        low, colours = (0.0, DOUBT) if name == "std" else (low, HEAT)
        high = max(high, low + 1e-3)
        picture = _coloured((image - low) / (high - low), colours)
        resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
        sheet.paste(picture.resize((width, height), resampling), (left, TITLE))
        title = "standard deviation" if name == "std" else name
        pen.text((left, TITLE - 8), f"{title} ({SYMBOLS[unit]})", "black", _font(), anchor="ls")
        bar = _coloured(np.linspace(1, 0, bar_height)[:, None].repeat(BAR, 1), colours)
        sheet.paste(bar, (left + width + 6, TITLE))
        for value, label in _ticks(low, high):
            place = left + width + 6 + BAR, TITLE + (bar_height - 1) * (high - value) / (high - low)
            pen.line([place, (place[0] + 3, place[1])], "black")
            pen.text((place[0] + 6, place[1]), label, "black", _font(), anchor="lm")
    content = BytesIO()
    sheet.save(content, "PNG", compress_level=1)
    return content.getvalue()


def _thinned(image: np.ndarray) -> np.ndarray:
    step = max(max(image.shape) // (2 * LARGEST), 1)
    return image[::step, ::step]


def _coloured(shares: np.ndarray, colours: tuple[tuple[int, int, int], ...]) -> Image.Image:
    """Colour values from 0 to 1. Missing pixels are grey."""
    stops = np.linspace(0, 254, len(colours))
    ramp = np.stack([np.interp(np.arange(255), stops, channel) for channel in np.transpose(colours)], 1)
    picture = Image.fromarray(np.nan_to_num(shares.clip(0, 1) * 254, nan=255).astype(np.uint8))
    picture.putpalette([*ramp.astype(int).ravel().tolist(), 128, 128, 128])
    return picture.convert("RGB")


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    power = math.floor(math.log10((high - low) / 6))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if (high - low) / (size * 10.0**power) <= 6)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    values = (index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(value, f"{value:.{decimals}f}") for value in values]


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(15)
