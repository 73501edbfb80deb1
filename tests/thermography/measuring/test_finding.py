"""Hot parts, following them, and readings that say when they cannot know."""

import numpy as np
import pytest
from helpers import photograph, shortfall, switchgear, through_a_lens, walking
from PIL import Image, ImageDraw
from scipy import ndimage

from bpinn import measure, restore
from bpinn.thermography.measuring.following import LEFT
from bpinn.thermography.measuring.hot_spots import hot_boxes, prominent_peaks
from bpinn.thermography.measuring.masks import read_mask
from bpinn.thermography.measuring.plot import runs_of
from bpinn.thermography.measuring.regions import Region

DOWN, ACROSS = (np.indices((256, 320)) + 0.5) / 4 - 0.5


def prominence_by_flooding(frame, place, ground):
    for level in np.sort(frame[(frame > ground) & (frame < frame[place])])[::-1]:
        labels = ndimage.label(frame >= level)[0]
        if frame[labels == labels[place]].max() > frame[place]:
            return frame[place] - level
    return frame[place] - ground


@pytest.mark.parametrize("seed", range(4))
def test_prominence_is_the_least_descent_to_a_higher_peak(seed):
    frame = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(30, 40)), 2)
    peaks = prominent_peaks(frame, np.median(frame))
    assert len(peaks) > 3 and frame[peaks[0].place] == frame.max()
    expected = [prominence_by_flooding(frame, peak.place, np.median(frame)) for peak in peaks]
    assert [peak.prominence for peak in peaks] == pytest.approx(
        sorted(expected, reverse=True), abs=0.02 * np.ptp(frame)
    )


def test_a_large_part_beside_a_hotter_one_comes_before_pins_and_has_a_box_of_its_size():
    frame = np.random.default_rng(0).normal(25, 0.1, (80, 120))
    frame[15:60, 10:70] = 70
    frame[20:50, 14:34], frame[25:35, 50:62], frame[70, 90], frame[70, 100] = 98, 103, 80, 80
    first, second, _ = hot_boxes(ndimage.gaussian_filter(frame, 1), 3)
    assert first == pytest.approx((48, 23, 16, 14), abs=2) and second == pytest.approx(
        (12, 18, 24, 34), abs=2
    )


@pytest.mark.parametrize("frame", [np.zeros((9, 9)), np.ones((1, 1)), np.arange(5.0)[None]])
def test_any_frame_has_a_hot_spot(frame):
    assert len(hot_boxes(frame, 3)) == 1


def test_hot_spots_stand_beside_regions_and_in_differences():
    wall, hot, other, rise = measure(
        switchgear(), boxes={"R": (0, 0, 9, 9)}, hottest=2, differences=[("hot1", "R")]
    ).rows
    assert (hot["max_camera"], other["max_camera"]) == pytest.approx((57, 45), abs=0.3)
    assert rise["max"] == pytest.approx(hot["max"] - wall["max"])


@pytest.mark.parametrize("speed", [0.4, 3, 7])
def test_a_spot_is_followed_and_a_box_says_that_it_left(speed):
    rows = measure(walking(8, speed), unit="C", hottest=1, boxes={"inside": (14, 29, 3, 3)}).rows
    assert all(row["max"] > 33 and LEFT not in row["notes"] for row in rows[1::2])
    assert all(row["mean"] > 32 or LEFT in row["notes"] for row in rows[::2])
    assert LEFT in rows[-2]["notes"] and LEFT not in rows[0]["notes"]


def test_a_spot_that_walks_out_of_the_frame_says_so():
    rows = measure(walking(12, 7), unit="C", hottest=1).rows
    assert rows[-1]["max"] < 22 and all(row["max"] > 32 or LEFT in row["notes"] for row in rows)
    assert [len(run) for run in runs_of(rows, False)] in ([10, 2], [9, 3])


def test_a_part_that_cools_in_place_gets_no_note():
    frames = [switchgear((12 - 4 * n, 0), seed=n) for n in range(8)]
    rows = measure(np.array(frames), unit="C", hottest=1, boxes={"L1": (20, 30, 24, 28)}).rows
    assert not any(row["notes"] for row in rows) and len({row["place"] for row in rows}) == 2
    assert rows[-1]["max"] == pytest.approx(29, abs=1)


def test_a_part_that_warms_past_its_surroundings_keeps_its_curve():
    frames = np.array([switchgear((rise, 0), seed=seed) for seed, rise in enumerate((-30, -25, -20, -10))])
    rows = measure(frames, unit="C", boxes={"L1": (20, 30, 24, 28)}).rows
    assert len(runs_of(rows, False)) == 1 and "or its temperature has changed" in rows[-1]["notes"]


def test_only_the_same_thing_is_joined_in_a_plot():
    rows = [{"file": name, "notes": ""} for name in "aab"]
    assert [[len(run) for run in runs_of(rows, is_shared)] for is_shared in (False, True)] == [[2, 1], [3]]


@pytest.mark.parametrize("around", ["nothing", "pad", "glow", "twin", "edge"])
def test_a_target_allows_for_what_is_round_it(around):
    x = 0 if around == "edge" else 40
    away, from_twin = np.hypot(DOWN - 32, ACROSS - x), np.hypot(DOWN - 32, ACROSS - 43)
    warmth = {
        "pad": 15.0 * (away < 2.5),
        "glow": 45 * np.exp(1 - away.clip(1)),
        "twin": 45.0 * (from_twin < 1),
    }
    frame = through_a_lens(np.where(away < 1, 340, 295.0 + warmth.get(around, 0)), 0.6)[1]
    (row,) = measure(frame, unit="K", targets={"part": (x, 32, 2)}).rows
    assert row["mean_lower"] <= 340 <= row["mean_upper"] and row["mean"] >= row["mean_camera"]
    assert bool(row["notes"]) == (around != "nothing")


@pytest.mark.parametrize(("width", "kelvin", "word"), [(0.6, 360, "hotter"), (1, 260, "colder")])
@pytest.mark.parametrize("slope", [0.05, 1])
def test_a_wire_that_is_thinner_than_the_blur_gets_the_note(width, kelvin, word, slope):
    assert f"may be much {word}" in bar(width, kelvin, slope)["notes"]


@pytest.mark.parametrize("slope", [0, 0.05, 0.1, 0.2])
def test_a_wide_bar_that_is_nearly_upright_lies_within_its_interval(slope):
    row = bar(9, 360, slope)
    assert row["max_lower"] - 0.01 * 65 < 360 < row["max_upper"] and row["max"] == pytest.approx(360, abs=2)


@pytest.mark.parametrize("slope", [pytest.param(0.05, marks=shortfall("the check raises a false alarm")), 1])
def test_a_wide_bar_reads_true_and_gets_no_note(slope):
    row = bar(9, 360, slope)
    assert not row["notes"] and row["max_lower"] < 360.1 < row["max_upper"]


def bar(width, kelvin, slope):
    distance = np.abs(ACROSS - 40 - slope * (DOWN - 32)) / np.hypot(1, slope)
    frame = through_a_lens(np.where(distance < width / 2, kelvin, 295.0), 1.3)[1]
    return measure(frame, unit="K", boxes={"bar": (35, 27, 11, 11)}).rows[0]


@pytest.mark.parametrize(("sigma", "words"), [(0.5, "in focus"), (2.5, "out of focus or shaken")])
def test_focus_is_said_in_words(sigma, words):
    truth = np.full((96, 96), 293.0)
    truth[20:50, 30:70], truth[60:80, 10:40] = 310, 302
    assert restore(photograph(truth, sigma)).record["physics"]["focus"] == words
    assert "too plain" in restore(photograph(0 * truth + 293, sigma)).record["physics"]["focus"]


@pytest.mark.parametrize("kind", ["png", "jpg"])
@pytest.mark.parametrize(
    ("paper", "paint"),
    [("black", "white"), ("black", "red"), ("black", "blue"), ("white", "red"), ("grey", "lime")],
)
def test_a_mask_may_be_painted_in_any_colour(tmp_path, kind, paper, paint):
    picture = Image.new("RGB", (64, 48), paper)
    ImageDraw.Draw(picture).rectangle((10, 8, 29, 21), paint)
    picture.save(tmp_path / f"a.{kind}", quality=85)
    expected = np.zeros((48, 64), bool)
    expected[8:22, 10:30] = True
    # A JPEG halves the resolution of colour, which rounds the corners of paint on a picture.
    assert (read_mask(tmp_path / f"a.{kind}") != expected).sum() <= 4 * (kind == "jpg" and paper != "black")


def test_a_mask_may_be_a_clear_layer(tmp_path):
    layer = np.zeros((9, 9, 4), "u1")
    layer[2:4, 3:8, 3] = 255
    Image.fromarray(layer).save(tmp_path / "a.png")
    assert read_mask(tmp_path / "a.png").sum() == 10


@pytest.mark.parametrize("order", [1, -1])
def test_a_polygon_has_the_pixels_that_picks_theorem_counts(order):
    corners = [(2, 2), (22, 2), (22, 12), (12, 7), (2, 12)][::order]
    area, on_the_outline = 150, 20 + 10 + 5 + 5 + 10
    assert Region.of("polygon", "p", corners)[0].pixels(20, 30).sum() == area + on_the_outline / 2 + 1
