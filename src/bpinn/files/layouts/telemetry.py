"""Rows of status words that some sensors send above or below their pixels."""

import numpy as np

from bpinn.errors import InputError
from bpinn.files.layouts.sensors import SENSOR_SHAPES

MAX_ROWS, MIN_SIZE, ROWS_SAMPLED = 4, 24, 100
ABRUPT = 20.0  # times the usual step from pixel to pixel
#: InfiRay's cores send a picture above the thermal data, which is in 1/64 K.
DOUBLED_SHAPES = ((384, 256), (576, 384))


def telemetry_rows(values: np.ndarray, is_integer: bool) -> tuple[int, int]:
    """How many rows to drop at the top and at the bottom. A sensor's known size settles that."""
    rows, columns = values.shape
    if min(rows, columns) < MIN_SIZE or rows > 2 * SENSOR_SHAPES[-1][0]:
        return 0, 0
    inner = values[MAX_ROWS : -MAX_ROWS : max(rows // ROWS_SAMPLED, 1)]
    if not np.isfinite(inner).any():
        return 0, 0
    if is_integer and values.shape in DOUBLED_SHAPES and _has_break(values, rows // 2):
        raise InputError(
            f"seems to hold a picture above the thermal data; read the lower half with --trim-rows "
            f"{rows // 2},0 --gain 0.015625, or keep all with --trim-rows 0,0"
        )
    scene = _scene_range(inner)
    top, bottom = (_foreign_rows(edge, *scene) for edge in (values[:MAX_ROWS], values[::-1][:MAX_ROWS]))
    if (top or bottom) and (rows - top - bottom, columns) in SENSOR_SHAPES:
        return top, bottom
    edges = np.concatenate([values[:top], values[rows - bottom :]])
    if edges.size and _roughness(edges).max() > ABRUPT * _roughness(inner).mean() > 0:
        raise InputError(
            f"seems to hold {top + bottom} row(s) of telemetry; drop them with --trim-rows {top},{bottom}, "
            "or keep them with --trim-rows 0,0"
        )
    return 0, 0


def _scene_range(inner: np.ndarray) -> tuple[float, float]:
    """With a wide margin."""
    low, high = np.quantile(inner[np.isfinite(inner)], [0.001, 0.999])
    margin = max(min(high - low, abs(low) / 2), ABRUPT * float(_roughness(inner).mean()))
    return low - margin, high + margin


def _foreign_rows(edge: np.ndarray, low: float, high: float) -> int:
    """The depth, from the edge inwards, of the rows whose values are mostly outside the scene's range."""
    foreign = ((edge < low) | (edge > high)).mean(1) > 0.6
    return int(np.flatnonzero(foreign).max(initial=-1)) + 1


def _has_break(values: np.ndarray, row: int) -> bool:
    steps = _roughness(values.T, axis=0)
    return bool(steps[row - 1] > ABRUPT * np.median(steps[row:]))


def _roughness(values: np.ndarray, axis: int = 1) -> np.ndarray:
    """The mean step from column to column, along `axis`."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.abs(np.diff(values)), posinf=0).mean(axis))
