"""Arrays, which do not say which of their axes is time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.layouts.bands import Bands, choose
from bpinn.files.layouts.byte_pairs import holds_words, page_of_words
from bpinn.files.layouts.sensors import SENSOR_SHAPES
from bpinn.files.limits import check_pixels
from bpinn.files.request import Request

MAX_CHANNELS, MIN_SIDE, MAX_ASPECT = 4, 8, 3
BLOCK_PIXELS, SAMPLED_PLANES = 2**23, 6


class Stored(Protocol):
    """An array that may lie on disk. Only what is indexed is read."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any) -> Any: ...


def without_singletons(shape: tuple[int, ...]) -> tuple[int, ...]:
    sizes = list(shape)
    while len(sizes) > 2 and 1 in sizes:
        sizes.remove(1)
    return tuple(sizes)


def array_contents(
    array: Stored, request: Request, usual: str = "first", is_reversed: bool = False
) -> Contents:
    """The frames of an array without singleton axes.

    Args:
        usual: Where the software that writes such files puts time.
        is_reversed: Whether the axes are stored in the reverse of their order, as Fortran does.
    """
    shape = array.shape[::-1] if is_reversed else array.shape
    if request.frame_size and len(shape) == 1:
        return _folded(np.asarray(array[...]), request.frame_size)
    has_channels = len(shape) > 2 and shape[-1] <= MAX_CHANNELS
    if 0 in shape or not (len(shape) in (2, 3) or (len(shape) == 4 and has_channels and not is_reversed)):
        advice = "; --frame-size folds it into frames" * (len(shape) == 1)
        raise InputError(f"holds an array of shape {shape}, not an image or a stack of them{advice}")

    def read(key: Any) -> np.ndarray:
        return np.asarray(array[key]).T if is_reversed else np.asarray(array[key])

    if len(shape) == 4:
        check_pixels(shape[1:])
        return _channel_contents(shape[0], read, request)
    # MATLAB's short stacks look like colour pictures, but those are integers.
    is_stack = request.time_axis or (usual == "last" and read((slice(1),) * len(shape)).dtype.kind == "f")
    if len(shape) == 2 or (has_channels and not is_stack):
        check_pixels(shape)
        image = np.atleast_3d(read(...))
        return _channel_contents(1, lambda _: image, request)
    axis = request.time_axis or _time_axis(shape, _spreads(array, is_reversed), usual)
    check_pixels(_frame_shape(shape, axis))
    plane = read if (axis == "first") != is_reversed else _across_planes(array, is_reversed)
    notes = (f"took the {axis} axis for time (set it with --time-axis)",) * (
        axis != usual and not request.time_axis
    )
    return Contents(shape[0 if axis == "first" else -1], lambda index: Page.of(plane(index)), notes)


def variable_contents(
    shapes: dict[str, tuple[int, ...]], open_one: Callable[[str, Request], Contents], request: Request
) -> Contents:
    """The frames of a file of named arrays. Vectors and small matrices are taken for settings."""
    sides = {name: sorted(shape)[-2] for name, shape in shapes.items() if len(shape) >= 2}
    least = MAX_CHANNELS + 1 if max(sides.values(), default=0) > MAX_CHANNELS else 2
    if not (names := [name for name, side in sides.items() if side >= least]):
        raise InputError("holds no array that could be an image")
    if len(names) == 1 and request.band != names[0]:  # so --band can only mean one of its channels
        return open_one(names[0], request)
    chosen = [names[index] for index in choose(names, request.band, "array")]
    parts = [open_one(name, replace(request, band=None)) for name in chosen]
    places = [(part, index) for part in parts for index in range(part.count)]
    notes = (f"read array {chosen[0]!r} only",) * (len(chosen) < len(names)) + parts[0].notes
    return Contents(len(places), lambda index: places[index][0].page(places[index][1]), notes)


def _folded(values: np.ndarray, frame_size: tuple[int, int]) -> Contents:
    width, height = map(int, frame_size)
    if not len(values) or len(values) % (width * height):
        raise InputError(f"its {len(values)} values are no whole number of frames; check --frame-size")
    frames = values.reshape(-1, height, width)
    return Contents(len(frames), lambda index: Page.of(frames[index]))


def _channel_contents(count: int, image: Callable[[int], np.ndarray], request: Request) -> Contents:
    first = image(0)
    as_floats(first[:1])  # refuses what is not a number
    if request.band is None and holds_words(first):
        return Contents(count, lambda index: page_of_words(image(index)))
    channels = first.shape[-1]
    alpha = channels - 1 if channels == 4 or (channels == 2 and first.dtype == np.uint8) else None
    bands = Bands.of(first, request.band, alpha=alpha, is_colour=channels >= 3)
    each, is_integer = len(bands.chosen), first.dtype.kind != "f"

    def page(index: int) -> Page:
        return Page(bands.frame(image(index // each), index % each), is_integer=is_integer)

    return Contents(count * each, page, bands.notes)


def _frame_shape(shape: tuple[int, ...], time_axis: str) -> tuple[int, ...]:
    return shape[1:] if time_axis == "first" else shape[:-1]


def _time_axis(shape: tuple[int, ...], spreads: np.ndarray, usual: str) -> str:
    """The other axis needs both kinds of evidence: a likelier frame, and a scene that is still along it."""
    other = "last" if usual == "first" else "first"
    own, rival = _frame_shape(shape, usual), _frame_shape(shape, other)
    along_usual, along_rows, along_other = spreads if usual == "first" else spreads[::-1]
    if not _is_plausible(rival) or 2 * along_usual < along_other or (_is_sensor(own) > _is_sensor(rival)):
        return usual
    is_likelier = _likeness(rival) > _likeness(own)
    is_still = 2 * along_other < min(along_usual, along_rows)
    if is_likelier and is_still:
        return other
    if is_likelier or is_still:
        raise InputError(f"holds an array of shape {shape}; say where time is with --time-axis first or last")
    return usual


def _likeness(shape: tuple[int, ...]) -> tuple[bool, ...]:
    """Signs that this is a frame's shape, the weightiest first."""
    rows, columns = shape
    return _is_plausible(shape), _is_sensor(shape), columns / rows in (4 / 3, 5 / 4), rows <= columns


def _is_plausible(shape: tuple[int, ...]) -> bool:
    return min(shape) >= MIN_SIDE and max(shape) <= MAX_ASPECT * min(shape)


def _is_sensor(shape: tuple[int, ...]) -> bool:
    return shape in SENSOR_SHAPES


def _spreads(array: Stored, is_reversed: bool) -> np.ndarray:
    """How much the values typically vary along each axis, in a thin sample. A moving object hardly counts."""
    down, across = (slice(None, None, math.ceil(size / 64)) for size in array.shape[1:])
    planes = np.unique(np.linspace(0, array.shape[0] - 1, SAMPLED_PLANES).astype(int))
    sample = np.ma.masked_invalid(
        [as_floats(np.asarray(array[int(index), down, across])) for index in planes]
    )
    with np.errstate(all="ignore"):
        spreads = np.array(
            [np.ma.filled(np.ma.median(sample.astype(float).std(axis)), 0) for axis in range(3)]
        )
    return spreads[::-1] if is_reversed else spreads


def _across_planes(array: Stored, is_reversed: bool) -> Callable[[int], np.ndarray]:
    """Frames that are interleaved pixel by pixel cost a pass over the file, so a pass reads many."""
    length = max(BLOCK_PIXELS // math.prod(array.shape[:2]), 1)

    @lru_cache(maxsize=1)
    def block(start: int) -> np.ndarray:
        return np.stack([array[row, :, start : start + length] for row in range(array.shape[0])])

    def frame(index: int) -> np.ndarray:
        image = block(index - index % length)[..., index % length]
        return image.T if is_reversed else image

    return frame
