"""What engineers know a camera by. All of it is for the whole system, the pixel's aperture included."""

from collections.abc import Callable

import numpy as np

FREQUENCIES = np.linspace(0, 1, 201)  # cycles a pixel
SPOT_FINENESS, SPOT_REACH = 8, 32

#: Of the optics and the firmware, at frequencies down and across.
Transfer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def mtf(transfer: Transfer, angles: np.ndarray) -> np.ndarray:
    """At FREQUENCIES, across an edge with each of these normals."""
    down, across = (np.outer(part(angles), FREQUENCIES) for part in (np.sin, np.cos))
    return np.asarray(np.abs(transfer(down, across) * np.sinc(down) * np.sinc(across)))


def mtf50(curve: np.ndarray) -> float:
    return _crossing(FREQUENCIES, -curve, -0.5)


def smallest_spot(transfer: Transfer, share: float) -> float:
    """The diameter in pixels of the least disc that reads this share of its excess wherever it lies.

    The worst place is the corner between four pixels.
    """
    size = 2 * SPOT_REACH * SPOT_FINENESS
    down, across = np.meshgrid(*[np.fft.fftfreq(size, 1 / SPOT_FINENESS)] * 2, indexing="ij")
    corner = np.cos(np.pi * down) * np.cos(np.pi * across)  # the mean of the four pixels round it
    light = np.fft.ifft2(transfer(down, across) * np.sinc(down) * np.sinc(across) * corner).real
    distance = np.hypot(down, across).ravel() * size / SPOT_FINENESS**2
    order = np.argsort(distance)
    return 2 * _crossing(distance[order], light.ravel()[order].cumsum(), share)


def _crossing(places: np.ndarray, values: np.ndarray, level: float) -> float:
    """Where the values first reach the level."""
    after = int(np.argmax(values >= level))
    return float(np.interp(level, values[after - 1 : after + 1], places[after - 1 : after + 1]))
