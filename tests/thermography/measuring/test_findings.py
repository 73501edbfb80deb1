"""Nothing that was found stays out of the table or the report."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import TERMINALS, flash, pdf_text, photograph, read_json, scene, switchgear
from PIL import Image

from bpinn import InputError, measure

BOXES = [f"--box={name}={','.join(map(str, box))}" for name, box in TERMINALS.items()]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def report(cli):
    """The rows, and the text of the first page's table onwards."""

    def run(*arguments, expect=0):
        code, printed = cli("measure", *arguments, "--out=r.pdf", "--out=r.json", "--out=r.csv")
        assert code == expect, printed
        return read_json(Path("r.json"))["rows"], pdf_text("r.pdf")

    return run


def beside(name, text):
    return text.split(name)[1][:90]


def test_like_parts_that_are_all_hot_are_a_finding(report):
    np.save("a.npy", switchgear((65, 65)))
    rows, text = report("a.npy", *BOXES, "--difference", "L1", "L2", "--ambient=22")
    assert rows[0]["rise"] == pytest.approx(88, abs=2) and abs(rows[2]["rise"]) < 1
    assert "Major discrepancy" in beside("a.npy", text)


def test_a_hot_part_outside_the_boxes_is_in_the_summary(report):
    np.save("a.npy", switchgear((-20, 95)))
    rows, text = report("a.npy", BOXES[0], "--ambient=22")
    assert [row["region"] for row in rows] == ["L1", "hottest"]
    assert rows[1]["max"] == pytest.approx(140, abs=3) and "Major discrepancy" in beside("a.npy", text)


def test_with_no_reference_nothing_is_rated(report):
    np.save("a.npy", switchgear())
    rows, text = report("a.npy")
    assert {row["severity"] for row in rows} == {None}
    assert "Not rated" in beside("a.npy", text) and "ambient" in text


def test_a_bad_region_costs_its_own_row_and_a_bad_file_gets_one(report):
    Path("shots").mkdir()
    np.save("shots/a.npy", switchgear())
    Path("shots/b.jpg").write_bytes(b"\xff\xd8\xff")
    rows, text = report("shots", BOXES[0], "--box=astray=200,5,9,9", "--ambient=22", expect=1)
    assert rows[0]["max"] == pytest.approx(57, abs=1) and rows[1]["max"] is None
    assert all(words in text for words in (f"{rows[0]['max_camera']:.1f}", "astray", "b.jpg"))
    table = list(csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines()))
    assert [(Path(row["file"]).name, bool(row["notes"])) for row in table] == [
        ("a.npy", False),
        ("a.npy", True),
        ("b.jpg", True),
    ]
    with pytest.raises(InputError, match="astray"):
        measure("shots/a.npy", boxes={"L1": TERMINALS["L1"], "astray": (200, 5, 9, 9)})


def test_the_reports_worst_frame_is_the_worst_of_all(report):
    tifffile.imwrite("a.tif", flash(130, at=67), photometric="minisblack")
    rows, text = report("a.tif", "--box=part=8,8,16,16", "--ambient=22")
    worst = max(rows, key=lambda row: row["max"])
    assert (len(rows), worst["frame"]) == (130, 68) and f"{worst['max_camera']:.1f}" in beside("a.tif", text)


@pytest.mark.parametrize("seed", range(3))
def test_a_part_that_warms_up_before_a_still_camera_stays_where_it_is(seed):
    board, part = scene(96, seed), np.zeros((96, 96))
    left, top = np.random.default_rng(seed).integers(20, 60, 2)
    part[top : top + 8, left : left + 10] = 7
    clip = np.array([photograph(board + n * part, 0.8, 0.05, seed=n) for n in range(10)])
    rows = measure(clip, unit="K", boxes={"part": (left - 4, top - 4, 18, 16)}).rows
    assert not any("no longer" in row["notes"] for row in rows) and rows[-1]["max"] > rows[0]["max"] + 50


@pytest.mark.parametrize("side", [1, 2, 3])
def test_hot1_is_the_hottest_part_however_small(side):
    truth = np.full((64, 96), 293.0)
    truth[10:40, 10:40], truth[50 : 50 + side, 70 : 70 + side] = 320, 350 + 100 / side**2
    frame = photograph(truth, 0.7, 0.05)
    rows = measure(frame, unit="K").rows
    assert rows[0]["max_camera"] == pytest.approx(frame.max(), abs=1e-3)


def test_an_ambient_that_no_air_has_is_refused(cli):
    np.save("a.npy", switchgear() + 273.15)
    code, printed = cli("measure", "a.npy", "--ambient=22")
    assert code == 1 and "no air is at 22 K" in printed
    assert cli("measure", "a.npy", *BOXES, "--ambient=22", "--out-unit=C", "--out=r.json")[0] == 0
    assert read_json(Path("r.json"))["rows"][0]["rise"] == pytest.approx(35, abs=1)


def test_resume_notices_a_repainted_mask(cli, monkeypatch):
    tifffile.imwrite("a.tif", flash(3, at=1), photometric="minisblack")
    Image.fromarray(np.eye(32, dtype="u1")).save("mask.png")
    command = "measure", "a.tif", "--mask=mask.png", "--out=r.json"
    with monkeypatch.context() as killed, pytest.raises(ZeroDivisionError):
        killed.setattr("bpinn.thermography.measuring.table.as_json", lambda *_: 1 / 0)
        cli(*command)
    Image.fromarray(np.tri(32, dtype="u1")).save("mask.png")
    code, printed = cli(*command, "--resume")
    assert code == 1 and "masks" in printed
