"""Made-up rooms, with the air at 20 °C inside and 0 °C outside."""

import numpy as np
from scipy import ndimage

from bpinn.files.units import ZERO_CELSIUS
from bpinn.thermography.examples.frames import COLUMNS, ROWS


def example_rooms() -> dict[str, np.ndarray]:
    """In kelvin: a cold corner, a window that lets air in, and a sound wall."""
    down, across = np.indices((ROWS, COLUMNS), float)
    wall = 18.6 - 0.8 * down / ROWS - 0.35 * (across % 70 < 7)  # with its studs

    seams = np.abs(across - 190) + (60 - down).clip(0), np.abs(down - 60 + 0.3 * np.abs(across - 190))
    corner = (
        wall - 2.2 * np.exp(-np.minimum(*seams) / 9) - 4.6 * np.exp(-np.hypot(across - 190, down - 60) / 30)
    )

    inwards = np.minimum(75 - np.abs(across - 160), 70 - np.abs(down - 100))
    window = np.select([inwards > 9, inwards > 0], [17.0, 16.2], wall)
    streaks = (1 + 0.25 * np.sin(across / 2.5)) * np.exp(-(((across - 205) / 20) ** 2))
    window -= 4 * streaks * np.exp(-np.abs(down - 170) / np.where(down > 170, 18, 1.5))

    rooms = {"bedroom": corner, "kitchen": window, "hall": wall}
    return {
        name: np.float32(ZERO_CELSIUS) + ndimage.gaussian_filter(room, 0.8, output=np.float32)
        for name, room in rooms.items()
    }
