"""A restored frame with its regions and its scale."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patches, patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox, Transform
from PIL import Image

from bpinn.files.metadata.orientation import UPRIGHT
from bpinn.files.writers.palettes import PALETTES
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.regions_file import Entry

OUTLINE = [patheffects.withStroke(linewidth=2.2, foreground="black")]
MOST_NAMES = 40
NAME_RISES = (4, -12, 16, -24, 28, -36)  # points, in the order of preference


def draw_picture(
    image: np.ndarray,
    shape: tuple[int, ...],
    orientation: int,
    regions: Sequence[Region],
    entry: Entry,
    unit: str,
    failed: np.ndarray | None,
) -> bytes:
    """A JPEG, upright. `shape` is that of the frame, in whose pixels the regions are."""
    is_transposed, down, across = UPRIGHT[orientation]
    rows, columns = shape[:: -1 if is_transposed else 1]
    figure = Figure((6.0, float(np.clip(5.0 * rows / columns, 2, 5.6))), layout="compressed")
    axes, (coldest, hottest) = figure.subplots(), (np.nanmin(image), np.nanmax(image))
    place = Affine2D(np.eye(3)[[1, 0, 2] if is_transposed else [0, 1, 2]]) + axes.transData
    low, high = entry.colour_range or (coldest, hottest)
    extent = -0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5
    shown = axes.imshow(
        image,
        PALETTES[entry.palette],
        vmin=low,
        vmax=high,
        extent=extent,
        transform=place,
        interpolation="nearest",
    )
    clipped = ("neither", "min", "max", "both")[int(coldest < low) + 2 * int(hottest > high)]
    figure.colorbar(shown, extend=clipped).set_label(unit, parse_math=False)
    if failed is not None:
        axes.contourf(failed, [0.5, 2], colors="none", hatches=["//"], transform=place)
    corners = [_draw_region(axes, region, shape, place)[:: -1 if is_transposed else 1] for region in regions]
    axes.set(xlim=(-0.5, columns - 0.5)[::across], ylim=(rows - 0.5, -0.5)[::down], xticks=[], yticks=[])
    if len(regions) <= MOST_NAMES:
        write_names(axes, [region.name[:24] for region in regions], corners)
    content = io.BytesIO()
    figure.savefig(
        content,
        format="jpeg",
        dpi=170,
        bbox_inches="tight",
        pad_inches=0.04,
        pil_kwargs={"quality": 92, "subsampling": 0},
    )
    return content.getvalue()


def write_names(axes: Axes, names: Sequence[str], corners: Sequence[tuple[float, ...]]) -> None:
    """Each above its corner, or on the nearest line that is inside the picture and free of other names."""
    style: dict[str, Any] = {"color": "white", "path_effects": OUTLINE, "parse_math": False, "clip_on": True}
    texts = [
        axes.annotate(name, (x, y), (0, 0), textcoords="offset points", ha="center", fontsize=10, **style)
        for name, (x, y) in zip(names, corners, strict=True)
    ]
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.draw_without_rendering()
    point, taken = figure.dpi / 72, list[Bbox]()
    inside = axes.bbox.padded(-point)
    for text in texts:
        box = text.get_window_extent()
        inwards = max(inside.x0 - box.x0, 0) + min(inside.x1 - box.x1, 0)
        tried = {rise: box.translated(inwards, rise * point) for rise in NAME_RISES}
        faults = {
            rise: (at.y0 < inside.y0 or at.y1 > inside.y1, at.count_overlaps(taken))
            for rise, at in tried.items()
        }
        rise = min(faults, key=faults.__getitem__)
        text.set_position((inwards / point, rise))
        taken.append(tried[rise])


def upright_jpeg(photo: Image.Image, orientation: int) -> bytes:
    (is_transposed, down, across), pixels, content = UPRIGHT[orientation], np.asarray(photo), io.BytesIO()
    Image.fromarray((pixels.swapaxes(0, 1) if is_transposed else pixels)[::down, ::across]).save(
        content, "JPEG", quality=85
    )
    return content.getvalue()


def _draw_region(axes: Axes, region: Region, shape: tuple[int, ...], place: Transform) -> tuple[float, float]:
    """Returns where its name goes."""
    numbers = region.numbers
    style: dict[str, Any] = {"color": "white", "linewidth": 1, "path_effects": OUTLINE, "transform": place}
    if region.image is not None:
        marks = region.pixels(*shape)
        outline = np.pad(marks, 1).astype(float)
        axes.contour(
            *(np.arange(-1, n + 1) for n in shape[::-1]),
            outline,
            [0.5],
            colors="white",
            linewidths=1,
            transform=place,
        )
        top, left = np.argwhere(marks)[0]
        return left, top
    x, y = numbers[:2]
    patch: patches.Patch | None = None
    if region.shape == "box":
        patch = patches.Rectangle((x - 0.5, y - 0.5), numbers[2], numbers[3], fill=False, **style)
        x, y = x + numbers[2] / 2 - 0.5, y - 0.5
    elif region.shape == "ellipse" or (region.shape == "target" and not region.in_millimetres):
        width, height = (2 * numbers[2], 2 * numbers[3]) if region.shape == "ellipse" else (numbers[2],) * 2
        patch = patches.Ellipse((x, y), width, height, fill=False, **style)
        y -= height / 2
    elif region.shape in ("line", "polygon"):
        corners = np.reshape(numbers, (-1, 2))
        patch, (x, y) = patches.Polygon(corners, fill=False, **style), corners[corners[:, 1].argmin()]
    if patch:
        axes.add_patch(patch)
    if region.shape in ("spot", "target"):
        axes.plot(*numbers[:2], "+", markersize=8, markeredgewidth=1, **style)
    return x, y
