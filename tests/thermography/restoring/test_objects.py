"""Frames, results and measurements fit together in Python."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from helpers import photograph, scene

import bpinn

FRAMES = np.array([photograph(scene(48), seed=seed) for seed in range(2)], "f4") - 273.15


@pytest.fixture
def path(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES)
    return tmp_path / "a.tif"


def test_restore_takes_frames_and_keeps_the_observation(path):
    frames, of_file = bpinn.read_frames(path), bpinn.restore(path, scale=2)
    np.testing.assert_array_equal(np.asarray(frames)[1], frames[1].values)
    np.testing.assert_array_equal(bpinn.restore(frames, scale=2), of_file.mean)
    np.testing.assert_allclose(of_file.observation, FRAMES, atol=1e-4)
    assert (
        bpinn.restore(frames[1], out=path.parent / "out").unit == "C" and (path.parent / "out/a.png").exists()
    )
    with pytest.raises(bpinn.InputError, match="give emissivity to read_frames"):
        bpinn.restore(frames, emissivity=0.9)


def test_a_result_is_measured_as_it_was_restored():
    frames, boxes, options = FRAMES.copy(), {"a": (5, 5, 9, 9)}, {"scale": 2, "seed": 4, "burst": True}
    result = bpinn.restore(frames, **options)
    frames += 5
    assert bpinn.measure(result, boxes=boxes).rows == bpinn.measure(FRAMES, boxes=boxes, **options).rows
    with pytest.raises(bpinn.InputError, match="give scale to restore"):
        bpinn.measure(result, scale=1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).upper, result.upper)


def test_a_result_shows_itself():
    result = bpinn.restore(FRAMES)
    np.testing.assert_array_equal(result.plot(1).axes[1].images[0].get_array(), result.mean[1])
    assert result._repr_png_().startswith(b"\x89PNG") and "shape (2, 48, 48)" in repr(result)


@pytest.mark.parametrize("function", [bpinn.restore, bpinn.measure])
def test_warnings_reach_the_callers_line(function):
    with pytest.warns(bpinn.ResultWarning, match="given PSF") as caught:
        function(FRAMES[0], psf_sigma=6)
    assert caught[0].filename == __file__


def test_the_api_is_listed_and_leaves_the_allocator_alone():
    code = "import bpinn, numpy; [getattr(bpinn, name) for name in dir(bpinn) if 'Module' not in name]; "
    code += "bpinn.restore(numpy.random.default_rng(0).normal(20, 1, (32, 32))); "
    code += "from bpinn.allocator import keep_freed_memory as keep; assert not keep.cache_info().misses"
    subprocess.run([sys.executable, "-c", code], check=True)
