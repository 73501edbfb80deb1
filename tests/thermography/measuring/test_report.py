"""The report as a client reads it, for switchgear and for buildings."""

import base64
import io
import re
import subprocess
from pathlib import Path

import camera_files
import numpy as np
import pytest
import yaml
from helpers import STORED, TERMINALS, pdf_text, photograph, read_json, shortfall, switchgear
from PIL import Image

import bpinn
from bpinn.thermography.measuring.building import Building
from bpinn.thermography.reports.picture import colour_range
from bpinn.thermography.reports.wording import without_flags

BOXES = [{"name": name, "box": list(box)} for name, box in TERMINALS.items()]
WINTER = ("--survey", "building", "--indoor", 20, "--outdoor", 0, "--indoor-humidity", 60)


@pytest.fixture
def report(cli, tmp_path, monkeypatch):
    """Returns the rows, and the text of each page."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, cover=None, **entry):
        Path("regions.yaml").write_text(yaml.safe_dump({"format": 2, "report": cover, "every_shot": entry}))
        outs = "--out=r.pdf", "--out=r.html", "--out=r.json", "--overwrite"
        code, run.printed = cli("measure", *arguments, "--regions=regions.yaml", *outs)
        assert code == 0, run.printed
        pdf_text("r.pdf")
        pages = subprocess.check_output(["pdftotext", "-layout", "r.pdf", "-"], text=True).split("\f")
        return read_json(Path("r.json"))["rows"], [" ".join(page.split()) for page in pages[:-1]]

    return run


def corner(coldest):
    down, across = np.indices((64, 96))
    wall = 18.5 - (18.5 - coldest) * np.exp(-((np.hypot(down - 20, across - 70) / 14) ** 4))
    return photograph(wall + 273.15, 0.5, 0.03) - 273.15


def thermal_picture():
    svg = base64.b64decode(re.search(r"svg\+xml;base64,([^\"]+)", Path("r.html").read_text())[1]).decode()
    return np.array(Image.open(io.BytesIO(base64.b64decode(re.search(r"base64,([^\"]+)", svg)[1]))), int)


def test_the_verdict_is_the_users(report):
    np.save("a.npy", switchgear((25, 10)))
    verdicts = {
        "L1": {"dismissed": True, "cause": "A heater"},
        "L2": {"severity": "possible DEFICIENCY", "action": "Tighten"},
    }
    rows, (first, shot, *_) = report(
        "a.npy", "--ambient=20", "--no-restore", regions=BOXES, findings=verdicts
    )
    assert [(row["severity_measured"], row["severity"]) for row in rows] == [
        ("Major discrepancy", "Dismissed"),
        ("Monitor", "Possible deficiency"),
    ]
    assert (
        "Possible deficiency" in first and "Tighten" in first and "Major" not in first and "70." not in first
    )
    assert "A heater" in shot and "by the thermographer" in shot


@pytest.mark.parametrize(
    ("name", "verdict", "message"), [("L9", {}, "no region"), ("L1", {"severity": "Bad"}, "one of")]
)
def test_a_verdict_that_would_be_lost_is_refused(report, name, verdict, message):
    np.save("a.npy", switchgear())
    with pytest.raises(AssertionError, match=message):
        report("a.npy", regions=BOXES, findings={name: verdict})


def test_a_class_follows_the_camera_and_a_worse_one_is_flagged(report):
    truth = np.full((64, 96), 293.15) + np.linspace(0, 1, 96)
    truth[10:30, 10:30] += 8
    truth[40:43, 60:63] += 60
    np.save("a.npy", photograph(truth, 1.6, 0.03) - 273.15)
    flags = "a.npy", "--ambient=20", "--psf-sigma=1.6", "--noise=0.03", "--box=pin=56,36,11,11"
    (row,), (first, shot, *_) = report(*flags)
    assert 20 < row["rise_camera"] < 40 < row["rise"]
    assert (row["severity"], row["severity_likely"]) == ("Monitor", "Major discrepancy")
    assert "Shoot closer" in first and f"{row['max_lower']:.1f}" in shot and "%" not in first
    assert report(*flags, "--rate-on=restored")[0][0]["severity"] == "Major discrepancy"


@pytest.mark.parametrize(
    ("celsius", "humidity", "dew_point"), [(20, 50, 9.3), (20, 60, 12.0), (25, 80, 21.3), (10, 30, -6.0)]
)
def test_dew_points_are_those_of_din_4108s_table(celsius, humidity, dew_point):
    found = Building(celsius, None, humidity).thresholds("C")["Condensation"]
    assert found == pytest.approx(dew_point, abs=0.06)


@shortfall("it may be a point far out of focus, and so the interval reaches 2.6 K down")
def test_a_round_patch_of_one_kelvin_has_no_chance_of_mould(report):
    np.save("sound.npy", corner(17.5))
    assert report("sound.npy", *WINTER)[0][0]["chance_mould"] == 0


def test_a_building_is_rated_by_its_coldest_places(report):
    for name, coldest in (("wet", 11), ("mouldy", 14.8), ("sound", 17.5)):
        np.save(f"{name}.npy", corner(coldest))
    rows, (first, wet, *_) = report("sound.npy", "mouldy.npy", "wet.npy", *WINTER)
    assert [row["severity"] for row in rows] == ["No finding", "Risk of mould", "Condensation"]
    assert [row["frsi"] for row in rows] == pytest.approx([0.875, 0.74, 0.55], abs=0.01)
    chances = [(row["chance_mould"], row["chance_condensation"]) for row in rows]
    assert chances == [(pytest.approx(0, abs=0.1), 0), (1, 0), (1, 1)]  # the test above asks for 0
    assert re.search("wet.*mouldy.*sound", first) and "Dew point 12.0 °C" in wet
    is_marked = np.abs(thermal_picture() - (0, 230, 160)).max(2) < 40
    assert np.argwhere(is_marked).mean(0) / 600 * 96 == pytest.approx((20, 70), abs=1.5)

    (row,), _ = report("mouldy.npy", *WINTER[:-2], "--frsi-limit=0.75", "--no-restore")
    assert row["severity"] == "Thermal bridge" and row["dew_point"] is None


def test_cold_spots_and_areas_mirror_hot_ones():
    frame = corner(11)
    (cold,) = bpinn.measure(frame, coldest=1, below=14, boxes={"all": (0, 0, 96, 64)}).rows[1:]
    (hot,) = bpinn.measure(30 - frame, hottest=1, above=16, boxes={"all": (0, 0, 96, 64)}).rows[1:]
    assert (cold["region"], cold["area_camera"]) == ("cold1", (frame < 14).sum())
    assert cold["area"] == pytest.approx(hot["area"], rel=0.02) and cold["min_camera"] == pytest.approx(
        frame.min(), abs=1e-3
    )


def test_the_records_and_settings_are_printed_in_one_unit(report):
    Path("a.jpg").write_bytes(camera_files.flir_jpeg(kelvin=switchgear() + 273.15))
    Image.new("RGB", (40, 30), "blue").save("mine.png")
    records = {
        "asset": 4711,
        "location": "Cellar",
        "load": "80 A",
        "conditions": "Still air",
        "photo": "mine.png",
    }
    cover = {"scope": "One board", "conclusions": "Repair it"}
    flags = ".", "--out-unit=F", "--ambient=68", "--humidity=35", "--no-restore"
    rows, pages = report(*flags, cover=cover, regions=BOXES, differences=[["L1", "L2"]], **records)
    text = " ".join(pages)
    assert {row["file"] for row in rows} == {"a.jpg"} and Path("r.html").read_text().count(
        "data:image/jpeg"
    ) == 1
    for words in (
        "4711",
        "Cellar",
        "80 A",
        "Still air",
        *cover.values(),
        "Air temperature 68.0 °F",
        "35%",
        "above 72 °F",
    ):
        assert words in text
    assert not re.search(r"°C|\d K|--|\d\.\d\d °", text.replace("±2 °C", ""))


def test_what_was_typed_is_printed_as_typed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", switchgear())
    Path("regions.yaml").write_text(
        "format: 2\nreport: {scope: 2027-01-02, conclusions: 1e3}\n"
        "every_shot: {asset: 00471, location: 2.10, load: true, ambient: 20, findings: {hot1: {cause: 0x1F}}}"
    )
    assert cli("measure", "a.npy", "--regions=regions.yaml", "--no-restore", "--out=r.pdf")[0] == 0
    assert {"00471", "2.10", "true", "1e3", "0x1F"} <= set(pdf_text("r.pdf").split())


def test_a_report_has_one_unit_even_if_its_shots_have_not(report):
    np.save("a.npy", switchgear()), np.save("b.npy", switchgear()), np.save("c.npy", switchgear() + 273.15)
    _, (first, *_) = report("a.npy", "b.npy", "c.npy", "--air-temperature=20", "--no-restore")
    assert len(re.findall(r"57\.\d °C", first)) == 3


def test_a_shot_with_nothing_to_report_has_no_findings(report):
    np.save("a.npy", photograph(np.full((64, 96), 293.15), noise=0.05) - 273.15)
    _, (first, shot, *_) = report("a.npy", "--ambient=20")
    assert "No finding" in first and "hot2" not in shot and "Mean" not in shot and "oise" not in shot


def test_the_colour_scale_leaves_the_sky_out():
    picture = np.full((60, 80), -40.0)
    picture[40:], picture[10:40, 38:42] = np.linspace(8, 14, 80), 12
    for air in (10, None):
        assert colour_range(picture, "C", air, [25]) == pytest.approx((8, 25), abs=0.1)
    ice = np.pad(np.zeros((50, 50)), 5, constant_values=22)
    assert colour_range(ice, "C", 22, []) == pytest.approx((0, 22), abs=0.1)
    picture[:40] = 21
    picture[40:] += 70  # a hot pipe before a wall
    assert colour_range(picture, "C", None, [])[0] == 21


def test_an_ambient_of_zero_is_converted_with_its_shot(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    celsius = np.random.default_rng(0).normal(0, 0.1, (64, 96)) + np.linspace(0, 8, 96)
    celsius[:30] -= 45
    np.save("a.npy", celsius), np.save("b.npy", celsius + 273.15), np.save("c.npy", celsius + 273.15)
    pictures = []
    for ambient in (0, 0.001):
        shots = {"a.npy": {"ambient": ambient, "regions": [{"name": "a", "box": [80, 40, 9, 9]}]}}
        Path("regions.yaml").write_text(yaml.safe_dump({"format": 2, "shots": shots}))
        assert (
            cli("measure", ".", "--regions=regions.yaml", "--no-restore", "--out=r.html", "--overwrite")[0]
            == 0
        )
        pictures.append(thermal_picture())
    assert np.array_equal(*pictures)


def test_text_is_shaped_and_a_character_with_no_font_is_named(report):
    np.save("a.npy", switchgear())
    report("a.npy", "--no-restore", cover={"client": "אבג", "author": '#read("r.json") *a*'})
    placed = subprocess.check_output(["pdftotext", "-bbox", "-l", "1", "r.pdf", "-"], text=True)
    assert ">גבא<" in placed and '#read("r.json") *a*' in pdf_text("r.pdf")  # as it lies, from the left
    assert "no font" not in report.printed
    fonts = subprocess.check_output(["pdffonts", "r.pdf"], text=True).splitlines()[2:]
    assert fonts and all(line.split()[-5] == "yes" for line in fonts)
    report("a.npy", "--no-restore", cover={"client": "\U0010fffd"})
    assert "U+10FFFD" in report.printed


def test_the_regions_file_of_format_2_opens_whole(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", corner(11))
    Image.new("RGB", (40, 30)).save("photo.png")
    Path("regions.yaml").write_bytes((STORED / "regions_2.yaml").read_bytes())
    assert cli("measure", "a.npy", "--regions=regions.yaml", "--out=r.pdf", "--out=r.json")[0] == 0
    assert [row["severity"] for row in read_json(Path("r.json"))["rows"]] == ["Dismissed", "Thermal bridge"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("assumed K (set it with --unit)", "assumed K"),
        ("3 pixels were filled; --keep-defects keeps them", "3 pixels were filled"),
        ("--air-temperature must be a number", "air temperature must be a number"),
    ],
)
def test_a_message_loses_its_flags(message, shown):
    assert without_flags(message) == shown
