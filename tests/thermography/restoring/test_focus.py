"""The shipped model, where the softness may be the scene's or the camera's."""

import numpy as np
import pytest
from helpers import FORMAT_4, coverage, ordinary_things, photograph, rmse, scene, shortfall, through_a_lens
from scipy import ndimage, signal

from bpinn import InputError, measure, restore

DOWN, ACROSS = (np.indices((384, 512)) + 0.5) / 4
RADIUS = np.hypot(DOWN - 45, ACROSS - 60)
#: Kelvin above the wall, on a grid four times as fine as the sensor's.
SUBJECTS = {
    "a laser's spot": lambda rng: 38 * np.exp(-0.5 * (RADIUS / rng.uniform(2, 6)) ** 2),
    "a plain bar": lambda rng: 65.0 * (abs(ACROSS - 60 - rng.uniform(0, 0.2) * (DOWN - 48)) < 4.5),
    "a pipe": lambda rng: 50 * (1 - ((DOWN - 40 - 0.1 * ACROSS) / rng.uniform(5, 12)) ** 2).clip(0) ** 0.4,
    "a chip under a lid": lambda rng: ndimage.gaussian_filter(
        30.0 * (abs(DOWN - 45) < 9) * (abs(ACROSS - 60) < 14), rng.uniform(8, 16)
    ),
    "a damp wall": lambda rng: ndimage.gaussian_filter(
        -3.0 * (ndimage.gaussian_filter(rng.normal(size=DOWN.shape), 40) > 0.003), 12
    ),
    "a plume": lambda rng: 120 * ndimage.gaussian_filter(rng.normal(size=DOWN.shape), 12),
}


@pytest.mark.parametrize("subject", SUBJECTS)
def test_a_subject_in_focus_is_not_harmed_and_its_extremes_hold(subject):
    errors = []
    for seed in range(3):
        truth, frame = through_a_lens(295 + SUBJECTS[subject](np.random.default_rng(seed)), 0.4, seed=seed)
        result, leeway = restore(frame, unit="K"), 0.1 + 0.02 * np.ptp(truth)
        errors.append(rmse(result.mean, truth) / rmse(frame, truth))
        (row,) = measure(result, boxes={"all": (0, 0, 128, 96)}).rows
        assert row["max_lower"] - leeway < truth.max() < row["max_upper"] + leeway
        assert row["max"] < truth.max() + 3 * leeway and row["min"] > truth.min() - 3 * leeway
    assert np.mean(errors) < 1


@pytest.mark.parametrize("radius", [8, 12, 16])
def test_far_out_of_focus_the_interval_holds_or_the_row_says_so(radius):
    truth = np.full((160, 200), 288.0)
    truth[20:140, 30:36], truth[50:66, 100:116] = 298, 363
    disc = np.hypot(*(np.indices((2 * radius + 1,) * 2) - radius)) <= radius
    blurred = signal.fftconvolve(np.pad(truth, radius, "edge"), disc / disc.sum(), "valid")
    (row,) = measure(photograph(blurred, 0.5, 0.05), unit="K", boxes={"a": (90, 40, 36, 36)}).rows
    assert row["max_upper"] >= 363 or "out of focus" in row["notes"]


def test_the_focus_is_a_prior_and_auto_covers_both():
    truths = [scene(128, seed) for seed in range(3)]
    for sigma, right, wrong in ((1.8, "blurred", "sharp"), (0, "sharp", "blurred")):
        results = {
            focus: [restore(photograph(truth, sigma), unit="K", focus=focus) for truth in truths]
            for focus in ("auto", right, wrong)
        }
        # Medians, since one scene has 1 K of grain, which no frame can tell from noise.
        errors = {
            focus: np.median([rmse(one.mean, truth) for one, truth in zip(own, truths, strict=True)])
            for focus, own in results.items()
        }
        assert errors[right] < 0.8 * errors[wrong] and errors["auto"] < errors[wrong]
        assert np.median(list(map(coverage, results["auto"], truths))) > 0.85


def test_one_line_names_the_flag_if_it_looks_blurred(cli, tmp_path):
    truth = np.full((96, 96), 293.0)
    truth[20:50, 30:70], truth[60:80, 10:40] = 310, 302
    for sigma, flags, lines in ((2.0, [], 1), (2.0, ["--focus=blurred"], 0), (0.5, [], 0)):
        np.save(tmp_path / "a.npy", photograph(truth, sigma))
        printed = cli("restore", tmp_path / "a.npy", *flags, "--out", tmp_path / "out", "--overwrite")[1]
        assert printed.count("--focus blurred") == lines


def test_a_model_that_cannot_be_told_says_so():
    with pytest.raises(InputError, match="focus"):
        restore(photograph(scene(32)), FORMAT_4 / "model.safetensors", focus="sharp")


@pytest.mark.parametrize(
    "kind", ["cells", "turned cells", "studs", "waves", "wires", "noisier side", "compressed", "enlarged"]
)
def test_it_knows_ordinary_things(kind):
    truth, frame = ordinary_things(kind)
    result = restore(frame, unit="K")
    assert rmse(result.mean, truth) < 1.15 * rmse(frame, truth) and coverage(result, truth) > 0.8


def regular(kind, period, sigma):
    down, across = (np.indices((480, 640)) + 0.5) / 4
    down, across = 0.94 * down - 0.34 * across, 0.94 * across + 0.34 * down
    lines = {"wires": across % period < 0.8, "mesh": (across % period < 1) | (down % period < 1)}
    fine = 300 + 20.0 * (lines | {"one edge": across > 90, "one pipe": abs(across - 90) < 10})[kind]
    truth, frame = (
        ndimage.gaussian_filter(fine, 4 * s).reshape(120, 4, 160, 4).mean((1, 3)) for s in (0, sigma)
    )
    return truth, frame + np.random.default_rng(0).normal(0, 0.05, frame.shape)


@pytest.mark.parametrize(
    ("kind", "period", "sigma"),
    [
        ("wires", 14, 1.3),
        *(
            pytest.param(*case, marks=shortfall("it passes for a soft pattern, and is covered to about 0.5"))
            for case in [("wires", 8, 1.3), ("wires", 16, 2), ("mesh", 15, 1.6)]
        ),
    ],
)
def test_a_regular_pattern_out_of_focus_is_covered(kind, period, sigma):
    truth, frame = regular(kind, period, sigma)
    blind, given = restore(frame, unit="K"), restore(frame, unit="K", psf_sigma=sigma)
    assert coverage(blind, truth) > 0.6 and rmse(given.mean, truth) < rmse(frame, truth)


@pytest.mark.parametrize(("width", "contrast"), [(1.5, 3), (3, 0.5), (3, 5), (5, 2)])
def test_blotches_with_no_edge_are_not_sharpened_on_a_guess(width, contrast):
    rng = np.random.default_rng(0)
    plume = ndimage.gaussian_filter(rng.standard_normal((120, 160)), width)
    truth = 300 + contrast * plume / plume.std()
    frame = ndimage.gaussian_filter(truth, 0.6) + rng.normal(0, 0.05, truth.shape)
    result = restore(frame, unit="K")
    assert rmse(result.mean, truth) < 1.05 * rmse(frame, truth) and coverage(result, truth) > 0.9


@pytest.mark.parametrize(("kind", "sigma"), [("mesh", 0.6), ("one pipe", 1.3)])
def test_a_pattern_that_shows_its_blur_is_sharpened(kind, sigma):
    truth, frame = regular(kind, 12, sigma)
    assert rmse(restore(frame, unit="K").mean, truth) < rmse(frame, truth)


def test_one_soft_edge_may_be_the_scenes_own_until_the_user_says_otherwise():
    truth, frame = regular("one edge", 12, 2)
    auto, told = (restore(frame, unit="K", focus=focus) for focus in ("auto", "blurred"))
    assert rmse(auto.mean, truth) < 1.02 * rmse(frame, truth) and coverage(auto, truth) > 0.9
    assert rmse(told.mean, truth) < 0.95 * rmse(frame, truth)
    assert auto.record["failed_check"] == told.record["failed_check"] == []


@shortfall("it fails the check, and reads as the camera does")
def test_one_round_part_out_of_focus_is_no_blotch():
    down, across = np.indices((60, 80))
    truth = 295 + 20.0 * (np.hypot(down - 30, across - 40) < 10)
    result = restore(frame := photograph(truth, sigma=2.5), unit="K")
    assert result.record["warnings"] == [] and rmse(result.mean, truth) < rmse(frame, truth)
