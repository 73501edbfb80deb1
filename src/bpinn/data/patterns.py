"""Scenes of kinds that the default source lacks: gratings, stars, checks, rings, mosaics and lettering."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, spatial

KINDS = ("grating", "star", "checks", "rings", "mosaic", "lettering")
SOFTNESS = 0.5  # pixels


def unfamiliar_scene(shape: tuple[int, int], kind: str, rng: np.random.Generator) -> np.ndarray:
    """With a mean of 0 and a standard deviation of 1."""
    angle, period = rng.uniform(0, np.pi), rng.uniform(5, 14)
    down, across = np.indices(shape) - rng.uniform(0.3, 0.7, (2, 1, 1)) * np.reshape(shape, (2, 1, 1))
    plane = (across + 1j * down) * np.exp(1j * angle) * (2 * np.pi / period)
    if kind == "mosaic":
        seeds = rng.uniform(0, shape, (max(int(np.prod(shape) / period**2), 2), 2))
        nearest = spatial.KDTree(seeds).query(np.moveaxis(np.indices(shape), 0, -1))[1]
        pattern = rng.standard_normal(len(seeds))[nearest]
    elif kind == "lettering":
        canvas, size = Image.new("F", shape[::-1]), int(1.5 * period) + 4
        letters = rng.choice(list(string.ascii_letters), (shape[0] // size + 1, 2 * shape[1] // size + 2))
        text = "\n".join(map("".join, letters))
        ImageDraw.Draw(canvas).multiline_text((0, 0), text, 1, ImageFont.load_default(size), spacing=0)
        pattern = np.asarray(canvas, float)
    else:
        pattern = {
            "grating": np.sin(plane.real),
            "star": np.sign(np.sin(18 * np.angle(plane))),
            "checks": np.sign(np.sin(plane.real / 2) * np.sin(plane.imag / 2)),
            "rings": np.sign(np.sin(np.abs(plane))),
        }[kind]
    pattern = ndimage.gaussian_filter(pattern, SOFTNESS)
    return np.asarray((pattern - pattern.mean()) / (pattern.std() + 1e-12))
