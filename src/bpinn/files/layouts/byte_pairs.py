"""A USB camera's 16-bit frame, which OpenCV hands over as two bytes a pixel."""

import numpy as np

from bpinn.files.contents import Page, Scaling, as_floats

NO_COLOUR, STEPS_PER_KELVIN = 0x80, 64


def holds_words(image: np.ndarray) -> bool:
    """The second channel of a grey picture would be its transparency, which is mostly none or all."""
    return image.dtype == np.uint8 and image.shape[-1] == 2 and np.isin(image[..., 1], (0, 255)).mean() < 0.5


def page_of_words(image: np.ndarray) -> Page:
    """Cameras with an InfiRay core, such as the Topdon TC001, send a grey picture above the thermal frame."""
    words, half = np.ascontiguousarray(image).view("<u2")[..., 0], len(image) // 2
    above, below = ((part[..., 1] == NO_COLOUR).mean() for part in (image[:half], image[half:]))
    if len(image) % 2 or above < 0.95 or below > 0.5:
        return Page(
            as_floats(words), is_integer=True, notes=("took each pixel's two bytes for one 16-bit value",)
        )
    note = "took the lower half for the thermal frame, and dropped the picture above it"
    scaling = Scaling.linear(1 / STEPS_PER_KELVIN)
    return Page(as_floats(words[half:]), "K", True, scaling, from_camera=True, notes=(note,))
