import io

import numpy as np
import pytest
from helpers import ordinary_things, scene
from PIL import Image
from scipy import ndimage

from bpinn import read_frames
from bpinn.thermography.cameras.resampling import is_interpolated


def shot(side, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.08, (side, side))
    return (ndimage.gaussian_filter(scene(side, seed), 0.6) + noise).astype("f4")


@pytest.mark.parametrize("factor", [2, 2.5, 3, 4, 6])
@pytest.mark.parametrize("method", ["BILINEAR", "BICUBIC"])
def test_a_frame_that_pillow_enlarged_is_told(factor, method):
    picture = Image.fromarray(shot(48)).resize((int(48 * factor),) * 2, Image.Resampling[method])
    assert is_interpolated(np.asarray(picture)[3:, 1:].round(2))


@pytest.mark.parametrize("order", [1, 3])
def test_and_one_whose_corners_scipy_kept_in_place(order):
    assert is_interpolated(ndimage.zoom(shot(64), 3, order=order))


def test_a_sensors_own_pixels_are_not_taken_for_enlarged_ones():
    frames = [shot(side, seed) for side in (24, 40, 96) for seed in range(4)]
    frames += [frame.round() for frame in frames] + [np.zeros((64, 64), "f4")]
    frames += [ordinary_things(kind)[1] for kind in ("cells", "studs", "compressed")]
    down, across = np.indices((96, 96))
    frames += [shot(96) + 20 * ((down % period < 2) & (across % period < 2)) for period in (3, 4, 5)]
    for quality in (20, 50, 90):
        Image.fromarray((4 * (shot(96) - 280)).astype("u1")).save(
            stored := io.BytesIO(), "JPEG", quality=quality
        )
        frames.append(np.asarray(Image.open(stored), "f4"))
    assert [number for number, frame in enumerate(frames) if is_interpolated(frame)] == []


def test_only_two_real_frames_show_an_interpolations_ripple(samples):
    paths = [*(samples / "blurred").iterdir(), *(samples / "scenes").iterdir()]
    found = [path.name for path in paths if is_interpolated(read_frames(path, frames=1)[0].values)]
    assert found == ["flir_one_enlarged.npy", "read_thermal_flir_example.npy"]
