"""`bpinn open` as its user meets it: a process of its own, and a browser."""

import re
import subprocess
from contextlib import contextmanager

import camera_files
import numpy as np
import pytest
import tifffile
import yaml
from helpers import BPINN, TERMINALS, flash, pdf_text, read_json, switchgear, walking
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=window.ran=1>"
expect.set_options(timeout=30_000)


@contextmanager
def running(browser, folder, *flags, **options):
    """It ends by being killed, so whatever lasts was saved as the user worked."""
    with subprocess.Popen(
        [*BPINN, "open", folder, *flags, "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            address = next(line.split()[1] for line in process.stdout if line.startswith("Open "))
            page, faults = browser.new_context(**options).new_page(), []
            page.on("pageerror", lambda error: faults.append(error))
            page.on(
                "request",
                lambda r: (
                    r.url.removeprefix("blob:").startswith(address.split("?")[0]) or faults.append(r.url)
                ),
            )
            page.goto(address)
            page.wait_for_selector(".card table")
            yield page
            assert not faults and page.evaluate("window.ran") is None
            page.context.close()
        finally:
            process.kill()


def on_screen(page, x, y):
    page.locator("#view").scroll_into_view_if_needed()
    canvas, (left, top) = (
        page.locator("#view").bounding_box(),
        page.evaluate(f"viewer.onScreen([{x + 0.5}, {y + 0.5}])"),
    )
    return canvas["x"] + left, canvas["y"] + top


def drag(page, tool, start, end):
    page.click(f"[data-tool={tool}]")
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=3)
    page.mouse.up()


def enter(page, form, name, text):
    page.fill(f"#{form} [name={name}]", text)
    page.press(f"#{form} [name={name}]", "Tab")


def saved(page, folder, name):
    page.evaluate("shot.save().then(() => shot.refresh())")
    return yaml.safe_load((folder / "regions.yaml").read_text())["shots"][name]


def card(page, name):
    return page.locator(f".card[data-name='{name}']")


def judge(page, name, severity=None, cause="", dismissed=False):
    card(page, name).locator("button").first.click()
    page.fill("#verdict [name=cause]", cause)
    if dismissed:
        page.check("#verdict [name=dismissed]")
    else:
        page.select_option("#verdict [name=severity]", severity)
    expect(card(page, name).locator(".badge")).to_have_text(severity or "Dismissed")


def test_a_building_from_a_folder_to_a_pdf(tmp_path, browser, cli):
    cli("example", "--building", "--out", tmp_path)
    climate = "--survey=building", "--indoor=20", "--outdoor=0", "--indoor-humidity=55"
    with running(browser, tmp_path, *climate) as page:
        expect(page.locator("#shots .badge")).to_have_text(["Risk of mould", "Risk of mould", "No finding"])
        expect(page.locator("#isotherm-key")).to_contain_text("below 14.1 °C")
        judge(page, "cold1", severity="Condensation", cause="No insulation")
        card(page, "cold1").get_by_text("Keep and name").click()
        page.keyboard.type("Corner")
        expect(card(page, "Corner").locator(".badge")).to_have_text("Condensation")
        expect(card(page, "cold1")).to_have_count(0)
        photo = camera_files.picture(np.zeros((30, 40, 3), "u1"), "JPEG")
        page.set_input_files("#own-photo", {"name": "a.jpg", "mimeType": "image/jpeg", "buffer": photo})
        page.wait_for_function("() => element('photo').naturalWidth === 40")
        enter(page, "settings", "outdoor", "19")
        expect(page.locator("#error")).to_contain_text("warmer than the outdoor")
        assert not re.search("--|/", page.inner_text("#error") + page.inner_text("#about"))
        page.click("#undo")

        page.click("#shots button:has-text('kitchen')")
        expect(page.locator("#name")).to_have_text("kitchen.tif")
        judge(page, "cold1", cause="The window was ajar", dismissed=True)
        drag(page, "box", (20, 30), (43, 57))
        card(page, "box1").locator("button").click()
        page.keyboard.press("Delete")
        expect(card(page, "box1")).to_have_count(0)
        page.click("#open-report")
        page.fill("#cover [name=conclusions]", "Insulate the corner")
        with page.expect_download() as download:
            page.click("[data-export=pdf]")
        summary, _, pages = pdf_text(download.value.path()).partition("1. bedroom.tif")
    assert all(words in summary for words in ("Condensation", "No insulation", "Insulate the corner"))
    assert "Risk of mould" not in summary and "The window was ajar" in pages


def test_from_a_folder_to_a_pdf_and_back_after_a_kill(tmp_path, browser, cli):
    np.save(tmp_path / "fine.npy", switchgear((-20, -20)))
    np.save(tmp_path / f"{MARKUP}.npy", switchgear((-23, -23)))
    np.save(tmp_path / "worst.npy", switchgear((25, 0)))
    (tmp_path / "broken.jpg").write_bytes(b"\xff\xd8\xff")
    with running(browser, tmp_path) as page:
        expect(page.locator("#progress")).to_have_text("Worst first")
        names = page.locator("#shots button > span > span:first-child")
        expect(names).to_have_text(["worst.npy", "fine.npy", f"{MARKUP}.npy", "broken.jpg"])
        names.first.click()
        expect(page.locator("#name")).to_have_text("worst.npy")
        page.wait_for_selector(".card table")
        for name, (x, y, width, height) in TERMINALS.items():
            drag(page, "box", (x, y), (x + width - 1, y + height - 1))
            enter(page, "selected", "name", name)
            expect(card(page, name).locator("table")).to_be_visible()
        enter(page, "selected", "emissivity", "0.9")
        page.fill("#selected [name=remark]", MARKUP)
        page.click("#add-difference")
        enter(page, "settings", "limit", "60")
        page.fill("#settings [name=remark]", "Loose lug")
        page.select_option("#palette", "rainbow")
        expect(card(page, "L1 - L2").locator(".badge")).to_have_text("Major discrepancy")
        expect(page.locator("#limit-key")).to_be_visible()
        page.mouse.move(*on_screen(page, 92, 44))
        pointed = re.search(r"camera ([\d.]+).*surface of L2", page.inner_text("#pointer"))
        assert float(pointed[1]) == pytest.approx(47.5, abs=0.3)
        judge(page, "L1 - L2", severity="Probable deficiency", cause="Unequal loads")
        judge(page, "hot1", dismissed=True)
        enter(page, "settings", "asset", "DB-7")
        assert [tuple(region["box"]) for region in saved(page, tmp_path, "worst.npy")["regions"]] == [
            *TERMINALS.values()
        ]
        shown = [" ".join(line.split()) for line in page.locator(".card table > tr").all_inner_texts()]
        page.click("#open-report")
        page.fill("#cover [name=client]", "Acme & Sons")
        page.set_input_files(
            "#logo",
            {
                "name": "a.png",
                "mimeType": "image/png",
                "buffer": camera_files.picture(np.zeros((9, 9, 3), "u1"), "PNG"),
            },
        )
        expect(page.locator("#remove-logo")).to_be_visible()
        with page.expect_download() as download:
            page.click("[data-export=pdf]")
        text = pdf_text(download.value.path())
    for words in (
        "Acme & Sons",
        "Loose lug",
        f"L2: {MARKUP}",
        "DB-7",
        "Unequal loads",
        "Dismissed",
        "broken.jpg",
    ):
        assert words in text
    assert "Probable deficiency" in text.partition("1. worst.npy")[0]
    printed = " ".join(
        cli("measure", tmp_path / "worst.npy", "--regions", tmp_path / "regions.yaml")[1].split()
    )
    assert len(shown) >= 15 and all(line in printed for line in shown)
    with running(browser, tmp_path) as page:
        page.click("#shots button:has-text('worst.npy')")
        expect(card(page, "L1 - L2")).to_be_visible()
        assert [
            " ".join(line.split()) for line in page.locator(".card table > tr").all_inner_texts()
        ] == shown
        assert (page.input_value("#palette"), page.input_value("#settings [name=remark]")) == (
            "rainbow",
            "Loose lug",
        )


def test_every_shape_is_drawn_moved_deleted_and_brought_back(tmp_path, browser):
    np.save(tmp_path / "a.npy", switchgear())
    with running(browser, tmp_path) as page:

        def places():
            return [{**region, "name": None} for region in saved(page, tmp_path, "a.npy")["regions"]]

        drag(page, "spot", (5, 6), (5, 6))
        drag(page, "ellipse", (50, 70), (70, 80))
        drag(page, "line", (10, 44), (110, 44))
        drag(page, "target", (100, 80), (100, 80))
        page.click("[data-tool=polygon]")
        for corner in ((50, 5), (75, 5), (60, 25), (50, 5)):
            page.mouse.click(*on_screen(page, *corner))
        drawn = places()
        assert [value for place in drawn for value in place.values() if value][:3] == [
            [5, 6],
            [60, 75, 10.5, 5.5],
            [10, 44, 110, 44],
        ]
        assert drawn[3]["target"] == pytest.approx([100, 80, 2], abs=0.2) and drawn[4]["polygon"] == [
            50,
            5,
            75,
            5,
            60,
            25,
        ]
        assert card(page, "line1").locator("svg polygon").count() == 1
        drag(page, "move", (60, 75), (40, 90))
        assert places()[1]["ellipse"] == [40, 90, 10.5, 5.5]
        page.keyboard.press("ArrowDown")  # which the frame's edge stops
        page.keyboard.press("ArrowLeft")
        drag(page, "move", (29, 85), (19, 75))
        assert places()[1]["ellipse"] == [34, 85, 15.5, 10.5]
        page.keyboard.press("Delete")
        assert len(places()) == 4
        for _ in range(4):
            page.keyboard.press("Control+z")
        assert places() == drawn
        page.click("#redo")
        assert places()[1]["ellipse"] == [40, 90, 10.5, 5.5]
        page.focus("[data-tool=box]")
        for key in ("Enter", "Enter", "Shift+ArrowRight", "ArrowUp"):
            page.keyboard.press(key)
        assert places()[-1]["box"][2:] == [10, 9]
        enter(page, "selected", "name", "spot1")
        expect(page.locator("#error")).to_contain_text("two regions are called 'spot1'")
        assert saved(page, tmp_path, "a.npy")["regions"][-1]["name"] == "box1"


def test_touch_on_a_phone_and_a_recording(tmp_path, browser):
    tifffile.imwrite(tmp_path / "a.tif", walking().astype("f4"), photometric="minisblack")
    with running(
        browser, tmp_path, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True
    ) as page:
        fingers = page.context.new_cdp_session(page)

        def touch(*steps):
            steps = [
                [dict(zip("xy", on_screen(page, *place), strict=True)) for place in step] for step in steps
            ]
            for kind, points in zip(
                ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"], [*steps, []], strict=True
            ):
                fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        before = page.locator("#view").bounding_box()
        page.tap("[data-tool=box]")
        expect(page.locator("[data-tool=box]")).to_have_attribute("aria-pressed", "true")
        assert page.locator("#view").bounding_box() == before
        touch([(8, 23)], [(15, 30)], [(22, 37)])
        assert saved(page, tmp_path, "a.tif")["regions"][0]["box"] == [8, 23, 15, 15]
        touch([(15, 30)], [(16.6, 30)])  # a tap that wobbles
        assert saved(page, tmp_path, "a.tif")["regions"][0]["box"] == [8, 23, 15, 15]
        touch([(50, 30), (60, 30)], [(48, 30), (62, 30)], [(45, 30), (65, 30)])
        page.wait_for_function("() => Math.abs(viewer.view.zoom / viewer.fitZoom - 2) < 0.1")
        page.fill("#frame", "9")
        expect(card(page, "box1")).to_contain_text("is no longer in it")
        assert (
            float(re.findall(r"[\d.]+", card(page, "hot1").locator("table > tr").nth(1).inner_text())[1]) > 33
        )
        card(page, "hot1").locator("button").first.tap()
        page.tap("#plot")
        page.wait_for_function("() => document.querySelector('#over-time polygon')?.points.length === 20")


def test_a_flir_file_shows_its_photo_and_takes_an_emissivity(tmp_path, browser):
    photo = camera_files.picture(np.full((30, 40, 3), 99, "u1"), "JPEG")
    (tmp_path / "a.jpg").write_bytes(camera_files.flir_jpeg(kelvin=switchgear() + 273.15, photo=photo))
    with running(browser, tmp_path) as page:
        page.wait_for_function("() => element('photo').naturalWidth === 40")
        before = page.evaluate("viewer.extremes.high")
        enter(page, "settings", "emissivity", "0.6")
        page.wait_for_function(f"() => viewer.extremes.high > {before + 10}")


def names_in(folder):
    regions = yaml.safe_load((folder / "regions.yaml").read_text())["shots"]["a.npy"]["regions"]
    return [region["name"] for region in regions]


def test_two_tabs_and_an_editor_on_one_shot_lose_nothing(tmp_path, browser):
    np.save(tmp_path / "a.npy", switchgear())
    (file := tmp_path / "regions.yaml").write_text(
        "# Board 7\nformat: 1\nevery_shot:\n  limit: 50  # agreed\n"
    )
    with running(browser, tmp_path) as page:
        other = page.context.new_page()
        other.goto(page.url)
        other.wait_for_selector(".card table")
        other.route("**/shots/0?*", lambda route: route.request.method == "GET" or route.continue_())
        drag(page, "box", (20, 30), (43, 57))
        saved(page, tmp_path, "a.npy")
        drag(other, "box", (80, 30), (103, 57))  # in a tab that has not heard of the first
        expect(card(page, "box2")).to_be_visible()
        file.write_text(file.read_text() + "      - {name: by hand, spot: [5, 5]}  # mine\n")
        page.fill("#settings [name=remark]", "Loose lug")
        expect(card(page, "by hand")).to_be_visible()
        entry = saved(page, tmp_path, "a.npy")
        assert names_in(tmp_path) == ["box1", "box2", "by hand"]
        assert entry["remark"] == "Loose lug" and "limit" not in entry
        assert all(comment in file.read_text() for comment in ("# Board 7", "# agreed", "# mine"))


def test_names_and_errors_as_users_meet_them(tmp_path, browser):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", switchgear())
    with running(browser, tmp_path) as page:
        drag(page, "box", (20, 30), (43, 57))
        drag(page, "box", (80, 30), (103, 57))
        enter(page, "selected", "name", "box1")
        expect(page.locator("#error")).to_contain_text("two regions are called")
        page.evaluate("document.querySelector('#about').scrollIntoView()")
        expect(page.locator("#error")).to_be_in_viewport()
        page.fill("#selected [name=name]", "L2")
        page.reload()
        expect(card(page, "L2")).to_be_visible()
        assert names_in(tmp_path) == ["box1", "L2"]
        page.dblclick("#shots button:has-text('b.npy')")
        expect(page.locator("#name")).to_have_text("b.npy")
        page.wait_for_selector(".card table")
        assert page.evaluate("Boolean(viewer.content)")


def test_a_bad_region_is_named_and_the_rest_is_reported(tmp_path, browser):
    np.save(tmp_path / "a.npy", switchgear())
    regions = [{"name": "L1", "box": [*TERMINALS["L1"]]}, {"name": "astray", "box": [200, 5, 9, 9]}]
    (tmp_path / "regions.yaml").write_text(yaml.safe_dump({"format": 1, "every_shot": {"regions": regions}}))
    with running(browser, tmp_path) as page:
        expect(card(page, "astray")).to_contain_text("reaches outside the frame")
        peak = card(page, "L1").locator("table > tr").nth(1).inner_text().split()[1][:3]
        page.click("#open-report")
        with page.expect_download() as download:
            page.click("[data-export=pdf]")
        expect(page.locator("#report-status")).to_contain_text("could not be measured: astray in a.npy")
        text = pdf_text(download.value.path())
    assert peak in text and "reaches outside the frame" in text


def test_the_plot_has_every_frame_as_the_command_reads_it(tmp_path, browser, cli):
    (shots := tmp_path / "shots").mkdir()
    tifffile.imwrite(shots / "a.tif", flash(130, at=67), photometric="minisblack")
    (shots / "regions.yaml").write_text(
        "format: 1\nevery_shot: {regions: [{name: a, box: [8, 8, 16, 16]}]}\n"
    )
    cli("measure", shots, "--regions", shots / "regions.yaml", "--out", tmp_path / "rows.json")
    with running(browser, shots) as page:
        page.evaluate(
            "{ const draw = drawChart; drawChart = (...of) => ((window.points = of[1]), draw(...of)); 0 }"
        )
        page.click("#plot")
        page.wait_for_function("() => window.points?.every((point) => 'upper' in point)", timeout=120_000)
        points = page.evaluate("window.points")
        drag(page, "move", (28, 28), (30, 30))
        expect(page.locator("#over-time")).to_contain_text("its interval")
        expect(page.locator("#over-time")).to_be_in_viewport()
    rows = read_json(tmp_path / "rows.json")["rows"]
    for key, column in (("at", "frame"), ("camera", "max_camera"), ("upper", "max_upper")):
        assert [point[key] for point in points] == pytest.approx([row[column] for row in rows], abs=0.01)
    assert len(points) == 130 and points[67]["camera"] > 99
