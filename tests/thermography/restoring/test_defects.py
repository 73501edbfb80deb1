import itertools

import camera_files
import numpy as np
import pytest
from helpers import photograph, scene, shortfall
from scipy import ndimage

from bpinn import measure, read_frames, restore
from bpinn.physics import Planck
from bpinn.thermography.cameras.saturation import plateau
from bpinn.thermography.cameras.spikes import dead_lines, find_spikes, unsteady_pixels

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


@pytest.mark.parametrize(
    ("height", "sigma"),
    [
        *itertools.product((3, 40), (0.42, 0.55, 1.0)),
        *(pytest.param(-15, sigma, marks=shortfall("it loses up to 3 K")) for sigma in (0.42, 0.55)),
        (-15, 1.0),
    ],
)
def test_a_point_source_survives(sigma, height):
    spot = np.zeros((48, 48))
    spot[20, 25] = height
    frame = 22 + ndimage.gaussian_filter(spot, sigma) + noise(spot.shape)
    result = restore(frame, unit="C")
    assert defects_of(result) == []
    assert (result.mean[20, 25] - 22) / (frame[20, 25] - 22) > 0.85
    assert abs(result.mean[20, 25] - 22) > abs(frame[20, 25] - 22) - 0.25


@pytest.mark.parametrize("sigma", [0.0, 0.33, 1.5])
@pytest.mark.parametrize("height", [23, -15])
def test_a_spike_in_one_frame_may_be_a_spot_or_a_bad_pixel(sigma, height):
    truth = np.full((64, 80), 22.0)
    truth[8:20, 8:40] = 30
    frame = ndimage.gaussian_filter(truth, sigma) + noise(truth.shape)
    frame[40, 50] += height
    result, (row,) = restore(frame, unit="C"), measure(frame, unit="C", boxes={"a": (47, 37, 7, 7)}).rows
    both, name = sorted([22, frame[40, 50]]), "max" if height > 0 else "min"
    for lower, upper in (
        (result.lower[40, 50], result.upper[40, 50]),
        (row[f"{name}_lower"], row[f"{name}_upper"]),
    ):
        assert lower <= both[0] + 0.3 and both[1] - 0.3 <= upper and upper - lower < 1.7 * abs(height)
    assert row[f"{name}_camera"] == pytest.approx(frame[40, 50], abs=1e-3)
    assert "may be bad pixels or tiny spots" in row["notes"]
    assert result.record["suspects"]["pixels"] == [[40, 50]]
    assert (result.upper - result.lower)[37, 47] < 1


def test_many_spikes_in_one_region_may_all_be_bad_pixels():
    frame = 22 + noise((64, 64))
    frame[8:56:8, 8:56:8] += 20
    (row,) = measure(frame, unit="C", boxes={"all": (0, 0, 64, 64)}).rows
    assert row["max_lower"] < 23 and row["max_upper"] > 42


def test_only_a_recording_or_an_impossible_value_settles_a_spike():
    def suspects(frames):
        record = restore(frames).record
        assert [30, 30] in record["defects"]["pixels"]
        return record["suspects"]["count"]

    wide, spike = ndimage.gaussian_filter(scene(96), 1.5), 80 * (np.indices((64, 64)) == 30).all(0)
    still = wide[:64, :64] + noise((8, 64, 64)) + spike
    panning = np.array([wide[:64, 4 * n : 4 * n + 64] for n in range(8)]) + noise((8, 64, 64)) + spike
    stuck, counts = np.where(spike, 400, still), np.where(spike, 0, 50 * still[0]).astype(np.uint16)
    assert [suspects(frames) for frames in (still, panning, stuck, counts)] == [1, 0, 0, 0]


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
    assert result.mean.min() > 17
    near = ndimage.binary_dilation(truth > 100, iterations=6 * scale)
    assert ((result.lower <= truth) & (truth <= result.upper))[near].mean() > 0.87
    assert "saturated at 150 °C" in " ".join(result.record["warnings"])


def test_saturation_does_not_hang_on_the_last_bit_of_plancks_law(monkeypatch):
    """torch may round the same call in two ways."""
    exact, calls = Planck.signal, itertools.count()
    monkeypatch.setattr(Planck, "signal", lambda self, kelvin: exact(self, kelvin) * (1 + 2e-7 * next(calls)))
    frame = np.minimum(OBSERVED, np.quantile(OBSERVED, 0.97))
    assert restore(frame, unit="K").record["saturated_pixels"] == (frame == frame.max()).sum()


@pytest.mark.parametrize("scale", [1, 2])
def test_a_clipped_sky_is_a_bound_and_stays_where_it_read(scale):
    truth = np.where(np.indices((60, 80))[0] < 25, 190.0, 280 + (scene(80)[:60] - 300) / 2)
    frame = np.maximum(photograph(truth, sigma=1.2) - 273.15, -60).round(2)
    result = restore(frame, unit="C", scale=scale)
    assert (result.lower[5, 5], result.mean[5, 5], result.upper[5, 5]) == pytest.approx(
        (-np.inf, -60, -60), abs=0.01
    )
    assert result.mean.min() > truth.min() - 273.15 - 15


@pytest.mark.parametrize("is_flat", [True, False])
def test_a_saturated_glow_does_not_drag_its_region_down(tmp_path, is_flat):
    """Some cameras go on reading beyond their range."""
    kelvin = 298 + 200 * np.exp(-np.hypot(np.hypot(*np.ogrid[-30:34, -40:40]), 2) / 7)
    kelvin = ndimage.gaussian_filter(kelvin, 0.7) + noise(kelvin.shape, 0.1)
    counts = 0.9 * camera_files.black_body(np.array([250.0, 400.0])) + 0.1 * camera_files.black_body(295.0)
    content = camera_files.fff(
        kelvin=np.minimum(kelvin, 400.1) if is_flat else kelvin, raw_range=np.rint(counts).astype(int)
    )
    (tmp_path / "a.fff").write_bytes(content)
    for row in measure(
        tmp_path / "a.fff", out_unit="K", boxes={"in": (39, 29, 3, 3), "round": (33, 23, 15, 15)}
    ).rows:
        assert row["mean"] > row["mean_camera"] - 5 and row["max"] >= row["max_camera"] - 0.01
        assert row["min_camera"] - 20 < row["min_lower"] or row["min_lower"] == pytest.approx(400, abs=0.05)
        assert 399.95 < row["max_lower"] < kelvin.max() and row["max_upper"] == np.inf


@pytest.mark.parametrize(("top", "pixels", "limit"), [(4095, 1, None), (4095, 3, 4095), (65535, 1, 65535)])
def test_one_pixel_at_a_lesser_full_scale_is_chance(top, pixels, limit):
    frame = np.rint(top - 500 + noise((20, 20), 30))
    frame[5, 5 : 5 + pixels] = top
    assert plateau(frame, 1, counts=True) == limit


def test_a_recording_shows_its_limit_for_a_frame_that_barely_reaches_it():
    glow = np.exp(-np.hypot(*np.ogrid[-20:20, -20:20]) / 4)
    frames = np.minimum([20 + peak * glow + noise(glow.shape) for peak in (300, 140)], 150)
    assert np.isinf(restore(frames, unit="C").upper[1]).sum() == (frames[1] == 150).sum() == 1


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
    from bpinn.thermography.cameras.signal import Signal

    saturated = {}
    for path in (*samples.glob("*/flir_*.jpg"), *samples.glob("*/*.fff")):
        frame = read_frames(path)[0]
        if found := Signal.of(frame, load_model(), None).saturations:
            saturated[path.name] = [end.sign for end in found]
    # The B60 looks at a sky below its range. The Vue Pro stores its frame's extremes as the range.
    assert saturated.pop("flir_saturated.fff", [1]) == [1]
    assert saturated == {"flir_b60.jpg": [-1]}
