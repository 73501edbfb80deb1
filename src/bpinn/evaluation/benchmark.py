"""The scores of several methods on the same images, as the tables and the figure of a paper."""

import csv
import io
import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from bpinn.files.writers.atomic import as_text

#: For each method, its figures on each image.
Rows = Mapping[str, Sequence[Mapping[str, float]]]
CROP = 48  # pixels a side
MAKER = "bpinn evaluate"
#: Near the start of each kind of file that `evaluate` writes.
MARKS = (MAKER.encode(), b"method,file,psnr_db", b'{\n  "observation": {\n    "psnr_db"')


def as_csv(rows: Rows, files: Sequence[str]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["method", "file", *next(iter(rows.values()))[0]])
    writer.writeheader()
    for method, scores in rows.items():
        for file, row in zip(files, scores, strict=True):
            writer.writerow({"method": as_text(method), "file": as_text(file), **row})
    return text.getvalue().encode("utf-8", "replace")


def as_latex(rows: Rows) -> bytes:
    """It needs booktabs. The best of each column is bold."""
    means = {
        name: [np.mean([row[key] for row in own]) for key in ("psnr_db", "ssim")]
        for name, own in rows.items()
    }
    lines = [f"% {MAKER}", r"\begin{tabular}{lrr}", r"\toprule", r"Method & PSNR (dB) & SSIM \\", r"\midrule"]
    for name, values in means.items():
        cells = [
            rf"\textbf{{{value:.{digits}f}}}" if value == best else f"{value:.{digits}f}"
            for value, best, digits in zip(values, np.max(list(means.values()), 0), (2, 4), strict=True)
        ]
        plain = re.sub(r"([_%&#${}])", r"\\\1", re.sub(r"[\\^~]", "-", name))
        lines.append(" & ".join([plain, *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()


def paired_difference(own: Sequence[float], other: Sequence[float]) -> tuple[float, float | None]:
    """The mean over images, and its standard error."""
    differences = np.subtract(own, other)
    error = float(differences.std(ddof=1) / len(differences) ** 0.5) if len(differences) > 1 else None
    return float(differences.mean()), error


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
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150, metadata={"Creator": MAKER})
    return content.getvalue()
