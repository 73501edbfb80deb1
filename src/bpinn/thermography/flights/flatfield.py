"""The shading and the drift of one flight."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from bpinn.errors import InputError, check_range
from bpinn.files.frame import Frame
from bpinn.parallel import side_by_side, usable_cores
from bpinn.physics import Planck, shading
from bpinn.physics.shading import TERMS, Shading
from bpinn.thermography.cameras.signal import response_of
from bpinn.thermography.flights.model import ShadingModel
from bpinn.thermography.flights.overlaps import Overlap, find_overlaps
from bpinn.thermography.flights.parts import in_order, parts_of
from bpinn.thermography.flights.views import View, signal_of

MOST_FRAMES, LEAST_SIDE, NAMED = 4000, 48, 5
#: The log of the ratio of contrasts that a quarter of the overlaps pass, in frames with gains of their own.
#: A real flight shows 0.02.
MOST_GAIN, SOME_GAIN = 0.15, 0.02
UNCERTAIN = 0.1  # kelvin RMS, beyond which the user is told how to fly
HOW_TO_FLY = (
    "fly two or more lines that overlap by half, let the camera turn with the drone at each end, "
    "and add one line across the others"
)


class KnownSpot(NamedTuple):
    """A place in one frame, and its true value in kelvin or counts."""

    frame: Frame
    x: int
    y: int
    value: float


@dataclass(frozen=True, eq=False)
class Flatfield:
    """What `bpinn.flatfield` returns. Give it to `restore` and `measure` as `flatfield=`.

    Its figures are in the camera's signal, scaled to kelvin at 300 K, or in counts.

    Attributes
    ----------
    names : list of str
        The frames, in the order of time.
    shading, shading_std : ndarray
        The flight's mean shading, which is 0 on average over the frame, and its standard deviation.
    drift, drift_std : ndarray
        Each frame's offset. NaN for a frame that was left as it is.
    before, after : float
        The median difference between two frames on the same ground, as a mean over overlaps.
    warnings : list of str
    unit : str
        "K" or "counts".
    """

    names: list[str]
    shading: np.ndarray
    shading_std: np.ndarray
    drift: np.ndarray
    drift_std: np.ndarray
    before: float
    after: float
    warnings: list[str]
    unit: str
    _keys: list[tuple[str | None, int]]
    _offsets: list[Shading]
    #: The two frames of each overlap, and their disagreement before and after.
    _overlaps: np.ndarray

    def correct(self, frame: Frame) -> Frame:
        """One of the flight's frames, from `bpinn.read_frames`, without its shading and drift."""
        offset = self.shading_of(frame).image(frame.shape)
        if not offset.any():
            return frame
        values = response_of(frame, Planck()).kelvin(torch.from_numpy(signal_of(frame) - offset))
        return replace(frame, values=values.numpy())

    def shading_of(self, frame: Frame) -> Shading:
        """The distribution of all that is to be taken from one of the flight's frames."""
        file, number = _key(frame.file, frame.number)
        numbers = self._by_file.get(file, {})
        if file and len(numbers) == 1:  # shots that are taken together are numbered in turn
            (number,) = numbers
        if number not in numbers or frame.shape != self.shading.shape:
            raise InputError(f"frame {frame.number} is not one of those that the flat field was made from")
        return numbers[number]

    @cached_property
    def _by_file(self) -> dict[str | None, dict[int, Shading]]:
        files: dict[str | None, dict[int, Shading]] = {}
        for (file, number), offset in zip(self._keys, self._offsets, strict=True):
            files.setdefault(file, {})[number] = offset
        return files

    def __repr__(self) -> str:
        change = f"they disagreed by {self.before:.2g} {self.unit}, and now by {self.after:.2g}"
        return f"<Flatfield of {len(self.names)} frames: {change}>"


def fit_flatfield(frames: Iterable[Frame], known: KnownSpot | None = None) -> Flatfield:
    workers = min(usable_cores(), torch.get_num_threads())
    views = in_order(list(side_by_side(View.of, _checked(frames), workers)))
    if len(views) < 2 or not (overlaps := find_overlaps(views, workers)):
        raise InputError(
            "no two of its frames overlap, or the camera did not move, or the ground is too plain or "
            "too regular to match, so nothing shows the shading. "
            "For a camera that stands still, use bpinn profile --flat"
        )
    if _is_stretched(views, overlaps):
        raise InputError(
            "its pictures were each stretched to a range of their own, so the same ground has another "
            "contrast in each; give the radiometric files, or export all with one fixed range"
        )
    is_counts = views[0].camera.endswith("counts)")
    # Counts have no scale of their own, and frames usually disagree by about a kelvin.
    unit = (
        max(float(np.mean([np.abs(one.differences).mean() for one in overlaps])), 1e-6) if is_counts else 1.0
    )
    keys, parts = [_key(view.file, view.number) for view in views], parts_of(views, overlaps)
    is_recording = len({file for file, _ in keys}) < len(keys)
    names, own_stds = [view.name(is_recording) for view in views], []
    offsets: dict[int, Shading] = {}
    anchored = known and _index_of(known, keys, parts)
    for part in parts:
        place = {index: number for number, index in enumerate(part)}
        own = [replace(x, first=place[x.first], second=place[x.second]) for x in overlaps if x.first in place]
        model = ShadingModel(own, len(part), views[0].shape, unit)
        if known and anchored in place:
            _anchor(model, place[anchored], known)
        fits = [model.of_frame(number) for number in range(len(part))]
        own_stds += [np.sqrt(np.trace(covariance)) for _, covariance in fits]
        offsets |= dict(zip(part, _offsets(model, fits, is_apart=len(parts) > 1), strict=True))
    symbol = "counts" if is_counts else "K"
    warnings = _warnings(names, parts, overlaps)
    if (std := float(np.median(own_stds))) > UNCERTAIN * unit:
        warnings.append(
            f"the overlaps fix the correction only to ±{std:.2g} {symbol}; to do better, {HOW_TO_FLY}"
        )
    return _summarised(names, keys, offsets, parts[0], overlaps, views[0].shape, warnings, symbol)


def _is_stretched(views: Sequence[View], overlaps: Sequence[Overlap]) -> bool:
    """No shading or drift changes the ground's contrast, nor gives every frame the same two extremes."""
    logs = np.log([one.gain for one in overlaps])
    change = np.quantile(np.abs(logs - np.median(logs)), 0.75)  # resampling dims all alike
    ends = np.array([view.ends for view in views])
    return bool(change > MOST_GAIN or (change > SOME_GAIN and (ends == np.median(ends, 0)).mean() > 0.9))


def _checked(frames: Iterable[Frame]) -> Iterable[Frame]:
    for count, frame in enumerate((frame for frame in frames if not frame.is_dropped), 1):
        if count > MOST_FRAMES:
            raise InputError(
                f"holds over {MOST_FRAMES} frames; correct the flight in parts, by --frames or by folders"
            )
        if min(frame.shape) < LEAST_SIDE:
            raise InputError(
                f"{frame.file or 'a frame'} is under {LEAST_SIDE} pixels a side, which is too small to match"
            )
        yield frame


def _key(file: str | None, number: int) -> tuple[str | None, int]:
    return file and str(Path(file).resolve()), number


def _index_of(known: KnownSpot, keys: list[tuple[str | None, int]], parts: list[list[int]]) -> int:
    key = _key(known.frame.file, known.frame.number)
    if key not in keys or not any(keys.index(key) in part for part in parts):
        raise InputError("--known must lie in a frame that overlaps others")
    return keys.index(key)


def _anchor(model: ShadingModel, index: int, known: KnownSpot) -> None:
    """On the median of 3 × 3 pixels, whose scatter is then part of every frame's uncertainty."""
    frame, x, y, value = known
    check_range("--known: X", x, 0, frame.shape[1] - 1)
    check_range("--known: Y", y, 0, frame.shape[0] - 1)
    near = signal_of(frame)[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
    if np.isnan(near).all():
        raise InputError("--known lies on missing pixels")
    true = float(signal_of(replace(frame, values=np.full((1, 1), value, np.float32)))[0, 0])
    weights = shading.basis(shading.places(frame.shape[0])[[y]], shading.places(frame.shape[1])[[x]])[0]
    model.anchor(index, weights, float(np.nanmedian(near)) - true, float(np.nanstd(near)) / 2)


def _offsets(model: ShadingModel, fits: list[tuple[np.ndarray, np.ndarray]], is_apart: bool) -> list[Shading]:
    """What the model leaves unexplained may be shading too. Parts may differ by as much as they drift."""
    scatters: list[list[float]] = [[] for _ in fits]
    for overlap, scatter in zip(model.overlaps, model.scatters, strict=True):
        scatters[overlap.first].append(scatter)
        scatters[overlap.second].append(scatter)
    level = is_apart * max(float(np.var([mean[0] for mean, _ in fits])), (0.5 * model.unit) ** 2)
    offsets = []
    for (mean, covariance), own in zip(fits, scatters, strict=True):
        covariance = covariance + np.eye(TERMS) * np.median(own or model.scatters) ** 2 / 2 / TERMS
        covariance[0, 0] += level
        size, std = np.linalg.norm(mean), np.sqrt(np.trace(covariance))
        note = f"shading and drift of {size:.2f} RMS were removed, to within ±{std:.2f}"
        warning = "" if own else "it overlaps no other frame, so its drift is only interpolated"
        offsets.append(Shading(mean, covariance.astype(np.float32), note, warning))
    return offsets


def _warnings(names: list[str], parts: list[list[int]], overlaps: Sequence[Overlap]) -> list[str]:
    def listed(indices: Iterable[int]) -> str:
        some = [names[index] for index in sorted(indices)]
        first = ", ".join(some[:NAMED]) + ", ..." * (len(some) > NAMED)
        return f"{len(some)} frame(s) overlap no other ({first})"

    placed = {index for part in parts for index in part}
    linked, warnings = {index for one in overlaps for index in (one.first, one.second)}, []
    if alone := set(range(len(names))) - placed:
        warnings.append(f"{listed(alone)}, and were left as they are")
    if bridged := placed - linked:
        warnings.append(
            f"{listed(bridged)}. They got the flight's shading, and a drift between their neighbours'"
        )
    if len(parts) > 1:
        spans = "; ".join(f"{names[part[0]]} to {names[part[-1]]}" for part in sorted(parts)[:NAMED])
        warnings.append(
            f"the frames fall into {len(parts)} groups that share no ground ({spans}), as two flights would. "
            "Each was corrected by itself and keeps its own level, so they may still differ"
        )
    return warnings


def _summarised(
    names: list[str],
    keys: list[tuple[str | None, int]],
    offsets: dict[int, Shading],
    largest: list[int],
    overlaps: Sequence[Overlap],
    shape: tuple[int, ...],
    warnings: list[str],
    unit: str,
) -> Flatfield:
    drift, drift_std = np.full((2, len(names)), np.nan)
    for index, offset in offsets.items():
        drift[index], drift_std[index] = offset.mean[0], np.sqrt(offset.covariance[0, 0])
    means = np.array([offsets[index].mean for index in largest])
    covariance = sum(offsets[index].covariance for index in largest) / len(largest)
    is_shape = np.arange(TERMS) > 0
    usual = Shading(means.mean(0) * is_shape, covariance * np.outer(is_shape, is_shape))
    # A frame that is left as it is may be as far off as the others were.
    warning = (
        "it overlaps no other frame, so its shading and drift remain; the intervals allow for the flight's"
    )
    unknown = Shading(np.zeros(TERMS), means.T @ means / len(means) + covariance, warning=warning)
    table = []
    for one in overlaps:
        here, there = (
            shading.basis(*at.T) @ offsets[i].mean
            for at, i in ((one.here, one.first), (one.there, one.second))
        )
        table.append(
            [one.first, one.second, *np.median(np.abs([one.differences, one.differences - here + there]), 1)]
        )
    before, after = np.mean(table, 0)[2:].tolist()
    each = [offsets.get(index, unknown) for index in range(len(names))]
    images = usual.image(shape), np.sqrt(usual.variance(shape))
    return Flatfield(
        names, *images, drift, drift_std, before, after, warnings, unit, keys, each, np.array(table)
    )
