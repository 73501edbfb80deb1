"""Colour scales: the palettes of the app, the page and the report, and their ticks."""

import math

import numpy as np

#: Matplotlib's names for them. The first is the default.
PALETTES = {
    "iron": "inferno",
    "rainbow": "turbo",
    "white hot": "gray",
    "black hot": "gray_r",
    "blue to red": "coolwarm",
}


def ramp(palette: str) -> np.ndarray:
    """256 colours, from cold to hot, as bytes of red, green and blue."""
    from matplotlib import colormaps  # which is slow to import

    return np.asarray(colormaps[PALETTES[palette]](np.arange(256), bytes=True))[:, :3]


def ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round values along a scale, with their labels."""
    power = math.floor(math.log10((high - low) / 6))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if (high - low) / (size * 10.0**power) <= 6)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    values = (index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(value, f"{value:.{decimals}f}") for value in values]
