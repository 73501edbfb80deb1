"""A made-up circuit board with an out-of-focus frame and a burst of it, for anyone who has no camera."""

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from bpinn.physics import Chain, Downsample, Lens, Operator, Planck, Shifts
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise, Stripes
from bpinn.physics.operator import refit

ROWS, COLUMNS, FINE = 240, 320, 3
AMBIENT_KELVIN, DEFOCUS, NETD = 296.0, 3.0, 0.05
BURST_FRAMES, SHAKE = 16, 0.9  # the latter in pixels of the scene, from one frame to the next
# Left, top, width and height in pixels, and kelvin above the board.
CHIPS = ((34, 36, 64, 64, 26), (196, 30, 84, 40, 15), (130, 150, 44, 44, 34))
SMALL_HOT_PART = (250, 118, 4, 4)


def example_scene(fault: float = 52) -> np.ndarray:
    """In kelvin. Its small part is hot by `fault`."""
    canvas = Image.new("F", (COLUMNS * FINE, ROWS * FINE))
    pen = ImageDraw.Draw(canvas)

    def part(left: float, top: float, width: float, height: float, kelvin: float) -> None:
        pen.rectangle([FINE * left, FINE * top, FINE * (left + width) - 1, FINE * (top + height) - 1], kelvin)

    part(12, 12, COLUMNS - 24, ROWS - 24, 4)
    for track in range(7):  # bare metal reflects the room, and so looks cold
        part(104, 42 + 8 * track, 86, 2, 1)
        part(40 + 8 * track, 110, 2, 60 + 6 * track, 1)
    for left, top, width, height, kelvin in CHIPS:
        for pin in range(left + 3, left + width - 3, 7):
            part(pin, top - 6, 3, height + 12, kelvin / 2)
        part(left, top, width, height, kelvin)
    for index in range(8):
        part(196 + 12 * index, 150, 6, 16, 12 + 9 * (index % 3))
    part(*SMALL_HOT_PART, fault)
    pen.text((FINE * 196, FINE * 180), "bpinn", 16, ImageFont.load_default(FINE * 32))
    heat = np.asarray(canvas.reduce(FINE))
    conducted = 0.75 * ndimage.gaussian_filter(heat, 0.5) + 0.4 * ndimage.gaussian_filter(heat, 12)
    return np.asarray(AMBIENT_KELVIN + conducted, np.float32)


def example_frame(scene: np.ndarray, seed: int, defocus: float = DEFOCUS) -> np.ndarray:
    """In kelvin, as a camera would store it."""
    return _shot(scene, Lens(f_number=1.1, pitch_um=17, defocus=defocus), seed).squeeze(0)


def example_burst(scene: np.ndarray, seed: int) -> np.ndarray:
    """From a hand-held camera that is in focus, but has half as many pixels each way."""
    steps = np.random.default_rng(seed).normal(0, SHAKE, (BURST_FRAMES, 2))
    shifts = Shifts(offsets=(steps.cumsum(0) - steps[0]).clip(-12, 12).tolist())
    return _shot(scene, Chain(Lens(f_number=1.1, pitch_um=17 / 2), shifts, Downsample(2)), seed)


def _shot(scene: np.ndarray, operator: Operator, seed: int) -> np.ndarray:
    camera = Camera(operator, Planck(), Noise(NETD, [Stripes()]))
    signal = refit(camera.response.signal(torch.from_numpy(scene))[None, None], camera.operator.margin)
    stored = camera.noise.corrupt(camera.expose(signal), [np.random.default_rng(seed)])
    return camera.response.kelvin(stored)[0].numpy()
