"""Temperature units. Everything outside `files` works in kelvin, or in counts."""

import numpy as np

from bpinn.errors import InputError, check_choice

INPUT_UNITS = ("K", "C", "F", "cK", "counts")
OUTPUT_UNITS = ("K", "C", "F")
SYMBOLS = {"K": "K", "C": "°C", "F": "°F", "cK": "cK", "counts": "counts"}
#: No thermal camera measures outside this range, so values beyond it mark missing pixels.
POSSIBLE_KELVIN = (50.0, 5000.0)

# A value is per_kelvin * kelvin + at_zero.
_LINES = {"K": (1, 0), "C": (1, -273.15), "F": (1.8, -459.67), "cK": (100, 0), "counts": (1, 0)}


def to_kelvin(values: np.ndarray, unit: str, difference: bool = False) -> np.ndarray:
    per_kelvin, at_zero = _LINES[unit]
    return np.asarray((values - (0 if difference else at_zero)) / per_kelvin)


def from_kelvin(kelvin: np.ndarray, unit: str, difference: bool = False) -> np.ndarray:
    """Convert temperatures or, with `difference`, spreads such as a standard deviation."""
    per_kelvin, at_zero = _LINES[unit]
    return np.asarray(kelvin * per_kelvin + (0 if difference else at_zero))


def guess_unit(values: np.ndarray) -> str:
    """Choose the unit of unlabelled numbers from their median."""
    # Zeros and large negative numbers are the usual fill values around a mosaic.
    measured = values[np.isfinite(values) & (values > -273) & (values != 0)]
    median = float(np.median(measured)) if measured.size else 0.0
    if median > 1500 and np.array_equal(measured, measured.round()):
        return "counts"
    if median > POSSIBLE_KELVIN[1]:
        raise InputError(f"values near {median:.0f} are not temperatures; give --unit cK or counts")
    return "K" if median > 180 else "C"


def output_unit(unit: str, wanted: str | None) -> str:
    if wanted is None:
        return unit
    check_choice("out_unit", wanted, OUTPUT_UNITS)
    if unit == "counts":
        raise InputError("holds counts, which are not degrees; give --unit if they are, or drop --out-unit")
    return wanted
