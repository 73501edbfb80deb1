"""The regions file, severity, the report, and long jobs."""

import copy
import re
from pathlib import Path

import camera_files
import numpy as np
import pytest
import tifffile
import yaml
from helpers import STORED, TERMINALS, pdf_text, read_json, switchgear, walking
from matplotlib.transforms import Bbox
from PIL import Image
from scipy import stats

from bpinn import read_frames
from bpinn.files.photo import read_photo
from bpinn.thermography.measuring.quantities import Measured, Quantity
from bpinn.thermography.measuring.rating import by_rise
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.reports.picture import placed_names

BOXES = [{"name": name, "box": list(box)} for name, box in TERMINALS.items()]
PLAN = {
    "format": 1,
    "report": {"title": "Board <b>7</b>", "client": "Acme"},
    "every_shot": {"limit": 50},
    "shots": {
        "b.npy": {"regions": BOXES, "differences": [["L1", "L2"]], "remark": "<img src='/etc/hostname'/>"}
    },
}


@pytest.fixture(autouse=True)
def shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shots").mkdir()
    np.save("shots/a.npy", switchgear((-20, -20)))
    np.save("shots/b.npy", switchgear((20, 0)))
    save(PLAN)


def save(plan, path="shots/regions.yaml"):
    Path(path).write_text(yaml.safe_dump(plan))


@pytest.fixture
def rows(cli):
    def run(*arguments):
        code, printed = cli("measure", *arguments, "--out", "rows.json", "--overwrite")
        assert code == 0, printed
        return read_json(Path("rows.json"))["rows"]

    return run


def test_each_shot_has_its_own_regions_and_gives_the_rows_of_the_flags(rows):
    found = rows("shots", "--regions", "shots/regions.yaml")
    assert [row["region"] for row in found] == ["hot1", "hot2", "L1", "L2", "L1 - L2"]
    flags = [f"--box={name}={','.join(map(str, box))}" for name, box in TERMINALS.items()]
    for plain, row in zip(
        rows("shots/b.npy", *flags, "--difference", "L1", "L2", "--limit=50"), found[2:], strict=True
    ):
        assert plain.items() <= row.items()
    assert [row["severity"] for row in found[::4]] == [None, "Major discrepancy"]
    assert found[2]["severity"] is None and found[4]["rise"] == found[4]["max"]


def test_the_released_format_of_the_regions_file_opens_whole(rows):
    Image.fromarray(np.eye(96, 128, dtype="u1")).save("mask.png")
    Path("regions.yaml").write_bytes((STORED / "regions_1.yaml").read_bytes())
    found = rows("shots/b.npy", "--regions", "regions.yaml")
    assert [row["place"].split()[0] for row in found] == [
        *["spot", "box", "ellipse", "polygon", "line", "target", "mask", "box"],
        "difference",
    ]
    assert found[-1]["severity"] == "Bad"


def test_a_regions_own_surface_is_what_the_reader_would_give_the_whole_frame(rows):
    Path("c.jpg").write_bytes(camera_files.flir_jpeg(kelvin=switchgear() + 273.15))
    regions = [
        box | {"emissivity": 0.6, "reflected": 5} for box in (BOXES[0], {"name": "s", "spot": [30, 40]})
    ]
    for name in ("c.jpg", "shots/b.npy"):
        save({"format": 1, "every_shot": {"regions": [*regions, BOXES[1]]}}, "own.yaml")
        box, spot, other = rows(name, "--regions", "own.yaml")
        plain, own = (
            read_frames(name, **one)[0].values - 273.15
            for one in ({}, {"emissivity": 0.6, "reflected_kelvin": 278.15})
        )
        assert box["mean_camera"] == pytest.approx(own[30:58, 20:44].mean(), abs=1e-3)
        assert other["max_camera"] == pytest.approx(plain[30:58, 80:104].max(), abs=1e-3)
        assert spot["mean_lower"] - 0.3 < own[40, 30] < spot["mean_upper"] + 0.3
        assert box["mean"] == pytest.approx(box["mean_camera"], abs=0.3)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda plan: plan.update(format=3), "needs a newer bpinn"),
        (lambda plan: plan.pop("format"), "is not a regions file"),
        (lambda plan: plan["every_shot"].update(emisivity=0.9), "emisivity is not a setting"),
        (lambda plan: plan["every_shot"].update(emissivity=9), "emissivity must be between"),
        (lambda plan: plan["every_shot"].update(limit="high"), "limit must be a number"),
        (lambda plan: plan["shots"].update({"b.npy": [1]}), "shots.b.npy must be a mapping"),
        (lambda plan: plan["shots"]["b.npy"]["regions"][0].update(box=[1, 2]), "b.npy: region 'L1': must be"),
        (
            lambda plan: plan["shots"]["b.npy"]["regions"][0].update(box=[[1], 2]),
            "b.npy: region 'L1': must be",
        ),
        (lambda plan: plan["shots"]["b.npy"]["regions"][0].update(spot=[1, 2]), "needs a name and one of"),
        (lambda plan: plan["shots"]["b.npy"].update(differences=[["L1", "L9"]]), "no region is called 'L9'"),
        (lambda plan: plan.update(severity={"name": "x", "classes": []}), "severity.classes must be"),
    ],
)
def test_a_bad_regions_file_gets_one_line(cli, change, named):
    change(plan := copy.deepcopy(PLAN))
    save(plan)
    code, printed = cli("measure", "shots", "--regions", "shots/regions.yaml")
    assert (code, len(printed.splitlines())) == (1, 1)
    assert named in printed and "regions.yaml" in printed


def test_a_shot_that_is_listed_twice_is_refused(cli):
    Path("twice.yaml").write_text("format: 1\nshots:\n  a.npy: {limit: 1}\n  a.npy: {limit: 2}\n")
    assert "line 4: a.npy is given twice" in cli("measure", "shots", "--regions", "twice.yaml")[1]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_chances_of_the_classes_are_those_of_the_distribution(sign):
    rise = stats.norm(4, 1.5)
    drawn = Quantity(0, sign * rise.ppf(np.arange(1, 2000) / 2000))
    row = by_rise(
        Measured("", "", {"max": drawn}, [], is_difference=True),
        None,
        SeverityTable.load(),
        "camera",
        0.9,
        "K",
    )
    within = [rise.cdf(limit) - rise.cdf(-limit) for limit in (0, 1, 3, 15, np.inf)]
    assert (row["severity_measured"], row["severity_likely"]) == ("No finding", "Probable deficiency")
    chances = [share for key, share in row.items() if key.startswith("chance_") and key != "chance_Monitor"]
    assert chances == pytest.approx(np.diff(within), abs=0.003)


def test_the_report_ranks_the_shots_and_holds_their_readings(rows):
    Image.new("RGB", (40, 20), "red").save("shots/logo.png")
    flags = "--out=r.pdf", "--out=r.html", "--logo=shots/logo.png", "--author=Тест", "--ambient=20"
    found = rows("shots", "--regions", "shots/regions.yaml", *flags)
    text, page = pdf_text("r.pdf"), Path("r.html").read_text()
    assert text.index("b.npy") < text.index("a.npy") and page.index("b.npy") < page.index("a.npy")
    wanted = [
        "Acme",
        "Тест",
        "NETA",
        "over the ambient",
        "20.0 °C",
        "own accuracy",
        "In focus",
        f"{found[2]['max_camera']:.1f}",
    ]
    assert all(words in text and words in page for words in wanted)
    assert "Board <b>7</b>" in text and "<img src='/etc/hostname'/>" in text and "<b>7" not in page
    assert len(re.findall('src="data:image', page)) == 3 and "--" not in text


@pytest.mark.parametrize("kind", ["JPEG", "PNG"])
def test_the_photo_comes_out_in_its_colours(kind):
    photo = Image.new("RGB", (40, 30), (200, 40, 20))
    stored = np.asarray(photo.convert("YCbCr") if kind == "PNG" else photo)
    Path("c.jpg").write_bytes(camera_files.flir_jpeg(photo=camera_files.picture(stored, kind)))
    assert read_photo(Path("c.jpg")).getpixel((5, 5)) == pytest.approx((200, 40, 20), abs=4)
    Path("c.jpg").write_bytes(camera_files.flir_jpeg(photo=b"damaged"))
    assert read_photo(Path("c.jpg")) is None and read_photo(Path("shots/a.npy")) is None


def test_names_stay_inside_the_picture_and_off_each_other_and_their_parts():
    parts = [
        (x, y, x + 14, y + 14) for x, y in [(0, 0), (300, 2), (330, 2), (586, 436), (150, 220), (160, 230)]
    ]
    placed = placed_names([f"Terminal {n}" for n in range(len(parts))], parts, 600, 450)
    names, parts = ([Bbox.from_extents(*box).padded(-0.1) for box in boxes] for boxes in (placed, parts))
    assert all(min(name.min) >= 0 and name.x1 <= 600 and name.y1 <= 450 for name in names)
    assert [name.count_overlaps(names + parts) for name in names] == [1] * len(parts)


def test_every_nth_frame_and_the_cameras_values_alone(rows):
    tifffile.imwrite("walk.tif", walking(7).astype("f4"), photometric="minisblack")
    whole, some = (rows("walk.tif", "--box=0,0,9,9", *flags) for flags in ([], ["--every=3"]))
    assert some == whole[::3]
    for plain, row in zip(rows("walk.tif", "--box=0,0,9,9", "--no-restore"), whole, strict=True):
        assert (plain["max_camera"], plain["max"], plain["max_upper"]) == (row["max_camera"], None, None)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, RuntimeError])
def test_a_stopped_job_keeps_its_rows_and_goes_on(cli, rows, monkeypatch, stop):
    """A RuntimeError stands for a kill, after which nothing is tidied."""
    tifffile.imwrite("shots/c.tif", walking(6).astype("f4"), photometric="minisblack")
    command, whole, calls = (
        ("measure", "shots", "--hottest=1", "--out=job.json"),
        rows("shots", "--hottest=1"),
        [],
    )
    readings = Survey.readings

    def counted(*arguments):
        calls.append(None)
        if len(calls) == 6:
            raise stop
        return readings(*arguments)

    monkeypatch.setattr(Survey, "readings", counted)
    if stop is KeyboardInterrupt:
        assert cli(*command)[0] == 130 and read_json(Path("job.json"))["rows"] == whole[:5]
    else:
        with pytest.raises(stop):
            cli(*command)
        with open(".job.json.unfinished", "a") as journal:
            journal.write('\n{"input": "sho')
    assert "go on with --resume" in cli(*command)[1]
    assert "other flags" in cli(*command, "--resume", "--limit=3")[1]
    assert cli(*command, "--resume")[0] == 0 and len(calls) == 9
    written = read_json(Path("job.json"))
    assert written["rows"] == whole and len(written["restorations"][2]["frames"]) == 6
    assert not list(Path().glob(".job*"))


def test_the_output_is_checked_before_any_work(cli, monkeypatch):
    monkeypatch.delattr(Survey, "readings")
    assert (
        "shots/a.npy/rows.csv: cannot be written"
        in cli("measure", "shots", "--out", "shots/a.npy/rows.csv")[1]
    )
    assert "absent.png: no such file" in cli("measure", "shots", "--out", "r.pdf", "--logo", "absent.png")[1]


def test_overwriting_leaves_no_stale_companions_and_spares_the_users_files(cli):
    cli("measure", "shots", "--line=1,1,9,9", "--out=m.csv")
    assert len(list(Path().glob("m*"))) == 4
    cli("measure", "shots/a.npy", "--out=m.csv", "--overwrite")
    assert [path.name for path in Path().glob("m*")] == ["m.csv"]
    Image.new("L", (4, 4)).save("m.png")
    cli("measure", "shots/a.npy", "--out=m.csv", "--overwrite")
    assert Path("m.png").exists()


def test_results_in_the_folder_are_no_inputs_and_an_input_is_never_replaced(cli):
    for _ in range(2):
        assert cli("measure", "shots", "--out=shots/rows.csv", "--overwrite")[0] == 0
    np.savetxt("shots/c.csv", switchgear(), delimiter=",")
    assert "is an input" in cli("measure", "shots", "--out=shots/c.csv", "--overwrite")[1]
