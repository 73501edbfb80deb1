"""Score `bpinn restore`, told nothing, on real blurred and sharp shots: pairs.py PATH/TO/bpinn [FLAGS]

Each .npy file holds two 8-bit frames of one scene: the blurred shot, and the sharp one aligned to it.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import score
import tifffile
from scipy import ndimage

BORDER = 8


def error(frame: np.ndarray, sharp: np.ndarray) -> float:
    """Mean absolute error, less its slow part: the shots differ in tone, and people moved."""
    difference = frame - sharp
    difference -= ndimage.gaussian_filter(difference, 4)
    return float(np.abs(difference)[BORDER:-BORDER, BORDER:-BORDER].mean())


def gains(bpinn: str, folder: Path, flags: list[str]) -> dict[str, float]:
    pairs = {path.stem: np.load(path).astype(np.float64) for path in sorted(folder.glob("*.npy"))}
    with tempfile.TemporaryDirectory() as scratch:
        for name, (blurred, _) in pairs.items():
            tifffile.imwrite(f"{scratch}/{name}.tif", blurred.astype(np.uint8))
        subprocess.run(
            [bpinn, "restore", scratch, "--out", f"{scratch}/out", *flags], check=True, capture_output=True
        )
        ratios = {
            name: error(blurred, sharp) / error(tifffile.imread(f"{scratch}/out/{name}_mean.tif"), sharp)
            for name, (blurred, sharp) in pairs.items()
        }
    figures = {name: 20 * np.log10(ratio) for name, ratio in ratios.items()}
    figures |= {"gain_db": np.mean(list(figures.values())), "worst_gain_db": min(figures.values())}
    return {key: round(float(value), 2) for key, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(gains(sys.argv[1], score.SAMPLES / "pairs", sys.argv[2:])))
