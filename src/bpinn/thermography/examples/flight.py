"""A made-up survey of fields and a pipeline, by a camera with shading and drift."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bpinn.data.textures import texture
from bpinn.files.metadata.tags import Metadata

SIDE_LAP, FORWARD_LAP = 0.55, 0.72
METRES_A_PIXEL, METRES_A_DEGREE, SECONDS_A_SHOT = 0.2, 111_200, 2.0
SHADING_KELVIN, DRIFT_KELVIN, SHUTTER_PERIOD, NETD = -3.0, -0.08, 17, 0.05


class Shot(NamedTuple):
    """In kelvin."""

    truth: np.ndarray
    frame: np.ndarray
    metadata: Metadata


def example_flight(
    seed: int, lines: int = 3, shots: int = 10, shape: tuple[int, int] = (192, 240)
) -> Iterator[Shot]:
    """The drone turns round at the end of each line of so many `shots`."""
    rng, steps = np.random.default_rng(seed), np.multiply(shape, (1 - FORWARD_LAP, 1 - SIDE_LAP))
    margin = 0.7 * max(shape)
    ground = _ground(int((steps * (shots - 1, lines - 1)).max() + 2 * margin), np.random.default_rng(0))
    offsets = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
    radius = np.hypot(*(offsets - 0.05 * np.reshape(shape, (2, 1, 1)))) / (np.hypot(*shape) / 2)
    shading, count = SHADING_KELVIN * radius**2.5 + 0.5 * offsets[1] / shape[1], lines * shots
    drift = DRIFT_KELVIN * (np.arange(count) % SHUTTER_PERIOD) + rng.normal(0, 0.05, count).cumsum()
    for number in range(count):
        line, step = divmod(number, shots)
        centre = margin + steps * (shots - 1 - step if line % 2 else step, line) + rng.normal(0, 3, 2)
        cos, sin = np.cos(yaw := np.pi * line + rng.normal(0, 0.03)), np.sin(yaw)
        places = np.tensordot([[cos, sin], [-sin, cos]], offsets, 1) + centre[:, None, None]
        truth = ndimage.map_coordinates(ground, places, order=1, mode="reflect")
        error = shading - shading.mean() + drift[number] - drift.mean() + rng.normal(0, NETD, shape)
        time = datetime(2026, 5, 4, 6, tzinfo=UTC) + timedelta(seconds=SECONDS_A_SHOT * number)
        north, east = (-1, 1) * centre * METRES_A_PIXEL / METRES_A_DEGREE
        metadata = Metadata.of_shot(time, "bpinn", "example").at(1 + north, 1 + east, 90)
        yield Shot(truth, (truth + error).astype(np.float32), metadata)


def _ground(size: int, rng: np.random.Generator) -> np.ndarray:
    fields = np.digitize(texture(size, rng, slope=4), [-0.9, -0.3, 0.4, 1.0])
    trees = (texture(size, rng, slope=2.2) > 1.1) * (texture(size, rng, slope=4) > 0)
    down, across = np.ogrid[:size, :size]
    pipe = np.abs(across - 0.3 * size - 0.2 * down) < 2
    kelvin = 288 + np.array([0, 1.5, 0.6, 2.4, 1.1])[fields] - 2.5 * trees + 0.4 * texture(size, rng, slope=2)
    return np.asarray(ndimage.gaussian_filter(kelvin + 6 * pipe + 2 * down / size, 0.7), np.float32)
