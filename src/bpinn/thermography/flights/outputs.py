"""The account of a flat field: images, tables and a picture, in a subfolder beside the corrected frames."""

import io
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bpinn.files.metadata.tags import Metadata
from bpinn.files.writers.atomic import atomically
from bpinn.files.writers.stacks import TiffStack
from bpinn.files.writers.text import csv_bytes, json_bytes
from bpinn.thermography.flights.flatfield import Flatfield
from bpinn.version import __version__

FORMAT_VERSION = 1
SUBFOLDER = "flatfield"
NAMES = ("shading.tif", "shading_std.tif", "drift.csv", "overlaps.csv", "flatfield.png", "flatfield.json")


def account_paths(out: Path) -> list[Path]:
    return [out / SUBFOLDER / name for name in NAMES]


def write_account(flight: Flatfield, out: Path) -> None:
    names = flight.names
    drifts = zip(names, flight.drift.round(4), flight.drift_std.round(4), strict=True)
    pairs = [(names[int(a)], names[int(b)], *np.round(rest, 4)) for a, b, *rest in flight._overlaps]
    about = {"bpinn": __version__, "format": FORMAT_VERSION, "unit": flight.unit, "frames": len(names)}
    about |= {"overlaps": len(pairs), "disagreement": {"before": flight.before, "after": flight.after}}
    contents = [
        _table(("frame", "drift", "drift_std"), drifts),
        _table(("first", "second", "before", "after"), pairs),
        _picture(flight),
        json_bytes(about | {"warnings": flight.warnings}),
    ]
    with atomically(*account_paths(out)) as drafts:
        for draft, image in zip(drafts, (flight.shading, flight.shading_std), strict=False):
            with closing(TiffStack(draft, image.shape, "counts", f"offset in {flight.unit}")) as stack:
                stack.write(image, Metadata(), is_map=False)
        for draft, content in zip(drafts[2:], contents, strict=True):
            draft.write_bytes(content)


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    cells = (("" if cell != cell else cell for cell in row) for row in rows)
    return csv_bytes([dict(zip(titles, row, strict=True)) for row in cells], "utf-8-sig")


def _picture(flight: Flatfield) -> bytes:
    from matplotlib.figure import Figure  # which is slow to import

    figure, unit = Figure((13, 7.5), layout="constrained"), flight.unit
    charts = figure.subplot_mosaic([["shading", "std", "overlaps"], ["drift", "drift", "disagreement"]])
    reach = np.abs(flight.shading).max()
    figure.colorbar(
        charts["shading"].imshow(flight.shading, "RdBu_r", vmin=-reach, vmax=reach), label=unit, shrink=0.7
    )
    figure.colorbar(charts["std"].imshow(flight.shading_std, vmin=0), label=unit, shrink=0.7)
    charts["shading"].set_title("Shading")
    charts["std"].set_title("Its standard deviation")
    numbers, (first, second, before, after) = np.arange(len(flight.names)) + 1, flight._overlaps.T
    charts["drift"].plot(numbers, flight.drift, marker=".")
    band = (flight.drift + side * 1.645 * flight.drift_std for side in (-1, 1))
    charts["drift"].fill_between(numbers, *band, alpha=0.25, linewidth=0)
    charts["drift"].set(title="Drift, with its 90% interval", xlabel="frame", ylabel=unit)
    size = np.clip(200 / len(numbers), 1, 8) ** 2
    shown = charts["overlaps"].scatter(first + 1, second + 1, size, after, marker="s", linewidths=0, vmin=0)
    figure.colorbar(shown, label=f"disagreement after, {unit}", shrink=0.7)
    charts["overlaps"].set(title=f"{len(first)} overlaps", xlabel="earlier frame", ylabel="later frame")
    bins = np.linspace(0, max(before.max(), after.max()), 40).tolist()
    for name, values in (("before", before), ("after", after)):
        charts["disagreement"].hist(values, bins, alpha=0.6, label=f"{name}: {values.mean():.2f} {unit}")
    charts["disagreement"].set(title="Disagreement on the same ground", xlabel=unit, ylabel="overlaps")
    charts["disagreement"].legend(frameon=False)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()
