import re

import numpy as np
import pytest
import tifffile
from helpers import photograph, read_json, scene

from bpinn import measure, restore
from bpinn.inference.models import tiling

OBSERVED = photograph(scene(96)).astype(np.float32)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("physics", [{}, {"scale": 2}, {"psf_sigma": 1.5, "noise": 0.1}])
@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_draws_agree_with_the_pixel_intervals(physics, level):
    result = restore(OBSERVED, draws=40, level=level, out_unit="F", **physics)
    inside = (result.lower <= result.draws) & (result.draws <= result.upper)
    assert inside.mean() == pytest.approx(level, abs=0.2 * (1 - level) + 0.02)


def test_draws_are_seeded():
    few, more, other = (restore(OBSERVED, draws=n, seed=seed).draws for n, seed in ((2, 1), (4, 1), (2, 2)))
    np.testing.assert_array_equal(few, more[:2])
    assert (few != other).mean() > 0.9
    assert restore(OBSERVED).draws is None


def test_draws_run_on_across_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "WHOLE_UP_TO", 200)
    monkeypatch.setattr(tiling, "TILE", 210)
    result = restore(photograph(scene(420)[:, :64]), draws=20)
    errors, seam = (result.draws - result.mean) / result.std, tiling.spans(420, 1, 0, True)[0].kept.stop
    linked = (errors[:, 1:] * errors[:, :-1]).mean((0, 2))
    assert linked[seam - 1] == pytest.approx(linked[seam - 8 : seam + 8].mean(), abs=0.1)


def test_the_errors_in_a_gap_do_not_average_away():
    holed = OBSERVED.copy()
    holed[40:52, 40:52] = np.nan
    result = restore(holed, draws=40)
    assert result.draws[:, 42:50, 42:50].mean((1, 2)).std() > 0.5 * result.std[42:50, 42:50].mean()


def test_files_hold_the_draws_and_stale_ones_go(tmp_path, cli):
    tifffile.imwrite("a.tif", np.stack([OBSERVED, OBSERVED]))
    assert cli("restore", "a.tif", "--draws", 3, "--page", "--out", ".")[0] == 0
    draws = tifffile.imread("a_draws.tif")
    np.testing.assert_array_equal(draws, restore("a.tif", draws=3).draws)
    assert draws.shape == (2, 3, 96, 96) and (draws[0] != draws[1]).mean() > 0.9
    assert cli("restore", ".", "--out", ".", "--overwrite")[0] == 0
    assert not [*tmp_path.glob("*draws*"), *tmp_path.glob("*.html")]
    (tmp_path / "a.html").write_text("the user's own")
    assert cli("restore", "a.tif", "--out", ".", "--overwrite")[0] == 0
    assert (tmp_path / "a.html").read_text() == "the user's own"


def test_a_page_of_640_by_512_is_under_15_megabytes(tmp_path):
    restore(photograph(scene(640)[:512]), out=tmp_path, page=True)
    assert (tmp_path / "array.html").stat().st_size < 15e6


@pytest.mark.parametrize("scale", [1, 2])
def test_the_page_in_a_browser(tmp_path, cli, browser, scale):
    name, frame = "<img src=x onerror=window.ran=1>", OBSERVED.copy()
    frame[70:78, 70:78], frame[5, 5] = 423, np.nan
    np.save(f"{name}.npy", frame)
    assert cli("restore", f"{name}.npy", "--page", "--scale", scale)[0] == 0
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / f"restored/{name}.html").as_uri())
    page.wait_for_selector("#status", state="detached")
    assert requests == [page.url]
    assert (page.inner_text("h1"), page.evaluate("window.ran")) == (f"{name}.npy", None)

    def point_at(x, y):
        view, canvas = page.evaluate("view"), page.locator("#view").bounding_box()
        page.mouse.move(
            canvas["x"] + view["left"] + x * view["zoom"], canvas["y"] + view["top"] + y * view["zoom"]
        )

    def drag(x, y, width, height):
        point_at(x + 0.5, y + 0.5)
        page.mouse.down()
        point_at(x + width - 0.5, y + height - 0.5)
        page.mouse.up()

    def numbers(row):
        return [float(text) for text in re.findall(r"-?\d[\d.]*", page.inner_text(f"#{row}"))]

    point_at(30.25, 20.25)
    images = [tifffile.imread(f"restored/{name}_{part}.tif") for part in ("mean", "lower", "upper")]
    expected = [frame[20, 30], *(image[20 * scale, 30 * scale] for image in images)]
    assert numbers("value") == pytest.approx(expected, abs=0.012)
    boxes = [(10, 20, 12, 6), (40, 40, 1, 1), (20, 10, 40, 50)]
    flags = [f"--box={','.join(map(str, box))}" for box in boxes]
    assert cli("measure", f"{name}.npy", "--scale", scale, "--out", "rows.json", *flags)[0] == 0
    for box, row in zip(boxes, read_json(tmp_path / "rows.json")["rows"], strict=True):
        drag(*box)
        for shown, key in (("mean", "mean"), ("peak", "max"), ("lowest", "min")):
            expected = [row[key + ending] for ending in ("_camera", "", "_lower", "_upper")]
            assert numbers(shown) == pytest.approx(expected, abs=0.01 + 0.03 * (expected[3] - expected[2]))
    drag(*boxes[0])
    limit = round(read_json(tmp_path / "rows.json")["rows"][0]["max"], 2)
    page.fill("#limit", str(limit))
    (row,) = measure(frame, scale=scale, boxes={"a": boxes[0]}, limit=limit, above=limit).rows
    assert numbers("peak-chance") == pytest.approx([100 * row["max_above_limit"]], abs=8)
    assert numbers("area")[:3] == pytest.approx(
        [row[f"area{end}"] for end in ("", "_lower", "_upper")], abs=1.5
    )
    assert "--line 10,23,21,23" in page.inner_text("#line-place")
    assert len(page.get_attribute("#line-band", "points").split()) == 2 * 12 * scale
    drag(68, 68, 12, 12)
    assert "at least 423.00" in page.inner_text("#peak")
    drag(3, 3, 5, 5)
    assert "1 pixel(s) are missing" in page.inner_text("#box-note")

    def picture():
        return page.locator("#view").screenshot()

    before = picture()
    page.fill("#split", "100")
    assert picture() != before
    page.fill("#high", "310")
    zoom = page.evaluate("view.zoom")
    page.click("#zoom-in")
    assert page.evaluate("view.zoom") > zoom
    page.click("#fit")
    assert (page.is_checked("#fixed"), page.input_value("#high")) == (True, "310")
