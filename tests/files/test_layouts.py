from contextlib import suppress
from datetime import datetime

import camera_files as made
import numpy as np
import pytest
from helpers import scene, thermogram, values_of

from bpinn import InputError


def film(count, rows, columns, moving=False):
    places = np.linspace(0.2, 0.8, count) if moving else np.full(count, 0.45)
    return np.array([thermogram(rows, columns, seed, (0.4, x)) for seed, x in enumerate(places)]).round(2)


def lines(rows):
    return [",".join(map(str, row)) for row in rows]


CLOCKS = {
    "none": lambda i: [],
    "millis": lambda i: [1000 + 125 * i],
    "unix": lambda i: [1.7e9 + i / 8],
    "iso": lambda i: [f"2024-05-01T12:00:{i:02}"],
    "date and time": lambda i: ["2024-05-01", f"12:00:{i:02}.5"],
    "index and seconds": lambda i: [i, 0.13 * i],
}


@pytest.mark.parametrize("shape", [(8, 8), (24, 32), (12, 16), (60, 80)])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("moving", [False, True])
def test_a_log_is_read_or_asked_about_but_never_one_image(frames_of, shape, clock, moving):
    frames = film(12, *shape, moving)
    log = lines([*CLOCKS[clock](i), *frame.ravel()] for i, frame in enumerate(frames))
    if shape == (8, 8) and clock == "none":
        with pytest.raises(InputError, match=r"--frame-size 8x8.*--frame-size 64x12"):
            frames_of(log)
        np.testing.assert_allclose(
            values_of(frames_of(log, frame_size=(64, 12))), frames.reshape(12, 64), atol=1e-4
        )
    else:
        np.testing.assert_allclose(values_of(frames_of(log)), frames, atol=1e-4)
    told = frames_of(log, frame_size=shape[::-1])
    np.testing.assert_allclose(values_of(told), frames, atol=1e-4)
    assert clock != "iso" or told[3].time == datetime(2024, 5, 1, 12, 0, 3)


def test_doubtful_logs_name_the_flag_that_settles_them(frames_of):
    rng, frames = np.random.default_rng(0), film(90, 24, 32)
    wall = (21 + rng.normal(0, 0.4, (24, 32)) + rng.normal(0, 0.1, (90, 24, 32))).round(2)
    drifting = frames[:4] + 9 * np.arange(4)[:, None, None]
    for truth, rows in (
        (wall, wall.reshape(90, -1)),
        (frames, [[*frame.ravel(), 31.5] for frame in frames]),
        (drifting, drifting.reshape(-1, 32)),
        (frames[0], frames[0].reshape(-1, 1)),
    ):
        with pytest.raises(InputError, match="--frame-size"):
            frames_of(lines(rows))
        np.testing.assert_allclose(values_of(frames_of(lines(rows), frame_size=(32, 24))), truth, atol=1e-4)
    with pytest.raises(InputError, match="--frame-size does not fit"):
        frames_of(lines(frames[0]), frame_size=(30, 20))


@pytest.mark.parametrize("seed", range(40))
def test_ordinary_images_are_left_alone(frames_of, seed):
    rows, columns = [(48, 64), (64, 64), (48, 32), (64, 65), (122, 160), (72, 32), (63, 80), (144, 192)][
        seed % 8
    ]
    image = scene(max(rows, columns), seed)[:rows, :columns].round(2)
    for content in (lines(image), made.saved(np.save, image)):
        np.testing.assert_allclose(values_of(frames_of(content), "K"), image, atol=1e-4)


@pytest.mark.parametrize("pattern", ["bars", "edge", "ramp", "flat"])
def test_test_charts_are_images(frames_of, pattern):
    across = np.arange(64)
    row = {"bars": across % 8 < 4, "edge": across > 30, "ramp": across / 10, "flat": 0 * across}[pattern]
    image = (20 + 5 * row + np.random.default_rng(0).normal(0, 0.05, (48, 64))).round(2)
    np.testing.assert_allclose(values_of(frames_of(lines(image))), image, atol=1e-4)


def test_coordinates_round_a_matrix_are_not_pixels(frames_of):
    image = thermogram(12, 20).round(2)
    rows = [["", *np.arange(20) * 0.25], *([0.25 * y, *row] for y, row in enumerate(image))]
    np.testing.assert_allclose(values_of(frames_of(lines(rows))), image, atol=1e-4)


PRINTERS = {
    "Arduino": lambda frame: (
        ["[" * (i == 0) + ", ".join(map(str, row)) + ", " for i, row in enumerate(frame)] + ["]", ""]
    ),
    "CircuitPython": lambda frame: (
        [text for row in frame for text in (str(list(map(str, row))), "")] + ["", ""]
    ),
    "rows": lambda frame: [*(str(row.tolist()) for row in frame), ""],
    "nested": lambda frame: [f"frame: {frame.tolist()}"],
    "NumPy": lambda frame: str(frame).splitlines(),
    "flat": lambda frame: [str(frame.ravel().tolist())],
}


@pytest.mark.parametrize("printer", PRINTERS)
@pytest.mark.parametrize("stamp", ["", "12:01:02.345 -> "])
def test_a_serial_monitors_brackets(frames_of, printer, stamp):
    frames = film(4, 8, 8)
    text = [
        stamp + line
        for line in ("AMG88xx test", *(line for frame in frames for line in PRINTERS[printer](frame)))
    ]
    np.testing.assert_allclose(values_of(frames_of(text)), frames, atol=1e-4)


def test_a_capture_that_starts_and_stops_inside_a_frame(frames_of):
    frames = film(4, 8, 8)
    read = frames_of([line for frame in frames for line in PRINTERS["Arduino"](frame)][3:-5])
    np.testing.assert_allclose(values_of(read), frames[1:3], atol=1e-4)
    assert "2 incomplete" in " ".join(read[0].assumptions)


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("x,y,temp_F", lambda r, c, v: (c, r, v * 1.8 + 32)),
        ("x,y,temp (c)", lambda r, c, v: (r, c, v)),
        ("value,x,y", lambda r, c, v: (v, c, r)),
        ("row,col,value", lambda r, c, v: (r + 1, c + 1, v)),
        ("", lambda r, c, v: (round(500000.05 + 0.1 * c, 2), round(4000004.75 - 0.1 * r, 2), v)),
    ],
)
def test_lists_of_pixels(frames_of, heading, line):
    image = thermogram(12, 20).round(2)
    image[3, 4] = np.nan
    listed = [
        heading,
        *lines(line(*place, float(value)) for place, value in np.ndenumerate(image) if value == value),
    ]
    np.testing.assert_allclose(values_of(frames_of(listed)), image, atol=1e-4)
    with pytest.raises(InputError, match="each pixel once"):
        frames_of(listed + listed[1:])


@pytest.mark.parametrize(
    "shape", [(10, 48, 64), (100, 48, 64), (30, 24, 32), (200, 24, 32), (5, 64, 48), (40, 8, 8)]
)
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_time_is_found_or_asked_for(frames_of, shape, moving, order, monkeypatch):
    monkeypatch.setattr("bpinn.files.layouts.arrays.BLOCK_PIXELS", 70_000)
    frames = film(*shape, moving)
    first, last = (
        made.saved(np.save, np.asarray(a, order=order)) for a in (frames, np.moveaxis(frames, 0, -1))
    )
    np.testing.assert_allclose(values_of(frames_of(first)), frames, atol=1e-4)
    np.testing.assert_allclose(values_of(frames_of(last, time_axis="last")), frames, atol=1e-4)
    with suppress(InputError):
        np.testing.assert_allclose(values_of(frames_of(last)), frames, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "top", "bottom"), [((120, 160), 0, 2), ((60, 80), 3, 0), ((192, 256), 0, 4), ((50, 70), 1, 0)]
)
def test_telemetry_rows(frames_of, shape, top, bottom):
    counts = np.rint((thermogram(*shape) + 273.15) * 100).astype(np.uint16)
    status = np.zeros((top + bottom, shape[1]), np.uint16)
    status[0, :40] = np.random.default_rng(0).integers(65536, size=40)
    content = made.picture(np.concatenate([status[:top], counts, status[top:]]), "PNG")
    if shape == (50, 70):
        with pytest.raises(InputError, match="--trim-rows 1,0"):
            frames_of(content)
    else:
        np.testing.assert_array_equal(frames_of(content)[0].values, counts)
    np.testing.assert_array_equal(frames_of(content, trim_rows=(top, bottom))[0].values, counts)
    assert len(frames_of(content, trim_rows=(0, 0))[0].values) == shape[0] + top + bottom
