"""A camera that was measured once, and its YAML file."""

import difflib
import math
import os
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame, check_choice, check_positive, check_range, explain
from bpinn.physics import transfer
from bpinn.physics.flat import Flat
from bpinn.physics.psf import centred
from bpinn.registry import check_type, construct
from bpinn.version import __version__

FORMAT_VERSION = 2  # which only adds `flat` to 1
UNLISTED = ("name", "psf", "flat")  # the file has the last two at its end
MOST_BYTES = 2**22
#: Within these, one PSF is known to hold for the whole frame. Beyond them its user is told.
MOST_MTF_STD, MOST_SCATTER = 0.04, 0.12
LEAST_SPREAD = 0.01  # no focus is set again more precisely
NOISES = ("temporal", "columns", "rows", "fixed_pattern")


@dataclass(frozen=True, eq=False)
class Profile:
    """What `bpinn.profile` returns. Lengths are in pixels, and frequencies in cycles a pixel.

    Attributes
    ----------
    mtf50 : float
        Where the MTF has fallen to a half, with its standard deviation `mtf50_std`.
    smallest_spot : dict[int, float]
        For 90 and 95, the diameter of the least disc that reads this percentage of its excess.
    unit : str
        Of the noise: "K" at 300 K, or "counts".
    noise : dict[str, float], optional
        From a recording, the standard deviation of each of NOISES.
    frame_size : tuple[int, ...]
        (width, height).
    dead_pixels : list[list[int]]
        From a recording, as [row, column].
    lens : dict[str, float]
        The physical model that filled in what the edges did not show.
    mtf_doubt : float
        The RMS standard deviation of the MTF, up to the Nyquist frequency.
    width_scatter : float
        How much the edges' widths differ, as a share, beyond what their direction explains.
    psf : ndarray
        Of the optics and the firmware, on a grid `fineness` times finer than the sensor's.
    finest_noise : float, optional
        That of a frame's highest frequencies, by which a change of the firmware shows.
    name : str
        The file that it was read from.
    flat : Flat, optional
        The shading, if a wall was shot too.
    """

    mtf50: float
    mtf50_std: float
    smallest_spot: dict[int, float]
    unit: str
    noise: dict[str, float] | None
    frame_size: tuple[int, ...]
    dead_pixels: list[list[int]]
    lens: dict[str, float]
    sources: list[str]
    mtf_doubt: float
    width_scatter: float
    fineness: int
    psf: np.ndarray = field(repr=False)
    finest_noise: float | None = None
    name: str = "unsaved"
    flat: Flat | None = field(default=None, repr=False)

    @property
    def netd(self) -> float | None:
        """All the noise that changes from frame to frame."""
        return self.noise and math.hypot(*(self.noise[part] for part in NOISES[:3]))  # type: ignore[return-value]

    @property
    def is_precise(self) -> bool:
        return self.mtf_doubt <= MOST_MTF_STD and self.width_scatter <= MOST_SCATTER

    @property
    def spread(self) -> float:
        """The standard deviation of the log of the PSF's width, as a prior for a later frame."""
        return math.hypot(LEAST_SPREAD, self.mtf50_std / self.mtf50, self.width_scatter / 2)

    def is_turned_in(self, shape: tuple[int, ...]) -> bool:
        """Only a quarter turn of a frame that is not square can be seen."""
        return tuple(self.frame_size) == shape != shape[::-1]

    def turned(self) -> "Profile":
        """By a quarter, either way."""
        psf = (np.rot90(self.psf) + np.rot90(self.psf, -1)) / 2
        return replace(self, psf=psf, frame_size=tuple(self.frame_size[::-1]), dead_pixels=[])

    def kernel(self) -> np.ndarray:
        """The PSF on the sensor's grid."""
        return transfer.kernel(self.transfer_on(1))

    def transfer_on(self, fineness: int) -> transfer.Transfer:
        """On a grid this much finer than the sensor's. If the edges differed, that of the sharper ones.

        Blur beyond a given PSF can be inferred, while too wide a PSF rings.
        """
        narrowing = math.exp(self.width_scatter) if self.width_scatter > MOST_SCATTER else 1.0
        return transfer.of_psf(centred(self.psf), self.fineness * narrowing / fineness)

    def dead(self, shape: tuple[int, ...]) -> np.ndarray:
        """None are marked in a frame of another size, which was cropped or turned."""
        marks = np.zeros(shape, bool)
        if self.dead_pixels and tuple(self.frame_size) == shape[::-1]:
            marks[tuple(np.transpose(self.dead_pixels))] = True
        return marks

    def as_yaml(self) -> str:
        content = {"mtf50": self.mtf50, "netd": self.netd}
        content |= {one.name: getattr(self, one.name) for one in fields(self) if one.name not in UNLISTED}
        return as_yaml(content | {"psf": (self.psf.round(6) + 0.0).tolist()}, self.flat)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Profile":
        """Read the YAML file that `bpinn profile` wrote."""
        if not isinstance(found := load_camera(path), Profile):
            raise InputError(
                f"{path}: holds only a shading, and no PSF; add shots of an edge to `bpinn profile`"
            )
        return found

    def _checked(self) -> "Profile":
        object.__setattr__(self, "psf", centred(self.psf))
        check_range("fineness", self.fineness, 1, 8)
        check_positive("mtf50", self.mtf50)
        check_choice("unit", self.unit, ("K", "counts"))
        for name in ("mtf50_std", "mtf_doubt", "width_scatter"):
            check_range(name, getattr(self, name), 0, 10)
        if self.finest_noise is not None:
            check_positive("finest_noise", self.finest_noise)
        width, height = self.frame_size
        if not (type(width) is type(height) is int and min(width, height) > 0):
            raise InputError(f"frame_size must be [width, height] in pixels, not {self.frame_size}")
        if self.noise is not None and self.noise.keys() != set(NOISES):
            raise InputError(f"noise must have just the keys {', '.join(NOISES)}")
        for row, column in self.dead_pixels:
            if not (type(row) is type(column) is int and 0 <= row < height and 0 <= column < width):
                raise InputError(f"dead_pixels: [{row}, {column}] is no [row, column] of the frame")
        for part in NOISES if self.noise else ():
            check_range(f"noise.{part}", (self.noise or {})[part], 0)
        return self


def as_yaml(content: dict[str, Any], flat: Flat | None) -> str:
    import yaml

    content = {"format": FORMAT_VERSION, "bpinn": __version__} | content
    content = _rounded(content | ({"flat": asdict(flat)} if flat else {}))
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=10**4, allow_unicode=True)
    return f"# A camera profile of bpinn. Lengths are in pixels, and frequencies in cycles a pixel.\n{text}"


def load_camera(path: str | os.PathLike[str]) -> Profile | Flat:
    """A profile that was made from a wall alone has no PSF."""
    import yaml

    with blame(f"{path}: "):
        if not Path(path).is_file():
            raise InputError("no such camera profile; make one with `bpinn profile`")
        try:
            content = Path(path).stat().st_size <= MOST_BYTES and yaml.safe_load(Path(path).read_bytes())
        except (yaml.YAMLError, RecursionError, ValueError):
            content = None
        if not isinstance(content, dict) or "format" not in content:
            raise InputError("is not a camera profile; make one with `bpinn profile`")
        check_type("format", content["format"], int)
        if content["format"] not in (1, FORMAT_VERSION):
            raise InputError(f"has profile format {content['format']}, which needs a newer bpinn")
        _check_keys(content)
        flat = construct(Flat, "flat", content["flat"]) if content.get("flat") is not None else None
        if flat and content.keys() <= {"format", "bpinn", "flat"}:
            return flat
        known = {one.name: content[one.name] for one in fields(Profile) if one.name in content}
        try:
            return construct(Profile, "", known | {"name": str(path), "flat": flat})._checked()
        except InputError:
            raise
        except (TypeError, ValueError, LookupError, OverflowError) as error:
            raise InputError(f"is damaged ({explain(error)})") from error


def _check_keys(content: dict[Any, Any]) -> None:
    """A later bpinn may add keys, so only its own files and near misses are refused."""
    keys = ["format", "bpinn", "netd", *(one.name for one in fields(Profile) if one.name != "name")]
    for key in (key for key in content if key not in keys):
        near = difflib.get_close_matches(str(key), keys, 1, 0.75)
        if near or content.get("bpinn", __version__) == __version__:
            raise InputError(
                f"{key} is not a key of a profile" + f"; did you mean {''.join(near)}?" * bool(near)
            )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(part) for part in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value
