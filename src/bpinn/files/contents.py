"""What a format's reader returns: a file's numbers as it holds them, one page at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bpinn.errors import InputError
from bpinn.files.frame import Limits
from bpinn.files.metadata.tags import Metadata
from bpinn.files.radiometry import Radiometry, SensorCurve


@dataclass(frozen=True)
class Scaling:
    """Turns stored numbers into values in a unit."""

    apply: Callable[[np.ndarray], np.ndarray]
    description: str

    @staticmethod
    def linear(gain: float, offset: float = 0.0) -> "Scaling":
        if not (np.isfinite([gain, offset]).all() and gain):
            raise InputError(f"its gain of {gain:g} and offset of {offset:g} give no values; give --gain")
        return Scaling(lambda stored: stored * gain + offset, f"gain {gain:g} and offset {offset:g}")


@dataclass(frozen=True)
class Page:
    """One image. The attributes not listed are those of a Frame.

    Attributes:
        values: Rows and columns of floats, with NaN for no data.
        unit: The one that the file declares, which holds after `scaling`.
        is_integer: Whether the file stores integers, which are counts unless it says otherwise.
        from_camera: Whether it is in kelvin only because its format is, and so is better shown in °C.
        is_calibrated: Whether a camera's calibration made the values, so that no flag may rescale them.
        surface: What its header says that its temperatures were corrected for, if there is no `radiometry`.
    """

    values: np.ndarray
    unit: str | None = None
    is_integer: bool = False
    scaling: Scaling | None = None
    from_camera: bool = False
    is_calibrated: bool = False
    is_map: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    curve: SensorCurve | None = None
    limits: Limits = (None, None)
    radiometry: Radiometry | None = None
    metadata: Metadata = field(default_factory=Metadata)
    field_of_view: float | None = None
    label: str | None = None
    surface: Radiometry | None = None

    @staticmethod
    def of(stored: np.ndarray) -> "Page":
        return Page(as_floats(stored), is_integer=stored.dtype.kind != "f")


@dataclass(frozen=True)
class Contents:
    """The pages of a file.

    Attributes:
        page: Reads the page with this index.
        first_by_default: Whether the other pages are read only on request.
    """

    count: int
    page: Callable[[int], Page]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    first_by_default: bool = False

    @staticmethod
    def of(pages: Sequence[Page], notes: Sequence[str] = ()) -> "Contents":
        return Contents(len(pages), pages.__getitem__, tuple(notes))


def as_floats(stored: np.ndarray) -> np.ndarray:
    """Always a copy, in float32."""
    if stored.dtype.kind not in "uif":
        raise InputError(f"holds values of type {stored.dtype}, not real numbers")
    with np.errstate(all="ignore"):
        return np.array(stored, np.float32, order="C")
