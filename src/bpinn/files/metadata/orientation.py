"""EXIF's orientations."""

import numpy as np

#: For each of EXIF's orientations: whether to transpose an image, and then its direction down and across.
UPRIGHT = {
    1: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    is_transposed, down, across = UPRIGHT[orientation]
    return (image.swapaxes(0, 1) if is_transposed else image)[::down, ::across]
