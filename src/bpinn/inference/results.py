"""The result of a restoration, and the files that hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.files.batch import recorded_results, result_paths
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
        draws: If they were asked for, scenes that each could be the truth, on an axis before the rows.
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
    draws: np.ndarray | None = None


def save_results(result: Restoration, pictures: dict[str, bytes], folder: Path, stem: str) -> None:
    """`pictures` are files' contents, by the endings of their names."""
    images = {f"_{name}.tif": getattr(result, name) for name in ("mean", "std", "lower", "upper", "draws")}
    contents = {end: image for end, image in images.items() if image is not None} | pictures
    contents[".json"] = json_bytes(result.record)
    files = {folder / f"{stem}{ending}": content for ending, content in contents.items()}
    earlier = {*result_paths(folder, stem, extras=()), *recorded_results(folder / f"{stem}.json")}
    with atomically(*files) as drafts:
        for draft, content in zip(drafts, files.values(), strict=True):
            if isinstance(content, bytes):
                draft.write_bytes(content)
            else:
                save_tiff(draft, [content], result.unit)
    for path in earlier - files.keys():  # an earlier restoration's intervals or draws do not fit this mean
        path.unlink(missing_ok=True)
