"""The scores of several methods on the same images, as the tables and the figure of a paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from bpinn.evaluation.columns import ACCURACY, UNCERTAINTY, Cell, as_latex
from bpinn.evaluation.plots import saved
from bpinn.files.writers.text import csv_bytes

#: For each method, its figures on each image.
Rows = Mapping[str, Sequence[Mapping[str, float]]]
CROP = 48  # pixels a side
MAKER = "bpinn evaluate"
#: Near the start of each kind of file that `evaluate` writes.
MARKS = (MAKER.encode(), b"method,file,psnr_db", b'"observation": {\n    "psnr_db"', b'{\n  "conditions": [')


def as_csv(rows: Rows, files: Sequence[str]) -> bytes:
    return csv_bytes(per_image(rows, files))


def per_image(rows: Rows, files: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {"method": method, "file": file, **row}
        for method, scores in rows.items()
        for file, row in zip(files, scores, strict=True)
    ]


def latex_table(means: Mapping[str, Mapping[str, float]], unit: str, corner: str = "Method") -> bytes:
    """`means` has each method's."""
    columns = [column.in_unit(unit) for column in (*ACCURACY[:2], *UNCERTAINTY)]
    cells = {
        name: {c.title: Cell(own[c.key]) for c in columns if c.key in own} for name, own in means.items()
    }
    return as_latex(MAKER, corner, columns, cells)


def comparison_figure(
    truth: np.ndarray, results: Mapping[str, np.ndarray], rows: Rows, unit: str, kind: str
) -> bytes:
    """Of the first image: the crop that bicubic misses most, by each method, over its errors on one scale."""
    side = min(CROP, *truth.shape)
    missed = ndimage.uniform_filter(np.square(results["bicubic"] - truth), side, mode="constant")
    top, left = np.clip(
        np.subtract(np.unravel_index(missed.argmax(), truth.shape), side // 2),
        0,
        np.subtract(truth.shape, side),
    )
    crop = np.s_[top : top + side, left : left + side]
    figure = Figure((2.1 * len(results) + 3, 4.6), layout="constrained")
    upper, lower = figure.subplots(2, len(results) + 1)
    heat = {
        "cmap": "inferno",
        "vmin": truth[crop].min(),
        "vmax": truth[crop].max(),
        "interpolation": "nearest",
    }
    errors = {name: np.abs(image - truth)[crop] for name, image in results.items()}
    shown, largest = upper[0].imshow(truth[crop], **heat), np.quantile(list(errors.values()), 0.995)
    upper[0].set_title("truth")
    lower[0].imshow(truth, cmap="inferno")
    lower[0].plot(
        left - 0.5 + side * np.array([0, 1, 1, 0, 0]), top - 0.5 + side * np.array([0, 0, 1, 1, 0]), "c"
    )
    for above, below, (name, image) in zip(upper[1:], lower[1:], results.items(), strict=True):
        above.imshow(image[crop], **heat)
        above.set_title(f"{name}\n{rows[name][0]['psnr_db']:.2f} dB", parse_math=False)
        wrong = below.imshow(errors[name], cmap="viridis", vmin=0, vmax=largest, interpolation="nearest")
    for axes in (*upper, *lower):
        axes.set_axis_off()
    figure.colorbar(shown, ax=upper, label=unit)
    figure.colorbar(wrong, ax=lower, label=f"absolute error, {unit}")
    return saved(figure, kind, MAKER)
