import camera_files
import numpy as np
import pytest
from helpers import photograph, scene
from scipy import ndimage

from bpinn import read_frames, restore
from bpinn.physics.defects import dead_lines, find_spikes, unsteady_pixels
from bpinn.physics.saturation import plateau

OBSERVED = photograph(scene(64), sigma=1.0)


def noise(shape, level=0.05, seed=0):
    return np.random.default_rng(seed).normal(0, level, shape)


def defects_of(result):
    return sorted(map(tuple, result.record["defects"]["pixels"]))


@pytest.mark.parametrize(
    "pixels",
    [
        [(20, 30)],
        [(0, 0)],
        [(63, 17)],
        [(9, 9), (9, 10)],
        [(9, 9), (11, 10)],
        [(5, 5), (5, 6), (6, 5), (6, 6)],
    ],
)
@pytest.mark.parametrize("value", [2, 60000])
def test_dead_and_stuck_pixels_are_treated_as_missing(pixels, value):
    counts = np.rint(15750 + 50 * (OBSERVED - 300)).astype(np.uint16)
    clean = restore(counts)
    counts[tuple(np.transpose(pixels))] = value
    result = restore(counts)
    assert defects_of(result) == pixels
    assert f"{len(pixels)} dead, stuck or blinking pixel(s)" in " ".join(result.record["assumptions"])
    assert (np.abs(result.mean - clean.mean) < 3 * result.std).all()
    assert restore(counts, keep_defects=True).record["defects"]["count"] == 0


def test_a_faint_spike_is_a_defect_only_if_the_lens_would_have_spread_it():
    frame = 295 + noise((40, 40))
    frame[20, 20] += 0.65
    frame[[19, 21, 20, 20], [20, 20, 19, 21]] = 295.01
    spikes = find_spikes(frame)
    assert list(spikes.defective(0.0)) == []
    assert list(spikes.defective(0.5)) == [20 * 40 + 20]


@pytest.mark.parametrize("sigma", [0.42, 0.55, 1.0])
@pytest.mark.parametrize("height", [3, 40, -15])
def test_a_point_source_survives(sigma, height):
    spot = np.zeros((48, 48))
    spot[20, 25] = height
    frame = 22 + ndimage.gaussian_filter(spot, sigma) + noise(spot.shape)
    result = restore(frame, unit="C")
    assert defects_of(result) == []
    assert (result.mean[20, 25] - 22) / (frame[20, 25] - 22) > 0.85
    assert abs(result.mean[20, 25] - 22) > abs(frame[20, 25] - 22) - 0.25


def test_a_dead_line():
    frame = OBSERVED.copy()
    frame[:, 12], frame[40:42] = 273.15, 273.15
    np.testing.assert_array_equal(dead_lines(frame), frame == 273.15)
    assert not dead_lines(np.pad(OBSERVED, 5, constant_values=273.15)).any()
    assert restore(frame).mean.min() > OBSERVED.min() - 10


def test_a_sequence_shows_pixels_that_stick_or_blink():
    pages = OBSERVED + noise((10, 64, 64))
    pages[:, 10, 12] = OBSERVED[10, 12]
    pages[::3, 30, 31] += 1.5
    lamp = np.zeros((64, 64))
    lamp[50, 50] = 8
    pages[::2] += ndimage.gaussian_filter(lamp, 0.5)
    assert np.argwhere(unsteady_pixels(pages)).tolist() == [[10, 12], [30, 31]]
    assert not unsteady_pixels(np.rint(OBSERVED + noise((10, 64, 64), 0.3))).any()
    assert {(10, 12), (30, 31)} <= set(defects_of(restore(pages)))


def test_sharp_real_scenes_have_next_to_no_defects(samples):
    found = [len(find_spikes(np.load(path)).defective()) for path in (samples / "scenes").glob("*.npy")]
    assert np.median(found) == 0
    assert max(found) <= 5


@pytest.mark.parametrize("scale", [1, 2])
def test_a_clipped_target_is_a_bound_and_does_not_ring(scale):
    rows, columns = np.indices((60, 80))
    truth = np.where(np.hypot(rows - 30, columns - 40) < 8, 595.0, 295.0)
    frame = np.minimum(photograph(truth, sigma=1.2) - 273.15, 150).round(2)
    result, truth = restore(frame, unit="C", scale=scale), np.kron(truth - 273.15, np.ones((scale, scale)))
    centre = 30 * scale, 40 * scale
    assert (result.lower[centre], result.upper[centre]) == pytest.approx((150, np.inf), abs=0.01)
    assert np.isinf(result.upper).sum() == (frame == 150).sum() * scale**2 == np.isinf(result.std).sum()
    assert result.mean.min() > 21
    near = ndimage.binary_dilation(truth > 100, iterations=6 * scale)
    assert ((result.lower <= truth) & (truth <= result.upper))[near].mean() > 0.9
    assert "saturated at 150 °C" in " ".join(result.record["warnings"])


def test_a_sky_clipped_at_the_cold_end():
    frame = np.maximum(OBSERVED - 273.15 - np.linspace(90, 0, 64)[:, None], -40)
    result = restore(frame, unit="C")
    assert np.isneginf(result.lower[frame == -40]).all()
    assert result.upper[0, 30] == pytest.approx(-40, abs=0.01)
    assert np.isfinite(result.upper).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("step", [0.01, 0.1, 0.25])
def test_rounding_alone_makes_no_plateau(seed, step):
    frame = (photograph(scene(64, seed), sigma=2.0, seed=seed) / step).round() * step
    assert [plateau(frame, sign, counts=False) for sign in (1, -1)] == [None, None]


def test_a_flir_file_is_saturated_at_both_ends_of_its_stored_range(tmp_path):
    ends = np.rint(
        0.9 * camera_files.black_body(np.array([265.0, 295.0])) + 0.1 * camera_files.black_body(295.0)
    )
    (tmp_path / "a.fff").write_bytes(camera_files.fff(raw_range=ends.astype(int)))
    assert read_frames(tmp_path / "a.fff")[0].limits == pytest.approx((265, 295), abs=0.02)
    result = restore(tmp_path / "a.fff")
    clear = np.abs(np.abs(camera_files.KELVIN - 280) - 15) > 0.03
    np.testing.assert_array_equal(np.isinf(result.upper)[clear], (camera_files.KELVIN > 295)[clear])
    np.testing.assert_array_equal(np.isinf(result.lower)[clear], (camera_files.KELVIN < 265)[clear])


def test_real_files_are_saturated_only_where_they_are(samples):
    from bpinn import load_model
    from bpinn.inference.estimating.signal import Signal, response_for

    saturated = {}
    for path in (*samples.glob("*/flir_*.jpg"), *samples.glob("*/*.fff")):
        frame = read_frames(path)[0]
        if found := Signal.of(frame, response_for(load_model(), frame)[0], None).saturations:
            saturated[path.name] = [end.sign for end in found]
    # The B60 looks at a sky below its range. The Vue Pro stores its frame's extremes as the range.
    assert saturated.pop("flir_saturated.fff", [1]) == [1]
    assert saturated == {"flir_b60.jpg": [-1]}
