"""Other methods' results, as their authors publish them: in any depth, tinted, or as samples."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.data.arrays import Arrays
from bpinn.data.pairing import list_files, pair_up
from bpinn.errors import InputError
from bpinn.evaluation.probabilistic import FEWEST_SAMPLES
from bpinn.files.layouts.bands import GREY
from bpinn.files.read import open_recording, read_pages
from bpinn.files.request import Request

#: What turns 0 to 1, 8 bits and 16 bits into one another.
DEPTHS = (1, 255, 1 / 255, 257, 1 / 257, 65535, 1 / 65535)
MOST_GAIN = 2.0  # of a result's contrast over its truth's, either way


def read_results(folder: Path, pages: Mapping[Path, int], unit: str | None) -> list[np.ndarray]:
    """For each page of each truth: (samples, rows, columns). With counts, no number is converted."""
    partners, results = pair_up(list(pages), list_files(folder, None, None)), list[np.ndarray]()
    for truth, count in pages.items():
        if unit == "counts":
            images = read_pages(partners[truth], Request(band=GREY))
        else:
            with open_recording(partners[truth], Request(unit, frames="all", trim_rows=(0, 0))) as recording:
                images = np.stack([frame.values for frame in recording.whole()])
        if len(images) % count or not np.isfinite(images).all():
            raise InputError(
                f"{partners[truth]}: needs as many pages for each of the {count} of {truth}, "
                "and no missing pixel"
            )
        results += np.split(images.astype(np.float32), count)
    return results


def given_results(images: Any, unit: str) -> list[np.ndarray]:
    return [image.reshape(-1, *image.shape[-2:]) for image in Arrays(images, unit=unit).truths]


def in_range(
    results: list[np.ndarray], truths: Sequence[np.ndarray], unit: str
) -> tuple[list[np.ndarray], list[str]]:
    """In the truths' depth, with all that a reader of the table should know."""
    if len(results) != len(truths):
        raise InputError(f"needs a result for each of the {len(truths)} truths")
    if len({len(result) > 1 for result in results}) > 1:
        raise InputError("has samples for some images, and one page for others")
    level, spread, wanted_level, wanted_spread = (
        float(np.mean([figure(image) for image in side]))
        for side in (results, truths)
        for figure in (np.mean, np.std)
    )
    warnings, factor = [], 1.0
    if unit == "counts" and level > 0 < wanted_level:
        factor = min(DEPTHS, key=lambda depth: abs(math.log(depth * level / wanted_level)))
    if factor != 1:
        change = f"multiplied by {factor:g}" if factor > 1 else f"divided by {1 / factor:g}"
        warnings.append(f"its values are in another range than the truths', and were {change}")
    is_alike = wanted_spread / MOST_GAIN <= factor * spread <= wanted_spread * MOST_GAIN
    if abs(factor * level - wanted_level) > wanted_spread or not is_alike:
        warnings.append(
            f"its values are {factor * level:.4g} ± {factor * spread:.3g}, and the truths' "
            f"{wanted_level:.4g} ± {wanted_spread:.3g}; check their unit and range"
        )
    if 1 < (fewest := min(map(len, results))) < FEWEST_SAMPLES:
        warnings.append(f"{fewest} samples cannot span a 90% interval, which takes {FEWEST_SAMPLES}")
    return [result * np.float32(factor) for result in results], warnings
