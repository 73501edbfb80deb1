"""Errors that need no traceback, and the checks that raise them."""

import errno
import math
import re
import reprlib
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

_OUT_OF_MEMORY = re.compile(
    r"out ?of ?memory|can't allocate memory|not enough memory|bad_alloc|ALLOC_FAILED", re.I
)


class InputError(ValueError):
    """A file or setting cannot be used. The message names it and gives the cause."""


class ResultWarning(UserWarning):
    """A reason to doubt a result, such as a saturated pixel or a PSF that does not fit the frame."""


def warn_of(name: str, doubts: Iterable[str]) -> None:
    """From a public function, to its caller."""
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", ResultWarning, stacklevel=3)


class RunError(RuntimeError):
    """Training cannot go on, for a reason that the message gives in full."""


@contextmanager
def blame(prefix: str) -> Iterator[None]:
    """Put the name of a file or config key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{str(error).removeprefix(prefix)}") from error.__cause__


@contextmanager
def memory_errors() -> Iterator[None]:
    """Make torch's, which are RuntimeErrors, into MemoryErrors with a short message."""
    try:
        yield
    except (RuntimeError, MemoryError) as error:
        if isinstance(error, RuntimeError) and not _OUT_OF_MEMORY.search(f"{type(error).__name__} {error}"):
            raise
        amount = re.search(r"allocate (\d[\d.]* \w+)", str(error))
        raise MemoryError("out of memory" + (f" (tried to allocate {amount[1]})" if amount else "")) from None


def is_out_of_space(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def explain(error: Exception) -> str:
    """One line for the user, naming the file if the operating system did."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(str(error).split()) or type(error).__name__


def brief(value: object) -> str:
    """For a message. A few lines of YAML can stand for a million values."""
    short = reprlib.Repr()
    short.maxlevel, short.maxstring = 2, 60
    return short.repr(value)[:120]


def check_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        bounds = f"at least {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {bounds}, not {value:g}")


def check_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be above 0, not {value:g}")


def check_bounds(name: str, bounds: Sequence[float]) -> None:
    numbers = len(bounds) == 2 and all(type(bound) in (int, float) for bound in bounds)
    if not (numbers and 0 < bounds[0] <= bounds[1] < math.inf):
        raise InputError(f"{name} must be [low, high] and above 0, not {bounds}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {brief(value)}")
