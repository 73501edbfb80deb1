"""Score `bpinn restore` and `bpinn measure`, told nothing, on soft subjects that were shot in focus.

    in_focus.py PATH/TO/bpinn [--seed N]

Sharpening such a subject can only invent. docs/results.md explains the figures.
"""

import json
import tempfile
from pathlib import Path

import fixed_cameras
import numpy as np
import score
import tifffile
from fixed_cameras import MARGIN, Camera, binned, inner, run
from scipy import ndimage

SHOTS, ROWS, COLUMNS = 10, 120, 160
#: In pixels of the sensor, on the grid that light is traced on.
DOWN, ACROSS = (np.indices((2 * ROWS + 2 * MARGIN, 2 * COLUMNS + 2 * MARGIN)) + 0.5 - MARGIN) / 2


def turned(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Axes at any angle, through a point near the middle."""
    turn, down, across = rng.uniform(0, np.pi), DOWN - rng.uniform(45, 75), ACROSS - rng.uniform(60, 100)
    return np.cos(turn) * down + np.sin(turn) * across, np.cos(turn) * across - np.sin(turn) * down


def conducted(sources: np.ndarray, pixels: float) -> np.ndarray:
    spread = ndimage.gaussian_filter(sources.astype(float), 2 * pixels)
    return spread / np.abs(spread).max()


def handprint(rng: np.random.Generator) -> np.ndarray:
    u, v = turned(rng)
    fingers = (np.abs(v % 11 - 5.5) < 3) & (np.abs(v) < 22) & (u > 0) & (u < 38 - np.abs(v) / 2)
    return rng.uniform(2, 8) * conducted(fingers | (np.hypot(u + 14, 0.8 * v) < 19), rng.uniform(1.2, 3))


def heated_floor(rng: np.random.Generator) -> np.ndarray:
    u, v = turned(rng)
    spiral = np.hypot(u, v) / rng.uniform(14, 26) + np.arctan2(u, v) / (2 * np.pi)
    return rng.uniform(3, 9) * conducted(spiral % 1 < 0.2, rng.uniform(2.5, 5))


def bearing(rng: np.random.Generator) -> np.ndarray:
    """A shaft before the wall, whose heat fades from one place."""
    u, v = turned(rng)
    shaft = (rng.uniform(5, 12) - np.abs(v)).clip(0, 1)
    return shaft * (3 + rng.uniform(20, 70) / np.cosh(u / rng.uniform(6, 20)))


def weld(rng: np.random.Generator) -> np.ndarray:
    """Rosenthal's moving source."""
    u, v = turned(rng)
    distance = np.sqrt(u**2 + v**2 + (depth := rng.uniform(3, 7)) ** 2)
    return rng.uniform(40, 110) * depth / distance * np.exp((depth - distance - u) / 25)


def steam(rng: np.random.Generator) -> np.ndarray:
    u, v = turned(rng)
    wisps = conducted(rng.normal(size=u.shape), rng.uniform(2, 5))
    return rng.uniform(4, 25) * np.exp(1.2 * wisps - 1 - (u / 50) ** 2 - (v / 20) ** 2)


def face(rng: np.random.Generator) -> np.ndarray:
    u, v = turned(rng)
    inside = (1 - (u / 40) ** 2 - (v / 29) ** 2).clip(0) ** 0.2
    return inside * (13 + 2 * conducted(rng.normal(size=u.shape), rng.uniform(3, 6)))


SUBJECTS = (handprint, heated_floor, bearing, weld, steam, face)


def figures(truth: np.ndarray, frame: np.ndarray, stem: Path, row: dict) -> dict[str, float]:
    mean, lower, upper = (tifffile.imread(f"{stem}_{part}.tif") for part in ("mean", "lower", "upper"))
    gain = 10 * np.log10(np.mean((frame - truth) ** 2) / np.mean((mean - truth) ** 2))
    return {
        "gain_db": gain,
        "harmed": gain < -1,
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "camera_peak_error": abs(row["max_camera"] - truth.max()),
        "peak_error": abs(row["max"] - truth.max()),
        "peak_coverage": row["max_lower"] <= truth.max() <= row["max_upper"],
    }


def main() -> None:
    given, truths = fixed_cameras.arguments(__doc__), {}
    with tempfile.TemporaryDirectory() as scratch:
        shots, rows, out = (Path(scratch, name) for name in ("shots", "rows.json", "out"))
        shots.mkdir()
        for number in range(SHOTS):
            camera = Camera.of("focused", SHOTS * given.seed + number)
            for subject in SUBJECTS:
                light, name = score.radiance(293 + ACROSS / 200 + subject(camera.rng)), subject.__name__
                truths[f"{name}-{number}"] = score.temperature(binned(inner(light)))
                tifffile.imwrite(shots / f"{name}-{number}.tif", camera.shoot(light))
        run(given.bpinn, "restore", shots, "--unit=K", "--out", out)
        run(given.bpinn, "measure", shots, "--unit=K", f"--box=0,0,{COLUMNS},{ROWS}", "--out", rows)
        found: dict[str, list[dict[str, float]]] = {}
        for row in json.loads(rows.read_text())["rows"]:
            name = Path(row["file"]).stem
            own = figures(truths[name], tifffile.imread(row["file"]), out / name, row)
            found.setdefault(name.split("-")[0].replace("_", " "), []).append(own)
    means = {
        name: {key: np.mean([one[key] for one in each]) for key in each[0]} for name, each in found.items()
    }
    print(json.dumps(means, default=float))


if __name__ == "__main__":
    main()
