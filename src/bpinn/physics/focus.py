"""What a user knows of a shot's focus. One frame cannot always show whose the softness is."""

from enum import IntEnum

FOCUSES = ("auto", "sharp", "blurred")


class Focus(IntEnum):
    AUTO = 0
    SHARP = 1  # what looks soft is soft
    BLURRED = 2


class Defocus(IntEnum):
    """How wide a PSF is."""

    NONE = 0
    SOME = 1
    FAR_OUT = 2  # too wide to undo


#: The σ of the PSF, in pixels, at which each Defocus ends. Diffraction alone gives up to 1.
DEFOCUS_SIGMAS = (1.2, 3.3)
