import csv
from pathlib import Path

import camera_files
import numpy as np
import pytest
import tifffile
from helpers import photograph, read_json, scene, train
from PIL import Image
from scipy import stats

from bpinn import read_frames, restore
from bpinn.thermography.measuring.regions import Region

TRUTH = scene(64)
OBSERVED = (photograph(TRUTH) - 273.15).astype(np.float32)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", OBSERVED)


@pytest.fixture
def measure(cli, tmp_path):
    def run(*arguments):
        code, printed = cli("measure", *arguments, "--out", "rows.json", "--overwrite")
        assert code == 0, printed
        return read_json(tmp_path / "rows.json")["rows"], printed

    return run


@pytest.mark.parametrize("scale", [1, 2])
def test_regions_are_in_the_inputs_pixels_and_agree_with_the_draws(measure, scale):
    mask = np.zeros((64, 64), np.uint8)
    mask[20:26, 10:22] = 255
    Image.fromarray(mask).save("mask.png")
    flags = "--box b=10,20,12,6 --mask m=mask.png --spot s=5,9 --ellipse e=40,30,6,3 --difference b e"
    (box, masked, spot, ellipse, difference), printed = measure("a.npy", "--scale", scale, *flags.split())
    assert masked | {"region": "b", "place": box["place"]} == box
    assert spot["mean_camera"] == pytest.approx(OBSERVED[9, 5], abs=1e-4)
    assert [box[f"{name}_camera"] for name in ("mean", "max", "min")] == pytest.approx(
        [reduce(OBSERVED[20:26, 10:22]) for reduce in (np.mean, np.max, np.min)], abs=1e-4
    )
    result = restore("a.npy", scale=scale, draws=40)
    inside = np.s_[..., 20 * scale : 26 * scale, 10 * scale : 22 * scale]
    assert box["mean"] == pytest.approx(result.mean[inside].mean(), abs=1e-4)
    drawn = np.sort(result.draws[inside].astype(float).mean((1, 2)))
    ends = np.interp([0.05, 0.95], np.arange(1, 41) / 41, drawn)
    assert [box["mean_lower"], box["mean_upper"]] == pytest.approx(ends, abs=1e-3)
    assert difference["mean"] == pytest.approx(box["mean"] - ellipse["mean"], abs=1e-4)
    assert "camera's own accuracy" in printed


@pytest.mark.parametrize(("scale", "seed"), [(1, 0), (1, 7), (2, 3)])
def test_extremes_are_those_of_the_restored_picture_at_any_size(measure, scale, seed):
    rng, result = np.random.default_rng(seed), restore("a.npy", scale=scale, seed=seed)
    boxes = [(*rng.integers(65 - side, size=2), side, side) for side in (1, 2, 5, 20, 64)]
    flags = [f"--box={','.join(map(str, box))}" for box in boxes]
    rows, _ = measure("a.npy", "--scale", scale, "--seed", seed, *flags)
    for (x, y, side, _), row in zip(scale * np.array(boxes), rows, strict=True):
        for name, extreme in (("max", np.max), ("min", np.min)):
            assert row[name] == pytest.approx(extreme(result.mean[y : y + side, x : x + side]), abs=1e-3)
            assert row[f"{name}_lower"] <= row[name] <= row[f"{name}_upper"]


@pytest.mark.parametrize("name", ["mean", "max", "min"])
def test_intervals_of_means_and_peaks_hold(measure, name):
    held = []
    boxes = [(x, y, side) for x in (4, 24, 44) for y in (4, 24, 44) for side in (3, 12)]
    for seed in range(8):
        np.save("b.npy", photograph(truth := scene(64, seed), seed=seed))
        rows, _ = measure("b.npy", *(f"--box={x},{y},{side},{side}" for x, y, side in boxes))
        for row, (x, y, side) in zip(rows, boxes, strict=True):
            true = getattr(np, name)(truth[y : y + side, x : x + side])
            held.append(row[f"{name}_lower"] <= true <= row[f"{name}_upper"])
    assert 0.8 < np.mean(held) < 0.98


def test_a_pixel_has_one_interval_in_the_images_and_when_measured(measure):
    truth = np.full((64, 80), 301.0)
    truth[30:33, 40:43] = 337
    np.save("b.npy", frame := photograph(truth, 1.3))
    result, (rows, _) = restore(frame), measure("b.npy", *(f"--spot={x},31" for x in (41, 43, 45)))
    for row, x in zip(rows, (41, 43, 45), strict=True):
        ends = np.array([result.lower[31, x], result.upper[31, x]], float)
        assert [row["mean_lower"], row["mean_upper"]] == pytest.approx(ends, abs=0.05 * np.ptp(ends))


def test_the_peak_of_a_flat_hot_part_in_focus_is_inside_its_interval(measure):
    truth, corners = scene(128, 3), [(x, y) for x in (14, 58, 102) for y in (14, 58, 102)]
    for x, y in corners:
        truth += 20 * (3.5 - np.hypot(*np.ogrid[-y - 3 : 125 - y, -x - 3 : 125 - x])).clip(0, 1)
    np.save("b.npy", truth + np.random.default_rng(0).normal(0, 0.05, truth.shape))
    rows, _ = measure("b.npy", *(f"--box={x - 3},{y - 3},13,13" for x, y in corners))
    peaks = [truth[y - 3 : y + 10, x - 3 : x + 10].max() for x, y in corners]
    assert (
        sum(row["max_lower"] <= peak <= row["max_upper"] for row, peak in zip(rows, peaks, strict=True)) >= 8
    )


@pytest.mark.parametrize("scale", [1, 2])
def test_a_spot_narrower_than_the_blur_is_called_so_and_a_wide_one_is_not(measure, scale):
    truth = scene(96, 1)
    truth[20, 20] += 60
    truth[60:70, 60:70] += 60
    np.save("b.npy", photograph(truth))
    (point, part), _ = measure("b.npy", "--box=17,17,7,7", "--box=57,57,16,16", "--scale", scale)
    assert "may be much hotter" in point["notes"] and not part["notes"]


def test_the_probability_of_exceeding_agrees_with_the_interval(measure):
    (row,), _ = measure("a.npy", "--box", "10,20,12,6", "--out-unit", "F")
    for key, expected in (("max_lower", 0.95), ("max", 0.5), ("max_upper", 0.05)):
        (again,), _ = measure("a.npy", "--box", "10,20,12,6", "--out-unit", "F", "--limit", row[key])
        assert again["max_above_limit"] == pytest.approx(expected, abs=0.01)


def test_the_probability_does_not_depend_on_the_level_and_a_high_level_takes_more_draws(measure):
    flags = "a.npy", "--box", "10,20,12,6", "--limit", OBSERVED[20:26, 10:22].max() + 1
    (low,), (usual,), (high,) = (measure(*flags, "--level", level)[0] for level in (0.1, 0.9, 0.99))
    assert low["max_above_limit"] == usual["max_above_limit"]
    assert high["max_lower"] < usual["max_lower"] < low["max_lower"] < low["max_upper"] < usual["max_upper"]
    assert read_json(Path("rows.json"))["draws"] == 199


def test_an_ellipse_has_its_area():
    assert Region.of("ellipse", "e", "50,40.5,30,12")[0].pixels(90, 90).sum() == pytest.approx(
        360 * np.pi, rel=0.01
    )


def test_doubt_about_the_settings_goes_through_the_calibration(measure, tmp_path):
    (tmp_path / "a.jpg").write_bytes(
        camera_files.fff(kelvin=np.random.default_rng(0).normal(262, 0.05, (24, 32)))
    )
    regions = ("a.jpg", "--box", "cold=20,12,4,4", "--box", "twin=20,13,4,4", "--difference", "cold", "twin")

    def read(**settings):
        return float(read_frames("a.jpg", **settings)[0].values[12:16, 20:24].mean()) - 273.15

    for flag, std, name, own in (
        ("emissivity", 0.03, "emissivity", 0.9),
        ("reflected", 10, "reflected_kelvin", 295),
    ):
        (cold, _, difference), printed = measure(*regions, f"--{flag}-std", std)
        ends = sorted(read(**{name: end}) for end in stats.norm.interval(0.9, own, std))
        assert [cold["mean_lower"], cold["mean_upper"]] == pytest.approx(ends, abs=0.1 * np.ptp(ends))
        assert difference["mean_upper"] - difference["mean_lower"] < 0.2 * np.ptp(ends)
        assert f"uncertainty of {flag}" not in printed


def test_saturated_and_missing_pixels_are_said(measure):
    frame = OBSERVED.copy()
    frame[20:30, 20:30], frame[50:52, 50:53] = 150, np.nan
    np.save("b.npy", frame)
    regions = ("--box", "hot=18,18,14,14", "--box", "gap=48,48,6,6", "--difference", "gap", "hot")
    (hot, gap, difference), printed = measure("b.npy", *regions, "--limit", 200)
    assert (hot["max_lower"], hot["max_upper"], hot["max_above_limit"]) == (
        pytest.approx(150, abs=0.01),
        None,
        None,
    )
    assert hot["mean_upper"] is None and hot["min_upper"] < 40
    assert difference["max_lower"] is None
    assert "at least 150.00" in printed
    assert "6 of its 36 pixel(s) are missing" in gap["notes"]


def test_a_sequence_and_a_folder_give_rows_and_a_plot(cli, tmp_path):
    (tmp_path / "frames").mkdir()
    tifffile.imwrite("frames/=a.tif", np.stack([OBSERVED, OBSERVED + 1]))
    np.save("frames/b.npy", OBSERVED + 2)
    np.save("frames/c.npy", OBSERVED[:20])
    code, printed = cli("measure", "frames", "--box", "=1+1,$é$=10,20,12,6", "--out", "rows.csv")
    assert code == 1
    assert "c.npy: region '=1+1,$é$' (box 10,20,12,6) reaches outside the frame" in printed
    with open("rows.csv", encoding="utf-8-sig") as table:
        *rows, failed = csv.DictReader(table)
    assert failed["file"].endswith("c.npy") and "reaches outside" in failed["notes"]
    assert [(row["frame"], row["region"]) for row in rows] == [(frame, "'=1+1,$é$") for frame in "121"]
    assert np.diff([float(row["mean"]) for row in rows]) == pytest.approx([1, 1], abs=0.05)
    assert Image.open("rows.png").width > 500


def test_without_regions_the_hottest_spot_is_measured(measure):
    rows, _ = measure("a.npy")
    assert rows[0]["region"] == "hot1"
    assert rows[0]["max_camera"] == pytest.approx(OBSERVED.max(), abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--spot 64,0", "X is 0 to 63"),
        ("--box a=-1,0,5,5", "outside the frame"),
        ("--ellipse 3,30,5,5", "outside the frame"),
        ("--box 1,2,3", "NAME=X,Y,WIDTH,HEIGHT"),
        ("--box 1,2,0,4", "above 0"),
        ("--spot a=1,1 --spot a=2,2", "two regions are called 'a'"),
        ("--spot a=1,1 --difference a b", "no region is called 'b'"),
        ("--mask absent.png", "absent.png: no such file"),
        ("--emissivity-std 0.05", "a.npy: --emissivity-std and --reflected-std need"),
        ("--limit nan", "--limit"),
        ("--draws 3", "--draws"),
        ("--above inf", "--above"),
        ("--line 3,3,3,3", "above 0"),
        ("--line 3,3,64,3", "outside the frame"),
        ("--target 3,3,0", "above 0"),
        ("--target 3,3,2cm", "NAME=X,Y,DIAMETER"),
        ("--target 30,30,99", "more than the frame"),
        ("--target 30,30,2mm --distance 1", "needs --distance and a horizontal --field-of-view"),
        ("--target 30,30,2mm --distance 1 --field-of-view 0", "--field-of-view must be"),
        ("--labels a.npy", "a.npy: must hold 1 to 2000 labels"),
        ("--out rows.txt", "must end in .csv or .json"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, cli, flags, named):
    code, printed = cli("measure", "a.npy", *flags.split())
    assert (code, len(printed.splitlines())) == (1, 1)
    assert named in printed
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_models_without_draws_say_so(tmp_path, cli):
    run = train(tmp_path / "plain", "trainer.draw_steps=0")
    assert "draw_steps=0" in cli("measure", "a.npy", "--model", run)[1]
    assert "draw_steps=0" in cli("restore", "a.npy", "--draws", 2, "--model", run)[1]
    assert (
        "no error bars" in cli("restore", "a.npy", "--page", "--model", train(tmp_path / "run", "uq=none"))[1]
    )
