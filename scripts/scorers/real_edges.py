"""Check `bpinn profile` on real shots of edges: real_edges.py PATH/TO/bpinn [--blind]

It prints the MTF50 of two reference edges, for which 0.198 to 0.203 cycles a pixel is published. It then
profiles a thermal camera twice, each time on three shots of a mask with square holes, and restores the
second three with the first profile. `steeper` is what that does to the holes' edges, and `ringing` how
far the mask beside them dips, as a share of their contrast. --blind restores with no profile.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import score
import tifffile
import yaml
from fixed_cameras import run
from PIL import Image
from scipy import ndimage

EDGES = score.SAMPLES / "edges"
SHOTS = [[EDGES / f"mask_{number:02}.png" for number in numbers] for numbers in ((1, 5, 13), (2, 6, 17))]


def mtf50(bpinn: str, shots: list[Path], out: Path) -> float:
    run(bpinn, "profile", *shots, "--unit", "counts", "--out", out)
    return round(float(yaml.safe_load(out.read_text(encoding="utf-8"))["mtf50"]), 3)


def holes(frame: np.ndarray) -> list[tuple[slice, slice]]:
    """A box round each bright square that stands alone on the dark mask."""
    labels, _ = ndimage.label(frame - ndimage.grey_opening(frame, 61) > 35)
    boxes = []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        sides = [part.stop - part.start for part in box]
        wider = tuple(slice(part.start - 5, part.stop + 5) for part in box)
        is_inside = all(
            part.start >= 0 and part.stop <= size for part, size in zip(wider, frame.shape, strict=True)
        )
        if is_inside and min(sides) > 20 and max(sides) < 50 and (labels[box] == number).mean() > 0.7:
            boxes.append(wider)
    return boxes


def refocusing(bpinn: str, shots: list[Path], work: Path, *flags) -> dict[str, float]:
    run(bpinn, "restore", *shots, "--unit", "counts", "--out", work / "out", *flags)
    rows = []
    for shot in shots:
        before = np.array(Image.open(shot), float)
        after = tifffile.imread(work / "out" / f"{shot.stem}_mean.tif")
        for box in holes(before):
            slopes = [np.quantile(np.hypot(*np.gradient(frame[box])), 0.95) for frame in (before, after)]
            floors = [np.quantile(frame[box], 0.03) for frame in (before, after)]
            rows.append([slopes[1] / slopes[0], (floors[0] - floors[1]) / np.ptp(before[box])])
    return dict(zip(("steeper", "ringing"), np.mean(rows, 0).round(3).tolist(), strict=True))


def figures(bpinn: str, blind: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        if blind:
            return refocusing(bpinn, SHOTS[1], work)
        found = {
            name: mtf50(bpinn, [EDGES / f"{name}.tif"], work / f"{name}.yaml") for name in ("iso_h", "iso_v")
        }
        found |= {f"mask_{n}": mtf50(bpinn, shots, work / f"{n}.yaml") for n, shots in enumerate(SHOTS, 1)}
        return found | refocusing(bpinn, SHOTS[1], work, "--camera", work / "1.yaml")


if __name__ == "__main__":
    print(json.dumps(figures(sys.argv[1], "--blind" in sys.argv)))
