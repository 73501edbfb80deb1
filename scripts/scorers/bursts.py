"""Score the fusion of a burst: real scenes, seen 16 times by a simulated camera. Nothing is told.

    bursts.py degrade handheld OBSERVED    writes OBSERVED/<scene>.tif (16 pages, float32, kelvin)
    bursts.py score handheld RESTORED      reads RESTORED/<scene>_{mean,lower,upper}.tif

The truth is the scene as it stood in the first frame. docs/results.md describes the cases.
"""

import argparse
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import field
import numpy as np
import score
import tifffile
from scipy import ndimage

SCALES = {"handheld": 2, "passerby": 2, "tripod": 1}
FRAMES, MARGIN = 16, 16


class Burst(NamedTuple):
    name: str
    truth: np.ndarray
    frames: np.ndarray
    changing: np.ndarray  # the pixels of the truth that differ in any later frame


def shaken(light: np.ndarray, shift: np.ndarray, turn: float) -> np.ndarray:
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    centre = (np.array(light.shape) - 1) / 2
    return ndimage.affine_transform(
        light, rotation, centre + shift - rotation @ centre, order=5, mode="reflect"
    )


def with_passerby(kelvin: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """A warm body crosses the scene, and a small part heats up by 0.2 K a frame."""
    down, across = np.indices(kelvin.shape)
    body, part = (rng.uniform(0.3, 0.7, 2) * kelvin.shape for _ in range(2))
    speed = rng.uniform(0.5, 3) * np.array([0.2, rng.choice([-1, 1])])
    warmth = np.median(kelvin) + rng.uniform(2, 10)
    heated = (4.5 - np.hypot(down - part[0], across - part[1])).clip(0, 1)
    scenes = []
    for step in range(FRAMES):
        row, column = body + step * speed
        cover = (7 * (1 - np.hypot((down - row) / 18, (across - column) / 7)) + 0.5).clip(0, 1)
        scenes.append((kelvin + heated * (3 + 0.2 * step)) * (1 - cover) + warmth * cover)
    return scenes


def through_sensor(
    frames: np.ndarray, noise_range: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Noise that is new in each frame, a pattern that is fixed to the sensor, and a drifting offset."""
    netd, (count, rows, columns) = field.log_uniform(rng, *noise_range), frames.shape
    shares = {
        (count, rows, columns): 1,
        (count, 1, columns): rng.uniform(0, 0.6),
        (count, rows, 1): rng.uniform(0, 0.3),
        (1, rows, columns): rng.uniform(0.2, 1),
        (1, 1, columns): rng.uniform(0, 1),
    }
    frames = frames + netd * sum(share * rng.standard_normal(shape) for shape, share in shares.items())
    frames[1:] += 0.3 * netd * rng.standard_normal(count - 1).cumsum()[:, None, None]
    firmware = rng.random()
    if firmware < 0.2:
        frames = ndimage.gaussian_filter(frames, (0, 0.5, 0.5))
    elif firmware < 0.4:
        frames += rng.uniform(0.1, 0.5) * (frames - ndimage.gaussian_filter(frames, (0, 1, 1)))
    elif firmware < 0.55:  # a slow camera behind a fast link sends each frame twice
        frames = frames[np.arange(count) // 2 * 2]
    return (frames / 0.01).round() * 0.01


def bursts(case: str, scenes: Path, seed: int) -> Iterator[Burst]:
    scale, inner = SCALES[case], np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    for path in sorted(scenes.glob("*.npy")):
        rng = np.random.default_rng((seed, zlib.crc32(f"{case} {path.stem}".encode())))
        kelvin = np.load(path).astype(np.float64)
        states = with_passerby(kelvin, rng) if case == "passerby" else [kelvin]
        psf = field.lens_psf(rng.uniform(1.0, 2.2) / scale, rng.uniform(0, 1.2), rng.normal(0, 0.05, 5))
        lights = [field.blur(score.radiance(state), psf) for state in states] * (FRAMES // len(states))
        if case != "tripod":
            steps = rng.uniform(0.5, 1.5) * rng.standard_normal((FRAMES, 3)) * [1, 1, 5e-4]
            steps[0] = 0
            lights = [
                shaken(light, pose[:2], pose[2]) for light, pose in zip(lights, steps.cumsum(0), strict=True)
            ]
        frames = np.array(lights)[inner]
        frames = frames.reshape(FRAMES, frames.shape[1] // scale, scale, -1, scale).mean((2, 4))
        frames = through_sensor(frames, (0.1, 0.3) if case == "tripod" else (0.03, 0.15), rng)
        changing = np.ptp(states, axis=0) > 0.1
        yield Burst(path.stem, states[0][inner], score.temperature(frames), changing[inner])


def score_burst(burst: Burst, folder: Path) -> dict[str, float]:
    figures = score.score_scene(burst.truth, burst.frames[0], folder / burst.name)
    if burst.changing.any():
        truth, where = burst.truth, ndimage.binary_dilation(burst.changing, iterations=2)
        start = ndimage.zoom(
            burst.frames[0], len(truth) // len(burst.frames[0]), order=3, mode="reflect", grid_mode=True
        )
        mean = tifffile.imread(folder / f"{burst.name}_mean.tif")
        figures["changing_gain_db"] = 10 * np.log10(
            np.mean((start - truth)[where] ** 2) / np.mean((mean - truth)[where] ** 2)
        )
        if "coverage" in figures:
            lower, upper = (
                tifffile.imread(folder / f"{burst.name}_{side}.tif") for side in ("lower", "upper")
            )
            figures["changing_coverage"] = ((lower <= truth) & (truth <= upper))[where].mean()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["degrade", "score"])
    parser.add_argument("case", choices=SCALES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scenes", type=Path, default=score.SAMPLES / "scenes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--first", action="store_true", help="write only the first frame, to see what one gives"
    )
    args = parser.parse_args()
    if not any(args.scenes.glob("*.npy")):
        raise SystemExit(f"no .npy scenes in {args.scenes}")
    if args.action == "degrade":
        args.folder.mkdir(parents=True, exist_ok=True)
        for burst in bursts(args.case, args.scenes, args.seed):
            frames = burst.frames[0] if args.first else burst.frames
            tifffile.imwrite(
                args.folder / f"{burst.name}.tif", frames.astype(np.float32), photometric="minisblack"
            )
        return
    rows = [score_burst(burst, args.folder) for burst in bursts(args.case, args.scenes, args.seed)]
    summary = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
    summary["worst_gain_db"] = min(row["gain_db"] for row in rows)
    if "coverage" in summary:
        summary["tenth_coverage"] = np.quantile([row["coverage"] for row in rows], 0.1)
    print(json.dumps({key: round(float(value), 3) for key, value in summary.items()}))


if __name__ == "__main__":
    main()
