"""Which band of an image, or which variable of a file, is the thermal one."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import as_floats

MAX_OVERLAY_SHARE, MAX_LISTED = 0.05, 12
#: The band that is a colour picture's luma, by the weights of ITU-R BT.601.
GREY, LUMA = "grey", (0.299, 0.587, 0.114)
PALETTE_ADVICE = (
    "is a colour-palette picture, which holds no temperatures. Export the radiometric JPEG, "
    "a 16-bit or float TIFF, or a CSV of temperatures from the camera's software"
)
_THERMAL = re.compile(r"therm|temp(?!l|or)|(?<![a-z])(?:lwir|mwir|tir|lst|sst|st_b\d+)(?![a-z])", re.I)
_ABOUT_IT = re.compile(r"err|unc|std|sigma|var|q[ac]|qual|mask|flag|time|count|ambient|air|refl", re.I)


def choose(names: Sequence[str], wanted: int | str | None, what: str = "band") -> list[int]:
    """The indices to read as frames. A name may be empty."""
    listed = [f"{number} {name}".strip() for number, name in enumerate(names[:MAX_LISTED], 1)]
    held = f"holds {len(names)} {what}(s)" + f" ({', '.join(listed)})" * any(names)
    if wanted == "all" or (wanted is None and len(names) == 1):
        return list(range(len(names)))
    if wanted is None:
        thermal = [i for i, name in enumerate(names) if _THERMAL.search(name) and not _ABOUT_IT.search(name)]
        if len(thermal) == 1:
            return thermal
        raise InputError(
            f"{held}, and does not say which is thermal; choose with --band N, or read each as a frame "
            "with --band all"
        )
    if wanted in names:
        return [names.index(str(wanted))]
    if re.fullmatch("[0-9]{1,9}", str(wanted)) and 1 <= int(wanted) <= len(names):
        return [int(wanted) - 1]
    raise InputError(f"{held}, so --band cannot be {wanted}")


@dataclass(frozen=True)
class Bands:
    """How images shaped (rows, columns, channels) become frames.

    Attributes:
        chosen: The channel of each frame that an image gives.
        alpha: The channel that is 0 where there is no data.
        tint: If the channels are the colours of a grey picture, how far apart they may be.
    """

    chosen: list[int]
    alpha: int | None = None
    tint: float | None = None
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(
        pixels: np.ndarray,
        wanted: int | str | None,
        names: Sequence[str] = (),
        alpha: int | None = None,
        is_colour: bool = False,
        is_lossy: bool = False,
    ) -> "Bands":
        """`alpha` and `is_colour` are what the file claims, which writers often do by default."""
        count = pixels.shape[-1]
        if alpha is not None and not _is_opacity(pixels[..., alpha]):
            alpha = None
        others = [channel for channel in range(count) if channel != alpha]
        if wanted == GREY and len(others) in (1, 3):
            return Bands([0], alpha, math.inf if len(others) == 3 else None)
        if wanted is None and is_colour and len(others) == 3 and pixels.dtype.kind == "u":
            tint = 10 if is_lossy else 2
            if _is_coloured(pixels, tint).mean() <= MAX_OVERLAY_SHARE:
                return Bands([0], alpha, tint)
            if pixels.dtype == np.uint8:
                raise InputError(PALETTE_ADVICE)
        if wanted is None and all(np.array_equal(pixels[..., 0], pixels[..., c], True) for c in others[1:]):
            return Bands([0], alpha)
        names = [*names, *[""] * count][:count]
        chosen = others if wanted == "all" else choose(names, wanted)
        note = f"read band {chosen[0] + 1} of {count} {names[chosen[0]]}".strip()
        return Bands(chosen, None if alpha in chosen else alpha, None, (note,) * (len(chosen) < len(others)))

    def frame(self, pixels: np.ndarray, index: int) -> np.ndarray:
        """With NaN at transparent pixels and under coloured overlays."""
        if self.tint is None:
            values = as_floats(pixels[..., self.chosen[index]])
        elif self.tint == math.inf:
            values = (pixels[..., :3] @ LUMA).astype(np.float32)
            values = values if pixels.dtype.kind == "f" else values.round()
        else:
            values = pixels[..., :3].mean(-1, dtype=np.float32)
            values[_is_coloured(pixels, self.tint)] = np.nan
        if self.alpha is not None:
            values[pixels[..., self.alpha] == 0] = np.nan
        return values


def _is_coloured(pixels: np.ndarray, tint: float) -> np.ndarray:
    return np.asarray(np.ptp(pixels[..., :3], axis=-1) > tint)


def _is_opacity(channel: np.ndarray) -> bool:
    """Most of an image is wholly there or wholly absent."""
    return bool(channel.dtype == np.uint8 or ((channel == 0) | (channel == channel.max())).mean() > 0.8)
