"""What a header says, and what the user must say where there is none."""

import gzip
import subprocess
from datetime import datetime

import camera_files as made
import h5py
import numpy as np
import pytest
from helpers import photograph, scene, thermogram
from scipy import io

from bpinn import InputError, measure, read_frames, restore

FRAMES = np.array([thermogram(24, 32, seed, (0.3 + 0.1 * seed, 0.4)) for seed in range(3)]).round(2)


def lines(values, separator=","):
    return [separator.join(f"{value:g}" for value in row) for row in values]


@pytest.mark.parametrize(
    ("header", "label"),
    [
        (["Filename = a.ats", "Units = Counts"], "Counts"),
        (["Units = Radiance (W/sr/cm^2)"], "Radiance (W/sr/cm^2)"),
        (["Units:,Object Signal", "Reflected temperature:,20 °C"], "Object Signal"),
        (["[Settings]", "Content=Amplitude", "TempUnit=mK", "[Data]"], "Amplitude (mK)"),
        (["Content=Amplitude", "TempUnit=°C"], "Amplitude (°C)"),
        (["Units = Temperature (C)"], None),
        (["Unit: pump 3", "Distance unit: m"], None),
    ],
)
def test_a_signal_is_no_temperature_and_keeps_its_label(frames_of, cli, tmp_path, header, label):
    (frame,) = frames_of([*header, "", *lines(FRAMES[0])])
    assert (frame.unit, frame.label) == ("counts" if label else "C", label)
    np.testing.assert_allclose(frame.values - 273.15 * (not label), FRAMES[0], atol=1e-4)
    for name in ("a.tif", "a.csv"):
        assert cli("convert", tmp_path / "frame.dat", "--out", tmp_path / name)[0] == 0
        assert read_frames(tmp_path / name)[0].label == label
    assert read_frames(tmp_path / "frame.dat", unit="C")[0].unit == "C"


@pytest.mark.parametrize(
    ("header", "time"),
    [
        (["Time = 2024-03-05 14:30:2{}.250"], datetime(2024, 3, 5, 14, 30, 21, 250000)),
        (["RecDate=05.03.2024", "RecTime=14:30:2{}"], datetime(2024, 3, 5, 14, 30, 21)),
        (["Time = 065:14:30:2{}.500000"], datetime(2000, 3, 5, 14, 30, 21, 500000)),
        (["Integration time = 00:00:0{}"], None),
    ],
)
def test_each_matrix_keeps_the_time_above_it(frames_of, header, time):
    text = [
        line for n, values in enumerate(FRAMES) for line in (*(h.format(n) for h in header), *lines(values))
    ]
    assert frames_of(text)[1].time == time


@pytest.mark.parametrize("shape", [(150, 200), (156, 206), (24, 32)])
def test_frames_end_to_end_are_split_where_that_is_certain(frames_of, shape):
    still = np.array([thermogram(*shape, seed) for seed in range(3)]).round(1)
    np.testing.assert_allclose(
        [frame.values - 273.15 for frame in frames_of(lines(np.vstack(still), " "))], still, atol=1e-3
    )
    unlike = np.vstack([thermogram(*shape) + 9 * number for number in range(3)]).round(1)
    with pytest.raises(InputError, match=f"--frame-size {shape[1]}x{shape[0]}"):
        frames_of(lines(unlike))
    assert len(frames_of(lines(thermogram(2 * shape[0], shape[1]).round(1)))) == 1


@pytest.mark.parametrize("layout", ["cells", "struct of cells", "structs", "cells of version 7.3"])
def test_matlab_frames_in_cells_and_structs(tmp_path, layout):
    cells, path = np.empty(3, object), tmp_path / "a.mat"
    cells[:] = list(FRAMES)
    structs = np.array([(frame, 1.0) for frame in FRAMES], [("image", object), ("time", object)])
    if "7.3" in layout:
        with h5py.File(path, "w", userblock_size=512) as file:
            references = [
                file.create_dataset(f"#refs#/{n}", data=frame.T).ref for n, frame in enumerate(FRAMES)
            ]
            file.create_dataset("run/images", data=[references], dtype=h5py.ref_dtype)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3".ljust(124) + b"\x00\x02IM")
    else:
        io.savemat(
            path, {"run": {"cells": cells, "struct of cells": {"images": cells}, "structs": structs}[layout]}
        )
    np.testing.assert_allclose([frame.values - 273.15 for frame in read_frames(path)], FRAMES, atol=1e-4)


@pytest.mark.parametrize(
    ("start", "named"),
    [
        (b"RIFF\0\0\1\0AVI LIST", "AVI"),
        (b"\x1a\x45\xdf\xa3", "Matroska"),
        (b"SIMPLE  =   T", "FITS.*gdal_translate"),
        (b"ENVI\nsamples = 4", "ENVI.*gdal_translate"),
        (gzip.compress(b"CPTV\2H", mtime=0), "CPTV.*cptv"),
        (b"\1\2\3", "--frame-size and --dtype"),
    ],
)
def test_what_is_not_read_is_named(frames_of, start, named):
    with pytest.raises(InputError, match=named):
        frames_of(start + bytes(500))


def test_envi_data_is_known_by_the_header_beside_it(frames_of, tmp_path):
    (tmp_path / "frame.hdr").write_text("ENVI\nsamples = 32")
    with pytest.raises(InputError, match="ENVI"):
        frames_of(FRAMES.tobytes())


@pytest.mark.parametrize(("dtype", "code"), [("uint16", "<u2"), ("uint16be", ">u2"), ("float32", "<f4")])
def test_a_raw_dump(frames_of, dtype, code):
    stored = (100 * FRAMES).round().astype(code)
    frames = frames_of(stored.tobytes(), dtype=dtype, frame_size=(32, 24), unit="counts")
    np.testing.assert_array_equal([frame.values for frame in frames], stored)
    with pytest.raises(InputError, match="no whole number of frames"):
        frames_of(stored.tobytes(), dtype=dtype, frame_size=(32, 25))
    assert bool(frames_of(stored.tobytes(), dtype="uint16", frame_size=(32, 24))[0].warnings) >= (
        code == ">u2"
    )


@pytest.mark.parametrize("applied", [None, 0.95])
def test_emissivity_corrects_any_file_and_the_intervals_follow(frames_of, applied):
    def radiance(kelvin):
        return 1 / np.expm1(1438.8 / kelvin)

    truth, own = 20 + scene(48), applied or 1
    seen = 0.6 * radiance(truth) + 0.4 * radiance(280)
    read = 1438.8 / np.log1p(own / (seen - (1 - own) * radiance(280)))
    settings = {"emissivity": 0.6, "reflected_kelvin": 280, "file_emissivity": applied}
    settings["file_reflected_kelvin"] = applied and 280
    np.testing.assert_allclose(frames_of(made.saved(np.save, read), **settings)[0].values, truth, atol=1e-3)
    plain, corrected = (restore(photograph(read), **options) for options in ({}, settings))
    slope = (truth - truth.mean()).std() / read.std()
    assert np.median(corrected.std / plain.std) == pytest.approx(slope, rel=0.1)
    (row,) = measure(photograph(read), spots={"a": (9, 9)}, emissivity_std=0.05, **settings).rows
    assert row["mean_upper"] - row["mean_lower"] > 5


def test_what_is_written_passes_exiftools_validation(cli, tmp_path, exiftool):
    (tmp_path / "a.fff").write_bytes(
        made.fff(gps=(b"N", b"E", 47.5, 8.25, 410), fields=[(0x384, "IIh", (1700000000, 0, 0))])
    )
    assert cli("convert", tmp_path / "a.fff", "--out", tmp_path / "a.tif")[0] == 0
    assert "GPSLatitude" in exiftool(tmp_path / "a.tif")
    assert (
        subprocess.check_output(
            ["exiftool", "-s3", "-validate", "-warning", "-a", tmp_path / "a.tif"]
        ).strip()
        == b"OK"
    )


@pytest.mark.parametrize(
    ("cell", "is_doubted"), [("6.002", True), ("6,002", True), ("6002", False), ("6.5", False)]
)
def test_counts_that_may_be_grouped_in_thousands_get_a_note(frames_of, cell, is_doubted):
    (frame,) = frames_of(["Units = Counts", *[";".join([cell] * 12)] * 10])
    assert any("thousands" in note for note in frame.assumptions) == is_doubted


def test_only_thousands_lie_between_two_marks(frames_of):
    rows = [";".join(["1.020,5"] * 12)] * 10
    assert frames_of(["Units = Counts", *rows])[0].values[0, 0] == 1020.5


@pytest.mark.parametrize(
    "where", [np.s_[0], np.s_[-1], np.s_[-1, 1::2], np.s_[-1, 0], np.s_[-1, -1], np.s_[:, 0], np.s_[:, -1]]
)
@pytest.mark.parametrize("cell", ["4.0,5", "2O,5"])
def test_malformed_numbers_at_an_edge_are_no_titles(frames_of, where, cell):
    cells = np.full((10, 12), "20,5", object)
    cells[where] = cell
    with pytest.raises(InputError, match=f"'{cell}' is not a number"):
        frames_of(list(map(";".join, cells)))


@pytest.mark.parametrize("row", [0, -1])
def test_a_row_that_turns_to_words_is_no_title(frames_of, row):
    cells = np.full((10, 12), "20,5", object)
    cells[row, 3:] = "ERR"
    with pytest.raises(InputError, match="cell 4: 'ERR' is not a number"):
        frames_of(list(map(";".join, cells)))
