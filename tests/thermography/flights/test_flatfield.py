from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from helpers import coverage, read_json, rmse
from numpy.polynomial import legendre
from scipy import ndimage

import bpinn
from bpinn import Frame, InputError
from bpinn.files.metadata.tags import Metadata
from bpinn.physics import shading
from bpinn.physics.shading import TERMS, Shading
from bpinn.thermography.examples.flight import example_flight
from bpinn.thermography.flights import candidates

SHAPE = (96, 120)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def flight(lines=2, shots=6):
    found = list(example_flight(0, lines, shots, SHAPE))
    return (
        np.array([shot.truth for shot in found]),
        np.array([shot.frame for shot in found]),
        [s.metadata for s in found],
    )


def shots(images, tags=None):
    tags = tags or [Metadata()] * len(images)
    return [
        Frame(np.float32(x), file=f"{n}.tif", metadata=tag)
        for n, (x, tag) in enumerate(zip(images, tags, strict=True))
    ]


def corrected(images, tags=None, **options):
    found = bpinn.flatfield(frames := shots(images, tags), **options)
    return found, np.array([found.correct(frame).values for frame in frames])


def write(folder, images):
    Path(folder).mkdir()
    for number, image in enumerate(images):
        tifffile.imwrite(f"{folder}/{number}.tif", np.float32(image))


def test_a_shading_is_the_polynomial_and_has_the_variance_of_its_draws():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(TERMS, TERMS))
    offset, matrix = Shading(rng.normal(size=TERMS), root @ root.T), np.zeros((13, 13))
    matrix[shading.DOWN, shading.ACROSS] = offset.mean * np.sqrt(
        (2 * shading.DOWN + 1) * (2 * shading.ACROSS + 1)
    )
    np.testing.assert_allclose(
        offset.image((7, 9)), legendre.leggrid2d(shading.places(7), shading.places(9), matrix), atol=1e-3
    )
    terms = shading.grid_basis((7, 9))
    np.testing.assert_allclose(
        offset.variance((7, 9)).ravel(), np.diag(terms @ offset.covariance @ terms.T), rtol=1e-4
    )
    np.testing.assert_allclose(
        np.var([offset.error((7, 9), rng) for _ in range(2000)], 0), offset.variance((7, 9)), rtol=0.15
    )


def test_shading_and_drift_go_and_the_grounds_slope_and_the_level_stay():
    truths, frames, _ = flight()
    found, result = corrected(frames)
    assert rmse(frames, truths) > 0.6 and rmse(result, truths) < 0.12
    assert result.mean() == pytest.approx(frames.mean(), abs=0.01) and found.after < found.before / 10


def test_nothing_changes_where_nothing_is_wrong():
    frames = flight()[0] + np.random.default_rng(0).normal(0, 0.05, flight()[0].shape)
    assert rmse(corrected(frames)[1], frames) < 0.03


def test_it_works_in_the_signal_and_on_counts():
    truths, frames, _ = flight()
    hot = truths + 150 * (truths > np.quantile(truths, 0.9))
    light = 1 / np.expm1(1438.8 / hot) + (frames - truths) * 1.343e-4  # the slope at 300 K
    found, result = corrected(1438.8 / np.log1p(1 / light))
    is_matched = np.isfinite(found.drift)
    assert is_matched.sum() >= 11 and (result - hot)[is_matched][hot[is_matched] > 400].std() < 0.05
    found = bpinn.flatfield(40 * frames, unit="counts")
    assert found.unit == "counts" and rmse(found.drift / 40, (frames - truths).mean((1, 2))) < 0.1


def test_things_that_move_gaps_and_marks_on_the_sensor_do_no_harm():
    (truths, frames, _), rng = flight(), np.random.default_rng(0)
    things = np.zeros_like(frames)
    for image in things:
        top, left = rng.integers(70, size=2)
        image[top : top + 14, left : left + 20] = 25
    things[:, rng.integers(96, size=30), rng.integers(120, size=30)] = 8
    things[:, 40:44, 50:56] = np.nan
    assert np.nanstd(corrected(frames + things)[1] - things - truths) < 0.15


@pytest.mark.parametrize("texture", [0, 1])
def test_rows_of_like_modules_are_matched_by_their_own_marks_or_not_at_all(texture):
    rng, (down, across) = np.random.default_rng(0), np.indices((320, 320))
    ground = np.where((down % 30 < 20) & (across % 12 < 10), 305, 295) + down / 100
    ground = ndimage.gaussian_filter(ground, 0.6) + 7 * texture * ndimage.gaussian_filter(
        rng.normal(size=down.shape), 2
    )
    truths = np.array(
        [
            ndimage.rotate(ground[top : top + 160, left : left + 160], turn + rng.normal(), reshape=False)[
                32:128, 20:140
            ]
            for left, turn in ((0, 0), (55, 180))
            for top in range(0, 150, 31)
        ]
    )
    frames = truths + rng.normal(0, 0.05, truths.shape)
    if texture:
        assert rmse(corrected(frames)[1], frames) < 0.04
    else:
        with pytest.raises(InputError, match="too regular to match"):
            corrected(frames)


def test_a_single_line_says_how_to_fly_and_its_uncertainty_holds():
    truths, frames, _ = flight(1, 5)
    found, result = corrected(frames)
    stds = np.sqrt([found.shading_of(frame).variance(SHAPE) + 0.05**2 for frame in shots(frames)])
    assert (
        np.mean(np.abs(result - truths) < 1.645 * stds) > 0.85
        and "fly two or more lines" in found.warnings[0]
    )


@pytest.mark.parametrize("has_tags", [False, True])
def test_a_long_flight_matches_few_pairs_and_still_joins_its_lines(monkeypatch, has_tags):
    monkeypatch.setattr(candidates, "ALL_PAIRS_UP_TO", 4)
    monkeypatch.setattr(candidates, "OTHERS", 3)
    truths, frames, tags = flight(2, 10)
    found, result = corrected(frames, tags if has_tags else None)
    assert rmse(result, truths) < 0.12 and np.diff(found._overlaps[:, :2]).max() > 14


@pytest.mark.parametrize("modules", [0, 4])
def test_water_and_modules_are_bridged_and_a_strange_frame_is_left_as_it_is(modules):
    truths, frames, _ = (np.copy(part) for part in flight())
    ground = 285 + modules * (np.indices(SHAPE) % 14 < 11).all(0)
    frames[3], truths[3] = frames[3] - truths[3] + ground, ground
    strange = 290 + 9 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 2)
    found, result = corrected([*frames[:8], strange, *frames[8:]])
    np.testing.assert_array_equal(result[8], np.float32(strange))
    assert rmse(result[3], truths[3]) < 0.25 and np.isnan(found.drift[8])
    assert "(8.tif), and were left" in found.warnings[0] and "(3.tif). They got" in found.warnings[1]
    assert found.shading_of(shots(result)[8]).variance(SHAPE).mean() > 0.3


def test_two_flights_without_tags_each_keep_their_level():
    frames = flight()[1]
    found, result = corrected([*frames[:6], *(frames[:6, :, ::-1] + 5)])
    assert "2 groups that share no ground" in found.warnings[0]
    assert result[6:].mean() - result[:6].mean() == pytest.approx(5, abs=0.02)


def test_what_is_not_one_flight_is_refused():
    _, frames, tags = flight()
    later = Metadata.of_shot(datetime(2026, 5, 4, 6) + timedelta(hours=2), "bpinn", "example")
    other = replace(tags[0], main=Metadata.of_shot(None, "Other", "core").main)
    still = frames[0] + np.random.default_rng(0).normal(0, 0.05, (4, *SHAPE))
    for arguments, named in (
        ((frames, [*tags[:-1], later]), "two flights: 11.tif was taken 120 minutes after 10.tif"),
        ((frames, [*tags[:-1], other]), "two cameras: 0.tif is from bpinn example .* Other core"),
        ((still,), "no two of its frames overlap, or the camera did not move"),
        ((frames[:1],), "no two of its frames overlap"),
    ):
        with pytest.raises(InputError, match=named):
            corrected(*arguments)


def test_a_known_spot_sets_the_level():
    truths, frames, _ = flight()
    smooth = ndimage.median_filter(truths[2], 3)
    found = bpinn.flatfield(frames + 3, known=(3, 60, 50, smooth[50, 60]), out="out")
    written = [tifffile.imread(f"out/array_{n + 1:05}.tif") for n in range(len(frames))]
    assert rmse(written, truths) < 0.15 and found.drift.mean() == pytest.approx(2.7, abs=0.4)


@pytest.mark.parametrize("clipped", [0, 0.01])
def test_pictures_that_were_each_stretched_are_refused_and_one_range_for_all_is_not(clipped):
    def pictures(axes):
        low, high = np.quantile(frames := flight()[1], [clipped, 1 - clipped], axes, keepdims=True)
        return (255 * (frames - low) / (high - low)).clip(0, 255).round()

    with pytest.raises(InputError, match="each stretched"):
        bpinn.flatfield(pictures((1, 2)), unit="counts")
    found = bpinn.flatfield(pictures((0, 1, 2)), unit="counts")
    assert found.after < found.before / 3


def test_results_suit_the_makers_of_mosaics(cli):
    Path("in").mkdir()
    for number, frame in enumerate(flight(1, 5)[1].astype("f4")):
        frame[10, 10] = np.nan
        tifffile.imwrite(f"in/{number}.tif", frame, extratags=[(271, "s", 0, "DJI"), (272, "s", 0, "ZH20T")])
    assert "must be another folder" in cli("flatfield", *Path("in").iterdir(), "--out=in")[1]
    assert cli("flatfield", "in", "--out=flat")[0] == 0
    with tifffile.TiffFile("flat/3.tif") as result:
        assert np.isfinite(result.asarray()).all() and result.pages[0].tags["Model"].value != "ZH20T"
    Path("flat/3.tif").unlink()
    assert (
        "other flags" in cli("flatfield", "in", "--out=flat", "--skip-existing", "--known=0.tif,9,9,300")[1]
    )
    assert cli("flatfield", "in", "--out=flat", "--skip-existing")[0] == 0 and Path("flat/3.tif").exists()


def test_the_command_keeps_the_tags_and_gives_its_account(cli, exiftool):
    assert cli("example", "--flight", "--truth", "truth")[0] == 0
    for path in sorted(Path("flight").iterdir())[8:]:
        path.unlink()
    Path("flight/photo.jpg").write_bytes(b"\xff\xd8\xff")
    code, printed = cli("flatfield", "flight", "--out", "flat", "--out-unit", "K")
    assert code == 1 and "photo.jpg" in printed and "8 frames: the shading spans" in printed
    before, after = (exiftool(f"{folder}/003.tif") for folder in ("flight", "flat"))
    assert all(after[tag] == before[tag] for tag in ("GPSLatitude", "GPSLongitude", "DateTimeOriginal"))
    assert (tifffile.imread("flat/003.tif") - tifffile.imread("truth/003.tif")).std() < 0.15
    assert read_json(Path("flat/flatfield/flatfield.json"))["disagreement"]["after"] < 0.05
    assert len(list(Path("flat/flatfield").iterdir())) == 6
    assert "exists already" in cli("flatfield", "flight", "--out", "flat")[1]
    assert "must be another folder" in cli("flatfield", "flight", "--out", "flight")[1]


def test_restore_and_measure_remove_it_and_allow_for_what_is_left(cli):
    truths, frames, _ = flight(1, 5)
    write("in", frames)
    assert cli("restore", "in", "--flatfield", "--out", "out")[0] == 0
    result, plain = bpinn.restore("in/0.tif", flatfield=bpinn.flatfield("in")), bpinn.restore("in/0.tif")
    np.testing.assert_allclose(tifffile.imread("out/0_upper.tif"), result.upper, atol=1e-3)
    assert coverage(result, truths[0]) > 0.85 > 0.5 > coverage(plain, truths[0])
    assert cli("measure", "in", "--flatfield", "--box=0,0,30,30", "--out=rows.json")[0] == 0
    row = read_json(Path("rows.json"))["rows"][0]
    assert row["mean_lower"] < truths[0, :30, :30].mean() < row["mean_upper"]
    assert row["mean_upper"] - row["mean_lower"] > 0.2 and row["mean_camera"] == pytest.approx(
        frames[0, :30, :30].mean()
    )


def test_a_wall_gives_the_shading_of_a_camera_that_stands_still(cli):
    truths, frames, tags = flight()
    errors = frames - truths - (frames - truths).mean((1, 2), keepdims=True)
    write("wall", 288 + errors[:4])
    code, printed = cli("profile", "--flat", "wall", "--out", "camera.yaml")
    assert code == 0 and "Trust it for about 30 minutes" in printed
    result = bpinn.restore(truths[5] + errors[5], camera="camera.yaml")
    assert rmse(result.mean, truths[5]) < 0.15 and coverage(result, truths[5]) > 0.9
    content = yaml.safe_load(Path("camera.yaml").read_text())
    content["flat"]["time"] = "2026-05-04T03:00:00"
    Path("camera.yaml").write_text(yaml.safe_dump(content))
    stale = bpinn.restore(shots(frames, tags)[0], camera="camera.yaml")
    assert (
        "shot 180 minutes from this frame" in stale.record["warnings"][0]
        and stale.std.mean() > 1.3 * result.std.mean()
    )
    with pytest.raises(InputError, match="shading is for 120 x 96"):
        bpinn.restore(frames[0].T, camera="camera.yaml")
    write("scene", frames[:1])
    assert "shows things" in cli("profile", "--flat", "scene", "--out", "other.yaml")[1]


def test_a_new_wall_keeps_the_profiles_psf(cli):
    mug = ndimage.gaussian_filter(290 + 25 * (30.5 - np.hypot(*np.ogrid[-48:48, -60:60])).clip(0, 1), 1.2)
    first = bpinn.profile(mug + np.random.default_rng(0).normal(0, 0.05, SHAPE), out="camera.yaml")
    assert "flat:" not in Path("camera.yaml").read_text()
    write("wall", 288 + (flight()[1] - flight()[0])[:2])
    assert cli("profile", "--flat", "wall", "--overwrite")[0] == 0
    both = bpinn.Profile.load("camera.yaml")
    assert both.mtf50 == pytest.approx(first.mtf50, rel=1e-3) and both.flat.frame_size == [120, 96]
