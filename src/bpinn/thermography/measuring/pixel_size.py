"""How large a pixel is on the object."""

import math

from bpinn.errors import InputError, check_positive
from bpinn.files.frame import Frame

FIELDS_OF_VIEW = (0.5, 150.0)  # degrees; a file that says otherwise does not know


def pixel_size(frame: Frame, field_of_view: float | None, distance_m: float | None) -> tuple[float, str]:
    """In millimetres, and what that rests on. What is not given comes from the file."""
    angle, distance = field_of_view or frame.field_of_view, distance_m
    if distance is None and frame.radiometry:
        distance = frame.radiometry.distance_m
    if angle is None or not FIELDS_OF_VIEW[0] <= angle <= FIELDS_OF_VIEW[1] or not distance:
        raise InputError(
            "a --target in mm needs --distance and a horizontal --field-of-view, unless the file has them"
        )
    check_positive("--distance", distance)
    source = "the file's own setting; check it, or give --distance" if distance_m is None else "given"
    basis = f"from a horizontal field of view of {angle:.3g}° and a distance of {distance:.3g} m ({source})"
    if (own := frame.field_of_view) and FIELDS_OF_VIEW[0] <= own and abs(angle / own - 1) > 0.1:
        basis += f". The file says {own:.3g}°: is yours the diagonal, which DJI quotes?"
    return 2000 * distance * math.tan(math.radians(angle / 2)) / frame.shape[1], basis
