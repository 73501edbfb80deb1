"""The result of a restoration, and the files that hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.files.batch import result_paths
from bpinn.files.write import atomically, json_bytes, save_tiff


@dataclass(frozen=True)
class Restoration:
    """Float32 images in `unit`: (rows, columns), or (pages, rows, columns) for several pages.

    All images but `mean` are None for a model trained with `uq=none`.

    Attributes:
        std: The calibrated standard deviation. Its square is the sum of the squares of the next two.
        weight_std: The part that is doubt about the network's weights.
        measurement_std: The part that the measurement cannot tell.
        lower: With `upper`, the interval at the level that was asked for.
        record: The model, physics, interval, assumptions and warnings, as in `<stem>.json`.
    """

    unit: str
    record: dict[str, Any]
    mean: np.ndarray
    std: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    weight_std: np.ndarray | None = None
    measurement_std: np.ndarray | None = None


def save_results(result: Restoration, panel: bytes, folder: Path, stem: str) -> None:
    *image_paths, panel_path, record_path = result_paths(folder, stem)
    images = dict(zip(image_paths, (result.mean, result.std, result.lower, result.upper), strict=True))
    present = {path: image for path, image in images.items() if image is not None}
    with atomically(*present, panel_path, record_path) as drafts:
        for draft, image in zip(drafts, present.values(), strict=False):
            save_tiff(draft, image if image.ndim == 3 else [image], result.unit)
        drafts[-2].write_bytes(panel)
        drafts[-1].write_bytes(json_bytes(result.record))
    for path in images.keys() - present.keys():  # an earlier model's intervals do not fit this mean
        path.unlink(missing_ok=True)
