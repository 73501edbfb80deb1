"""Targets, labels, lines and areas, in Python and in the command."""

import csv

import numpy as np
import pytest
from helpers import photograph, read_json, scene
from PIL import Image
from scipy import ndimage

from bpinn import InputError, measure, restore
from bpinn.thermography.measuring.targets import Target

OBSERVED = (photograph(scene(64)) - 273.15).astype(np.float32)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", OBSERVED)


def test_python_gives_the_rows_of_the_command(cli, tmp_path):
    flags = "--spot s=3,4 --box b=10,20,12,6 --line l=5,5,30,9 --target t=40,40,2 --difference s b"
    assert (
        cli("measure", "a.npy", *flags.split(), "--limit=27", "--above=27", "--seed=3", "--out=m.json")[0]
        == 0
    )
    places = {"spots": {"s": (3, 4)}, "boxes": {"b": (10, 20, 12, 6)}, "lines": {"l": (5, 5, 30, 9)}}
    found = measure(
        "a.npy", **places, targets={"t": (40, 40, 2)}, differences=[("s", "b")], limit=27, above=27, seed=3
    )
    written = read_json(tmp_path / "m.json")
    known = [{key: None if value != value else value for key, value in row.items()} for row in found.rows]
    assert (known, found.profiles, [found.record]) == (
        written["rows"],
        written["profiles"],
        written["restorations"],
    )


def test_python_names_what_is_wrong():
    with pytest.raises(InputError, match="box 'b': must be NAME=X,Y,WIDTH,HEIGHT"):
        measure(OBSERVED, boxes={"b": (1, 2, 3)})
    with pytest.raises(InputError, match="needs a name"):
        measure(OBSERVED, boxes=[(1, 2, 3, 4)])
    with pytest.raises(TypeError, match="psf_sgima"):
        measure(OBSERVED, psf_sgima=1)


@pytest.mark.parametrize("mode", ["L", "P", "I;16"])
def test_each_label_is_a_row(cli, tmp_path, mode):
    labels = np.zeros((64, 64), np.uint16 if mode == "I;16" else np.uint8)
    labels[5:9, 5:20], labels[30:40, 30:33], labels[50, 50] = 7, 2, 7
    image = Image.fromarray(labels)
    if mode == "P":  # as tools for segmenting write them
        image.putpalette(np.random.default_rng(0).integers(256, size=768).tolist())
    image.save("labels.png")
    assert cli("measure", "a.npy", "--labels", "cell=labels.png", "--out", "m.json")[0] == 0
    rows = read_json(tmp_path / "m.json")["rows"]
    assert [row["region"] for row in rows] == ["cell2", "cell7"]
    assert [row["max_camera"] for row in rows] == pytest.approx(
        ndimage.maximum(OBSERVED, labels, [2, 7]), abs=1e-4
    )
    assert [row["mean"] for row in rows] == [row["mean"] for row in measure("a.npy", labels=labels).rows]


@pytest.mark.parametrize("scale", [1, 2])
def test_a_line_follows_the_restoration_and_its_bounds(cli, scale):
    assert cli("measure", "a.npy", "--line", "pipe=40,10,20,10", "--scale", scale, "--out", "m.csv")[0] == 0
    with open("m_profiles.csv", encoding="utf-8-sig") as file:
        points = list(csv.DictReader(file))
    columns = {key: np.array([float(point[key]) for point in points]) for key in list(points[0])[6:]}
    result = restore("a.npy", scale=scale)
    along = np.s_[..., 10 * scale + scale // 2, 40 * scale + scale // 2 : 20 * scale + scale // 2 - 1 : -1]
    np.testing.assert_allclose(columns["distance"], np.arange(20 * scale + 1) / scale)
    np.testing.assert_allclose(columns["value"], result.mean[along], atol=1e-3)
    np.testing.assert_allclose(columns["value_camera"][::scale], OBSERVED[10, 40:19:-1], atol=1e-3)
    assert (abs(columns["value_upper"] - result.upper[along]) < 0.02 * result.std[along]).all()
    assert Image.open("m_profiles.png").width > 500


@pytest.mark.parametrize("scale", [1, 2])
def test_the_area_above_a_temperature(scale):
    truth = scene(96, 1).clip(None, 305)
    truth[30:50, 30:42] = 330
    *_, whole = measure(photograph(truth), above=308, scale=scale, unit="K").rows
    assert (whole["region"], whole["area_camera"]) == ("frame", (photograph(truth) > 308).sum())
    assert abs(whole["area"] - 240) < abs(whole["area_camera"] - 240) / 2
    assert whole["area_lower"] <= whole["area"] <= whole["area_upper"]
    assert whole["area_lower"] == pytest.approx(240, rel=0.03) and whole["area_upper"] >= 240


def test_saturated_pixels_may_or_may_not_be_above_a_higher_threshold():
    frame = np.minimum(20 + 400 * np.exp(-np.hypot(*np.ogrid[-24:24, -24:24]) / 5), 150)
    frame[frame < 150] += np.random.default_rng(0).normal(0, 0.05, (frame < 150).sum())
    (row,) = measure(frame, unit="C", boxes={"all": (0, 0, 48, 48)}, above=200).rows
    assert row["area_lower"] == pytest.approx(0, abs=4)
    assert (frame == 150).sum() <= row["area_upper"] <= ndimage.binary_dilation(frame == 150).sum()


@pytest.mark.parametrize("diameter", [0.5, 1.5, 3, 12])
@pytest.mark.parametrize("excess", [30, -10])
def test_a_target_on_a_slope_is_exact_if_no_light_is_lost(diameter, excess):
    down, across = (np.indices((640, 640)) + 0.5) / 16 - 0.5
    fine, inside = 50 + 0.3 * down - 0.1 * across, np.hypot(down - 20.3, across - 19.6) < diameter / 2
    own = fine[inside].mean() + excess
    frame = np.where(inside, own, fine).reshape(40, 16, 40, 16).mean((1, 3))
    target = Target(frame, (20, 20), diameter, 0.3)
    assert target.own_signal(frame) == pytest.approx(own, abs=0.04 * abs(excess))
    assert target.error_nearby(frame, 1) == pytest.approx(0, abs=1e-6)


def test_a_size_in_millimetres():
    pixel_mm = 2000 * 3 * np.tan(np.radians(25 / 2)) / 64
    (plain,) = measure(OBSERVED, targets={"a": (30, 30, 1.5)}).rows
    (row,) = measure(
        OBSERVED, targets={"a": (30, 30, f"{1.5 * pixel_mm}mm")}, distance_m=3, field_of_view=25
    ).rows
    assert row["mean"] == pytest.approx(plain["mean"], abs=1e-3) and "1.50 pixels wide" in row["notes"]


def test_a_flir_file_has_its_own_optics(samples):
    (row,) = measure(samples / "files/flir_t440.jpg", targets={"a": (100, 100, "10mm")}).rows
    assert (
        "2.41 pixels wide, from a horizontal field of view of 25° and a distance of 3 m (the file's own"
        in row["notes"]
    )
