"""The shipped models on imperfect cameras, real pairs, regions and hot spots: fills in docs/results.md."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import protocol
import torch
from common import ROOT, cells, sharp_frames, write_table
from scipy import ndimage

import bpinn
from bpinn.measuring.hot_spots import hottest_pixels
from bpinn.physics import Chain, Downsample, Lens, Operator, Smear, VaryingBlur
from bpinn.physics.lens import ABERRATIONS
from bpinn.physics.noise import Firmware, Noise, Stripes
from bpinn.physics.operator import refit

#: The ranges of the cutoff in cycles a pixel and of the defocus in pixels, both on the scene's grid.
LENSES = {"soft": ((0.7, 1.4), (0, 1.5)), "defocus": ((1.0, 2.2), (2, 4.5)), "sr": ((0.5, 1.1), (0, 1.5))}
CASES = ("sharp", "soft", "defocus", "motion", "sr")
ROUGH_SIGMAS = {"soft": 0.9, "defocus": 1.7}
CAMERAS_A_SCENE, DRAWS = 2, 40
FIGURES = ("gain", "worst gain", "coverage", "edge coverage", "tenth coverage", "interval ratio")
SPOT_WIDTHS, SPOT_KELVIN, SPOT_PITCH = (1, 2, 3, 4, 6, 8), 20.0, 48


def optics(case: str, rng: np.random.Generator) -> Operator:
    if case == "sharp":
        return Downsample(1)
    if case == "motion":
        return Smear(rng.uniform(1, 3.5), rng.uniform(0, 360))
    (cutoff, defocus), change = (rng.uniform(*bounds) for bounds in LENSES[case]), rng.uniform(0, 0.5)
    aberrations = {name: rng.normal(0, 0.06) for name in ABERRATIONS}
    lenses = [
        Lens(f_number=1.0, pitch_um=10 * cutoff, defocus=defocus * factor, aberrations=aberrations, radius=10)
        for factor in np.linspace(1 - change, 1 + change, 5)
    ]
    return Chain(VaryingBlur(lenses, "tilt", rng.uniform(0, 360)), Downsample(2 if case == "sr" else 1))


def observe(scene: np.ndarray, case: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The truth and its observation by a new camera, in kelvin."""
    scene = scene[: len(scene) // 2 * 2, : scene.shape[1] // 2 * 2].astype(float)
    operator, netd = optics(case, rng), 0.03 * 5 ** rng.random()
    filters = rng.choice(
        [{}, {}, {"smoothing": rng.uniform(0.4, 0.6)}, {"sharpening": rng.uniform(0.1, 0.5)}]
    )
    noise = Noise(netd, [Stripes(*rng.uniform(0, (0.8, 0.4))), Firmware(rounding=0.01 / netd, **filters)])
    signal = refit(torch.from_numpy(protocol.to_signal(scene))[None, None], operator.margin - protocol.CUT)
    observed = protocol.to_kelvin(noise.corrupt(operator(signal), [rng])[0, 0].numpy())
    return scene[protocol.CUT : -protocol.CUT, protocol.CUT : -protocol.CUT], observed


def restorations(scenes: list[np.ndarray], case: str, cameras: int, **flags: float) -> Iterator[tuple]:
    rng = np.random.default_rng(CASES.index(case))
    for scene in scenes * cameras:
        truth, observed = observe(scene, case, rng)
        yield truth, observed, bpinn.restore(observed, unit="K", scale=len(truth) // len(observed), **flags)


def unknown_cameras(scenes: list[np.ndarray], page: Path) -> None:
    rows = []
    for case, sigma in [*((case, None) for case in CASES), *ROUGH_SIGMAS.items()]:
        truths, observed, results = zip(
            *restorations(scenes, case, CAMERAS_A_SCENE, psf_sigma=sigma), strict=True
        )
        figures = protocol.score(truths, observed, [(r.mean, r.lower, r.upper) for r in results])
        rows.append([case, f"`--psf-sigma {sigma}`" if sigma else "nothing", *cells(figures, *FIGURES)])
    write_table(page, "cameras", ["case", "given", *FIGURES], rows)


def real_pairs(folder: Path, page: Path) -> None:
    def fine_error(frame: np.ndarray, sharp: np.ndarray) -> float:
        return np.abs(frame - sharp - ndimage.gaussian_filter(frame - sharp, 4))[8:-8, 8:-8].mean()

    gains = {}
    for path in sorted(folder.glob("*.npy")):
        blurred, sharp = np.load(path).astype(float)
        restored = bpinn.restore(blurred, unit="counts").mean
        gains[path.stem] = 20 * np.log10(fine_error(blurred, sharp) / fine_error(restored, sharp))
    gains["mean"] = np.mean(list(gains.values()))
    write_table(page, "pairs", ["pair", *gains], [["gain", *(f"{gain:.2f}" for gain in gains.values())]])


def regions(scenes: list[np.ndarray], page: Path) -> None:
    rows, names = [], ["pixel", "3×3 mean", "8×8 mean", "24×24 mean", "difference", "peak"]
    for case in LENSES:
        frames = []
        for truth, observed, result in restorations(scenes, case, 1, draws=DRAWS):
            stack, scale = np.array([truth, result.mean, *result.draws]), len(truth) // len(observed)
            means = {side: _tiled(stack, side).mean((2, 4)) for side in (1, 3, 8, 24)}
            spots = np.array(hottest_pixels(observed, 20)) * scale
            peaks = [stack[:, max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4].max((1, 2)) for y, x in spots]
            frames.append(
                [_judged(values) for values in (*means.values(), np.diff(means[3]), np.transpose(peaks))]
            )
        rows.append([case, *(f"{held:.2f}, {ratio:.2f}" for held, ratio in np.mean(frames, 0))])
    write_table(page, "regions", ["case", *names], rows)


def hot_spots(scenes: list[np.ndarray], page: Path) -> None:
    """Discs on a grid over each scene, whose peaks `bpinn measure` gives."""
    rng, table = np.random.default_rng(0), {width: [width] for width in SPOT_WIDTHS}
    for case in ("sharp", "soft", "defocus"):
        found = {width: [] for width in SPOT_WIDTHS}
        for scene in scenes:
            spotted, spots = _with_spots(scene, rng)
            truth, observed = observe(spotted, case, rng)
            for (width, box), row in zip(spots, _measure(observed, [box for _, box in spots]), strict=True):
                true = truth[box].max()
                lower, upper = row["max_lower"], min(row["max_upper"], row["max"] + 100)
                errors = [abs(row[key] - true) for key in ("max_camera", "max")]
                found[width].append([*errors, lower <= true <= upper, upper - lower])
        for width, errors in found.items():
            table[width].append("{:.1f} → {:.1f} K, {:.2f} in {:.0f} K".format(*np.mean(errors, 0)))
    write_table(page, "hot spots", ["width, pixels", "sharp", "soft", "defocus"], table.values())


def _measure(observed: np.ndarray, boxes: list[tuple[slice, slice]]) -> list[dict]:
    places = {
        str(n): (x.start, y.start, x.stop - x.start, y.stop - y.start) for n, (y, x) in enumerate(boxes)
    }
    return bpinn.measure(observed, unit="K", boxes=places).rows


def _with_spots(scene: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, list]:
    scene, spots = scene.astype(float), []
    fine = (np.indices((17 * 8,) * 2) + 0.5) / 8 - 8.5
    for top in range(24, len(scene) - 40, SPOT_PITCH):
        for left in range(24, scene.shape[1] - 40, SPOT_PITCH):
            width = rng.choice(SPOT_WIDTHS)
            disc = np.hypot(*(fine - rng.uniform(-0.5, 0.5, (2, 1, 1)))) <= width / 2
            scene[top : top + 17, left : left + 17] += SPOT_KELVIN * _tiled(disc[None], 8).mean((2, 4))[0]
            y, x = top + 8 - protocol.CUT, left + 8 - protocol.CUT
            spots.append((width, np.s_[y - 6 : y + 7, x - 6 : x + 7]))
    return scene, spots


def _tiled(stack: np.ndarray, side: int) -> np.ndarray:
    count, rows, columns = stack.shape
    return stack[:, : rows // side * side, : columns // side * side].reshape(
        count, -1, side, columns // side, side
    )


def _judged(values: np.ndarray) -> tuple[float, float]:
    """Coverage, and the CRPS over the restored value's error. The rows are truth, restored and draws."""
    true, restored, *drawn = values.reshape(len(values), -1)
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
    crps = np.abs(drawn - true).mean() - np.abs(np.diff(drawn, axis=0)).mean() / 2
    return ((lower <= true) & (true <= upper)).mean(), crps / np.abs(restored - true).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=Path, help="a folder of sharp real frames; default: synthetic ones")
    parser.add_argument("--pairs", type=Path, help=".npy files that each hold a blurred and a sharp frame")
    parser.add_argument("--page", type=Path, default=ROOT / "outputs/results.md", help="the page to fill in")
    options = parser.parse_args()
    if options.pairs:
        real_pairs(options.pairs, options.page)
    scenes = sharp_frames(options.scenes)
    for section in (unknown_cameras, regions, hot_spots):
        section(scenes, options.page)


if __name__ == "__main__":
    main()
