"""Settings that a file states or lacks, and more cameras' files."""

import struct
from datetime import timedelta

import camera_files as made
import numpy as np
import pytest
import tifffile
from helpers import read_json, thermogram

from bpinn import InputError, read_frames

CELSIUS = thermogram(24, 32)


def table(*titles, values=CELSIUS):
    return [*titles, *(",".join(f"{value:.2f}" for value in row) for row in values)]


def through_air(kelvin, air, metres, humidity):
    """The counts at emissivity 0.9, by FLIR's published formula."""
    t = air - 273.15
    water = humidity * np.exp(1.5587 + 0.06939 * t - 0.00027816 * t**2 + 6.8455e-7 * t**3)
    first, second = (
        np.exp(-np.sqrt(metres) * (a + b * np.sqrt(water))) for a, b in ((0.0066, -0.0023), (0.0126, -0.0067))
    )
    passed = 1.9 * first - 0.9 * second
    leaving = 0.9 * made.black_body(kelvin) + 0.1 * made.black_body(295.0)
    return passed * leaving + (1 - passed) * made.black_body(air)


@pytest.mark.parametrize(
    "flags", [["--air-temperature=-25"], ["--ambient=-25"], ["--ambient=5", "--air-temperature=-25"]]
)
def test_cold_air_is_allowed_for(tmp_path, cli, flags):
    (path := tmp_path / "a.jpg").write_bytes(
        made.flir_jpeg(counts=through_air(made.KELVIN, 248.15, 100, 0.8))
    )
    common = (
        "--no-restore",
        "--box=0,0,32,24",
        "--distance=100",
        "--humidity=80",
        "--out",
        tmp_path / "r.json",
    )
    assert cli("measure", path, *common, *flags)[0] == 0
    row = read_json(tmp_path / "r.json")["rows"][0]
    assert row["mean_camera"] == pytest.approx(made.KELVIN.mean() - 273.15, abs=0.05)
    (frame,) = read_frames(path, distance_m=100, humidity=80, air_kelvin=248.15)
    np.testing.assert_allclose(frame.values, made.KELVIN, atol=0.05)


def test_a_distance_of_0_from_a_height_is_warned_of(frames_of):
    flown = made.fff(gps=(b"N", b"E", 50.0, 8.0, 120.0))
    assert "its distance is 0" in frames_of(flown)[0].warnings[0]
    assert frames_of(flown, distance_m=100)[0].warnings == frames_of(made.fff())[0].warnings == ()


@pytest.mark.parametrize(
    "titles",
    [
        ("Emissivity:,0.80", "Reflected Temp.:,30.0°C"),
        ("EMISSIVITY = 80 %", "Reflection temperature (°F): 86"),
        ('Emissionsgrad,"0,8"', "Refl. Temp. 303.15 K"),
    ],
)
def test_an_export_is_not_corrected_twice(frames_of, titles):
    lines, own = table(*titles), {"unit": "C", "reflected_kelvin": 303.15}
    np.testing.assert_allclose(frames_of(lines, emissivity=0.8, **own)[0].values, CELSIUS + 273.15, atol=0.02)
    assert frames_of(lines, emissivity=1, **own)[0].values.min() > CELSIUS.min() + 273.15 + 1.5


@pytest.mark.parametrize(("median", "unit"), [(25, "C"), (150, "C"), (200, None), (300, "K"), (450, None)])
def test_the_unit_is_asked_for_where_both_are_likely(frames_of, median, unit):
    lines = table(values=CELSIUS - np.median(CELSIUS) + median)
    if unit is None:
        with pytest.raises(InputError, match="give --unit"):
            frames_of(lines)
    else:
        assert frames_of(lines)[0].unit == unit


def test_workswells_jpeg(frames_of):
    data = b"FFF\0WWP".ljust(224, b"\0") + np.rint((CELSIUS + 100) * 40).astype("<u2").tobytes()
    pieces = [(0xE1, b"WORK" + struct.pack("<I", n) + data[n : n + 999]) for n in range(0, len(data), 999)]
    np.testing.assert_allclose(
        frames_of(made.jpeg_with(pieces, (24, 32)))[0].values, CELSIUS + 273.15, atol=0.02
    )
    with pytest.raises(InputError, match="does not fit its picture"):
        frames_of(made.jpeg_with(pieces, (12, 16)))


def test_topdons_irg(frames_of):
    np.testing.assert_allclose(frames_of(made.irg(b"\xb0\x0b", steps=10))[0].values, made.KELVIN, atol=0.06)


@pytest.mark.parametrize(("band", "unit"), [("LWIR", "K"), ("Red", "counts")])
def test_only_an_altums_thermal_band_is_in_centikelvin(frames_of, band, unit):
    xmp = f"<x><Camera:BandName>{band}</Camera:BandName></x>".encode()
    tags = [(271, "s", 0, "MicaSense"), (272, "s", 0, "Altum"), (700, "B", len(xmp), xmp)]
    (frame,) = frames_of(made.saved(tifffile.imwrite, (made.KELVIN * 100).astype("u2"), extratags=tags))
    np.testing.assert_allclose(frame.values, made.KELVIN * (100 if unit == "counts" else 1), rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_raw_dump_with_headers_and_rows_to_trim(frames_of, seed):
    rng = np.random.default_rng(seed)
    start, each, above = (int(n) for n in rng.integers(0, [300, 70, 25]))
    frames = rng.integers(7000, 9000, (3, above + 24, 32)).astype("<u2")
    dump = rng.bytes(start) + b"".join(rng.bytes(each) + frame.tobytes() for frame in frames)
    layout = {"frame_size": (32, above + 24), "dtype": "uint16", "skip_bytes": (start, each)}
    found = frames_of(dump, trim_rows=(above, 0), **layout)
    np.testing.assert_array_equal([frame.values for frame in found], frames[:, above:])


def test_a_video_with_a_colon_and_a_latin_title_keeps_its_times(tmp_path, monkeypatch):
    av = pytest.importorskip("av")
    monkeypatch.chdir(tmp_path)
    with av.open("a.mkv", "w", metadata_encoding="latin-1") as video:
        video.metadata["title"] = "Küche"
        stream = video.add_stream("ffv1", 10, width=32, height=24, pix_fmt="gray16le")
        for frame in np.random.default_rng(0).integers(29000, 30000, (3, 24, 32), "u2"):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray16le")))
        video.mux(stream.encode())
    (tmp_path / "a.mkv").rename("at12:30.mkv")
    assert list(np.diff([frame.time for frame in read_frames("at12:30.mkv")])) == [timedelta(seconds=0.1)] * 2


@pytest.mark.parametrize(
    ("name", "hottest"),
    [("workswell_grey.jpg", 42.0), ("topdon_b00b.irg", 60.05), ("altum_IMG_0000_7.tif", 60.13)],
)
def test_the_samples_of_these_cameras(samples, name, hottest):
    (frame,) = read_frames(next(samples.rglob(name)))
    assert frame.values.max() - 273.15 == pytest.approx(hottest, abs=0.02)
