"""A hand-held burst of 640×512, beside plain shift-and-add. Run it on an idle machine."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import protocol
import tifffile
from common import BPINN, ROOT, cost_of, median_seconds, write_table
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import bpinn
from bpinn.data.scenes import synthetic_scene

LENS_SIGMA, NOISE_KELVIN, SHAKE, RIM = 0.8, 0.06, 1.0, 32  # lengths are in pixels of the result


def hand_held(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The truth, a mosaic of scenes that no model has seen, and its frames."""
    rng = np.random.default_rng(2**40)
    scenes = np.array([synthetic_scene(256, rng) for _ in range(20)]).reshape(4, 5, 256, 256)
    truth = np.block([[300 + 4 * (one - one.mean()) / one.std() for one in row] for row in scenes])
    spectrum = np.fft.rfft2(ndimage.gaussian_filter(protocol.to_signal(truth), LENS_SIGMA))
    steps, frames = rng.normal(0, SHAKE, (count, 2)), []
    for shift in steps.cumsum(0) - steps[0]:
        light = np.fft.irfft2(ndimage.fourier_shift(spectrum, shift, truth.shape[1]))
        frames.append(rng.normal(light.reshape(512, 2, 640, 2).mean((1, 3)), NOISE_KELVIN))
    return truth, protocol.to_kelvin(np.array(frames)).astype(np.float32)


def shift_and_add(frames: np.ndarray) -> np.ndarray:
    """Each frame is enlarged by cubic splines, and moved back by the shift that correlation finds."""
    total = 0
    for frame in frames:
        shift = phase_cross_correlation(frames[0], frame, upsample_factor=20, normalization=None)[0]
        shape = 2 * np.array(frame.shape)
        total += ndimage.affine_transform(frame, [0.5, 0.5], -0.25 - shift, shape, mode="reflect")
    return total / len(frames)


def restored(frames: np.ndarray) -> np.ndarray:
    return bpinn.restore(frames, unit="K", scale=2, burst=frames.ndim == 3).mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--page", type=Path, default=ROOT / "outputs/benchmark.md", help="the page to fill in"
    )
    truth, frames = hand_held(24)

    def error_db(image: np.ndarray) -> float:
        return 10 * np.log10(np.mean(np.square(image - truth)[RIM:-RIM, RIM:-RIM]))

    rows, start = [], error_db(protocol.enlarge(frames[0], 2))
    for name, method, count in (
        ("shift-and-add", shift_and_add, 16),
        *(("bpinn", restored, count) for count in (1, 8, 16, 24)),
    ):
        action = partial(method, frames[:count].squeeze())
        rows.append(
            [name, count, f"{start - error_db(action()):.2f}", f"{median_seconds(action, 1):.1f}", ""]
        )
    with tempfile.TemporaryDirectory() as scratch:
        tifffile.imwrite(path := Path(scratch, "burst.tif"), frames[:16])
        cost = cost_of(BPINN, "restore", path, "--burst", "--scale", 2, "--out", Path(scratch, "out"))
    rows.append(["the command, cold", 16, "", f"{cost['seconds']:.1f}", f"{cost['gigabytes']:.2f}"])
    write_table(parser.parse_args().page, "bursts", ["method", "frames", "gain, dB", "seconds", "GB"], rows)


if __name__ == "__main__":
    main()
