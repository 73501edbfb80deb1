"""Temperature units. Everything outside `files` works in kelvin, or in counts."""

import re

import numpy as np

from bpinn.errors import InputError, check_choice

INPUT_UNITS = ("K", "C", "F", "cK", "counts")
OUTPUT_UNITS = ("K", "C", "F")
SYMBOLS = {"K": "K", "C": "°C", "F": "°F", "cK": "cK", "counts": "counts"}
#: No thermal camera measures outside this range, so values beyond it mark missing pixels.
POSSIBLE_KELVIN = (50.0, 5000.0)
ZERO_CELSIUS = 273.15
COLDEST_SCENE_CELSIUS, HOTTEST_SCENE_CELSIUS = -95.0, 400.0  # the coldest cloud tops, and nearly a glow
EVERYDAY_KELVIN = (250.0, 335.0)
AIR_CELSIUS = (-90.0, 100.0)
#: Unlabelled numbers are °C up to this median, and kelvin between those. Any others could well be either.
SURELY_CELSIUS, SURELY_KELVIN = 180.0, (220.0, 373.0)

_SPELLINGS = {
    "K": ("k", "kelvin", "kelvins"),
    "C": ("c", "celsius", "celcius", "centigrade", "oc"),
    "F": ("f", "fahrenheit", "of"),
    "cK": ("ck", "centikelvin"),
}
# A value is per_kelvin * kelvin + at_zero.
_LINES = {"K": (1, 0), "C": (1, -ZERO_CELSIUS), "F": (1.8, -459.67), "cK": (100, 0), "counts": (1, 0)}


def symbol(unit: str, label: str | None = None) -> str:
    """`label` is a file's own name for a signal."""
    return label or SYMBOLS[unit]


def to_kelvin(values: np.ndarray, unit: str, difference: bool = False) -> np.ndarray:
    per_kelvin, at_zero = _LINES[unit]
    return np.asarray((values - (0 if difference else at_zero)) / per_kelvin)


def from_kelvin(kelvin: np.ndarray, unit: str, difference: bool = False) -> np.ndarray:
    """Convert temperatures or, with `difference`, spreads such as a standard deviation."""
    per_kelvin, at_zero = _LINES[unit]
    return np.asarray(kelvin * per_kelvin + (0 if difference else at_zero))


def converted(value: float, unit: str, wanted: str, difference: bool = False) -> float:
    if unit == wanted:
        return value
    return float(from_kelvin(to_kelvin(np.array(value), unit, difference), wanted, difference))


def guess_unit(values: np.ndarray) -> str:
    """Choose the unit of unlabelled numbers from their median."""
    # Zeros and large negative numbers are the usual fill values around a mosaic.
    measured = values[np.isfinite(values) & (values > -273) & (values != 0)]
    median = float(np.median(measured)) if measured.size else 0.0
    if median > 1500 and np.array_equal(measured, measured.round()):
        return "counts"
    if median > POSSIBLE_KELVIN[1]:
        raise InputError(
            f"values near {median:.0f} are not temperatures; give --gain, or --unit cK or counts"
        )
    if median > SURELY_CELSIUS and not SURELY_KELVIN[0] <= median <= SURELY_KELVIN[1]:
        raise InputError(f"names no unit, and values near {median:.0f} may be kelvin or degrees; give --unit")
    return "K" if median > SURELY_CELSIUS else "C"


def thinned(image: np.ndarray) -> np.ndarray:
    """Some ten thousand of an image's finite values, which are enough to judge its unit."""
    values = image[np.isfinite(image)]
    return np.asarray(values[:: values.size // 10_000 | 1])


def unit_named(name: str) -> str | None:
    """The unit that a file spells like "degF", "°C" or "Kelvin", or None if it is no temperature."""
    bare = re.sub(r"deg(rees?)?|\\u00b0|[^a-z]", "", name.lower().replace("℃", "c").replace("℉", "f"))
    return next((unit for unit, spellings in _SPELLINGS.items() if bare in spellings), None)


def doubts(kelvin: np.ndarray, unit: str) -> list[str]:
    """Warnings about a scene that this unit makes implausible."""
    coldest, typical, hottest = np.quantile(thinned(kelvin), [0.02, 0.5, 0.98]) - ZERO_CELSIUS
    if typical < COLDEST_SCENE_CELSIUS or coldest > HOTTEST_SCENE_CELSIUS:
        cause = "which is implausible"
    elif unit == "C" and EVERYDAY_KELVIN[0] < coldest and hottest < EVERYDAY_KELVIN[1]:
        cause = "but in kelvin the same numbers would be an everyday scene"
    else:
        return []
    return [
        f"read in {SYMBOLS[unit]}, the whole scene is near {typical:.0f} °C, {cause}; check --unit and --gain"
    ]


def output_unit(unit: str, wanted: str | None) -> str:
    if wanted is None:
        return unit
    check_choice("out_unit", wanted, OUTPUT_UNITS)
    if unit == "counts":
        raise InputError(
            "holds counts, which are not degrees; give --gain or --unit if they are, "
            "--dji-sdk for a DJI file, or drop --out-unit"
        )
    return wanted
