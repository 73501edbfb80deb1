import imagecodecs
import numpy as np
import pytest
import tifffile
from helpers import coverage, hand_held, interval_score, read_json, rmse, scene, train, tremor
from scipy import ndimage

import bpinn

TRUTH = scene(112, 5) + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 2, (112, 112)), 1)
FRAMES = hand_held(TRUTH, tremor(10))


def restore(source, **options):
    return bpinn.restore(source, unit="K", **options)


def score(result, truth, where=...):
    return interval_score(result.lower, result.upper, truth)[where].mean()


@pytest.mark.parametrize("options", [{}, {"psf_sigma": 0.35}])
def test_a_hand_held_burst_beats_its_first_frame_with_intervals_that_hold(options):
    one, burst = restore(FRAMES[0], scale=2, **options), restore(FRAMES, scale=2, burst=True, **options)
    assert rmse(burst.mean, TRUTH) < 0.85 * rmse(one.mean, TRUTH)
    assert score(burst, TRUTH) < score(one, TRUTH) and coverage(burst, TRUTH) > 0.85
    shifts = [row["shift"][::-1] for row in burst.record["burst"]["frames"]]
    np.testing.assert_allclose(shifts, tremor(10) / 2, atol=0.05)


def test_a_burst_leaves_a_soft_subject_soft():
    errors, inner = [], np.s_[10:-10, 10:-10]
    for rng in map(np.random.default_rng, range(4)):
        plume = 295 + 60 * ndimage.gaussian_filter(rng.normal(size=(160, 160)), 6)
        frames = hand_held(plume, tremor(10))
        results = restore(frames[0], scale=2), restore(frames, scale=2, burst=True)
        errors.append([rmse(result.mean[inner], plume[inner]) for result in results])
    one, burst = np.mean(errors, 0)
    assert burst < one


@pytest.mark.parametrize("scale", [1, 3, 4])
def test_other_scales_lie_on_the_same_frame(scale):
    result = restore(FRAMES[:, :40, :40], scale=scale, burst=True, draws=2)
    assert result.draws.shape == (2, 40 * scale, 40 * scale)
    truth = TRUTH[:80, :80].reshape(40, 2, 40, 2).mean((1, 3))
    assert rmse(result.mean.reshape(40, scale, 40, scale).mean((1, 3)), truth) < rmse(
        FRAMES[0, :40, :40], truth
    )


def test_what_passes_or_warms_leaves_no_ghost_and_keeps_its_interval():
    down, across = np.indices(TRUTH.shape)
    part = np.hypot(down - 85, across - 80) < 6
    states = np.array(
        [np.where(np.hypot(down - 35, across - 20 - 7 * n) < 8, 312, TRUTH + n * part) for n in range(10)]
    )
    frames, changed = hand_held(states, tremor(10)), np.ptp(states, axis=0) > 0.1
    one, burst = restore(frames[0], scale=2), restore(frames, scale=2, burst=True)
    assert rmse(burst.mean[changed], states[0][changed]) < 1.02 * rmse(one.mean[changed], states[0][changed])
    assert abs((burst.mean - states[0])[part].mean()) < 0.15 and coverage(burst, states[0], changed) > 0.8
    assert np.median((burst.std / one.std)[part]) > 0.95


def test_a_burst_adds_no_checkerboard():
    frames = hand_held(ndimage.gaussian_filter(TRUTH, 1.5), tremor(10), noise=0.2)
    one, burst = restore(frames[0], scale=2), restore(frames, scale=2, burst=True)
    finest = [np.diff(np.diff(result.mean, 4, 0), 4, 1).std() for result in (one, burst)]
    assert finest[1] < 2 * finest[0]


def test_more_real_frames_are_not_worth_less(samples):
    path = samples / "blurred/lepton_hedgehog_burst.tif"
    few, many = (bpinn.restore(path, burst=True, frames=n).record["burst"]["worth"] for n in ("1-5", "1-16"))
    assert many >= 0.9 * few


def test_a_sharp_regular_pattern_is_not_taken_for_a_soft_one_on_the_finer_grid():
    rng, (down, across) = np.random.default_rng(0), (np.indices((520, 680)) + 0.5) / 4
    wall = 300 + 20 * ndimage.gaussian_filter(rng.normal(size=down.shape), 20)
    cells = wall - 4.0 * ((down % 11 < 1.5) | (across % 11 < 1.5))

    def seen(image, top, left):
        return image[top : top + 480, left : left + 640].reshape(120, 4, 160, 4).mean((1, 3))

    blurred, truth = ndimage.gaussian_filter(cells, 2.4), seen(cells, 20, 20)
    frames = np.array([seen(blurred, *at) for at in [(20, 20), *rng.integers(14, 27, (9, 2))]])
    frames += rng.normal(0, 0.05, frames.shape)
    assert rmse(restore(frames, burst=True, reference=1).mean, truth) < rmse(restore(frames[0]).mean, truth)


def test_a_still_camera_with_repeats_and_a_jump_only_reduces_noise():
    frames = hand_held(TRUTH, np.zeros((8, 2)), scale=1, noise=0.3)
    frames[4:] += 1.5
    one, burst = restore(frames[0]), restore(frames.repeat(2, 0), burst=True)
    assert rmse(burst.mean, TRUTH) < 0.9 * rmse(one.mean, TRUTH)
    assert abs((burst.mean - TRUTH).mean()) < 0.03
    assert "only reduced noise" in " ".join(burst.record["assumptions"])
    assert [row["use"] for row in burst.record["burst"]["frames"]][:4] == [
        "reference",
        "repeated",
        "used",
        "repeated",
    ]
    assert 6 < burst.record["burst"]["worth"] <= 8


@pytest.mark.parametrize("frames", [FRAMES[0], FRAMES[[0, 0, 0]], FRAMES[:3, :8, :8]])
def test_with_nothing_to_fuse_it_warns(frames):
    result = restore(frames, burst=True)
    assert result.mean.shape == frames.shape[-2:] and "no second frame" in " ".join(result.record["warnings"])


def test_gaps_and_saturation_keep_their_meaning():
    frames = np.minimum(FRAMES + 60 * (np.hypot(*np.ogrid[-40:16, -12:44]) < 5), limit := 340)
    frames[:, 20, 30] = frames[3, :5] = np.nan
    result = restore(frames, burst=True)
    assert np.isfinite(result.mean).all() and np.isinf(result.upper[frames[0] == limit]).all()


def test_a_sliding_window_gives_what_each_reference_does():
    frames = FRAMES[:5, :32, :32]
    sliding, middle = (
        restore(frames, burst=True, sliding=3),
        restore(frames, burst=True, frames="2-4", reference=3),
    )
    assert sliding.mean.shape == frames.shape and middle.record["frames"][0]["number"] == 3
    assert rmse(sliding.mean[2], middle.mean) < 0.2 * rmse(sliding.mean[1], middle.mean)


def test_files_make_one_burst_and_recordings_one_each(cli, tmp_path):
    for folder in ("shots", "films"):
        (tmp_path / folder).mkdir()
    for number, frame in enumerate(FRAMES[:4], 8):
        np.save(tmp_path / f"shots/{number}.npy", frame)
        np.save(tmp_path / f"films/{number % 2}.npy", FRAMES[:3])
    code, printed = cli(
        "restore", tmp_path / "shots", tmp_path / "films", "--burst", "--out", tmp_path / "out"
    )
    assert code == 0 and "4 of 4 frames used" in printed
    assert sorted(path.name for path in tmp_path.glob("out/*_mean.tif")) == [
        "0_mean.tif",
        "1_mean.tif",
        "8_mean.tif",
    ]
    files = read_json(tmp_path / "out/8.json")["burst"]["files"]
    assert files == [str(tmp_path / f"shots/{number}.npy") for number in range(8, 12)]
    np.testing.assert_allclose(restore(files, burst=True).mean, tifffile.imread(tmp_path / "out/8_mean.tif"))
    (row,) = bpinn.measure(files, boxes={"a": (9, 9, 8, 8)}, burst=True, reference=2).rows
    assert row["frame"] == 2 and row["mean_camera"] == pytest.approx(FRAMES[1, 9:17, 9:17].mean(), abs=1e-3)
    assert row["mean_lower"] < row["mean"] < row["mean_upper"]


@pytest.mark.parametrize(
    ("second", "flags", "message"),
    [
        (FRAMES[1, :50], [], "56 x 50 pixels"),
        (hand_held(scene(112, 6), [(0, 0)])[0], [], "another scene"),
        (FRAMES[1], ["--reference", 3], "1 to 2"),
        (FRAMES[1], ["--reference", 1, "--sliding", 2], "give no --reference"),
    ],
)
def test_what_is_no_burst_is_refused(cli, tmp_path, second, flags, message):
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for path, frame in zip(paths, (FRAMES[0], second), strict=True):
        np.save(path, frame)
    code, printed = cli("restore", *paths, "--burst", *flags, "--out", tmp_path / "out")
    assert code == 1 and message in printed and not (tmp_path / "out").exists()


def test_a_stranger_in_a_recording_is_named_and_left_out():
    frames = np.concatenate([FRAMES[:3], hand_held(scene(112, 6), [(0, 0)])])
    assert "frame(s) 4 show another scene" in " ".join(restore(frames, burst=True).record["warnings"])


def test_an_ultramax_shot_gives_its_further_frames_only_to_a_burst(tmp_path):
    from camera_files import black_body, flir_jpeg

    counts = np.rint(0.9 * black_body(FRAMES[:4]) + 0.1 * black_body(295.0)).astype(np.uint16)
    further = [bytes(imagecodecs.jpegls_encode(frame, level=2)) for frame in counts[1:]]
    (path := tmp_path / "shot.jpg").write_bytes(flir_jpeg(counts=counts[0], further=further))
    (frame,) = bpinn.read_frames(path, frames="all")
    assert "3 more frames" in " ".join(frame.assumptions)
    shifts = [row["shift"][::-1] for row in bpinn.restore(path, burst=True).record["burst"]["frames"]]
    np.testing.assert_allclose(shifts, tremor(10)[:4] / 2, atol=0.05)


def test_a_model_trained_for_bursts_takes_its_own_shifts_as_they_are(tmp_path):
    offsets = [[0, 0], [1, 0], [0, 1], [1, 1]]
    run = train(tmp_path / "run", "task=burst", f"task.operator.shifts.offsets={offsets}".replace(" ", ""))
    own, other = (restore(frames, model=run, burst=True) for frames in (hand_held(TRUTH, offsets), FRAMES))
    assert own.mean.shape == other.mean.shape == TRUTH.shape
    assert ["resampled" in " ".join(result.record["warnings"]) for result in (own, other)] == [False, True]
    with pytest.raises(bpinn.InputError, match="give --burst"):
        restore(FRAMES[0], model=run)


def test_a_model_of_one_camera_gets_a_calmer_frame(sr_run):
    assert "only reduced noise" in " ".join(restore(FRAMES, model=sr_run, burst=True).record["assumptions"])


def test_the_example_burst_is_sharper_than_its_first_frame(cli, tmp_path):
    assert cli("example", "--burst", "--out", tmp_path / "b.tif", "--truth", tmp_path / "t.tif")[0] == 0
    frames, truth = (
        tifffile.imread(tmp_path / "b.tif")[:, 60:, 80:],
        tifffile.imread(tmp_path / "t.tif")[120:, 160:],
    )
    one, burst = (
        bpinn.restore(part, unit="C", scale=2, burst=part.ndim == 3) for part in (frames[0], frames)
    )
    assert rmse(burst.mean, truth) < 0.8 * rmse(one.mean, truth)
