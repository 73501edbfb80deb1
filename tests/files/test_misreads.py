"""Files that once gave a wrong temperature in silence, or were refused for no good reason."""

import struct

import camera_files as made
import numpy as np
import pytest
import tifffile
from helpers import photograph, read_json, scene, thermogram, values_of
from PIL import Image

from bpinn import InputError, measure, read_frames, restore
from bpinn.files.writers.atomic import atomically

DOWN, ACROSS = np.indices((48, 64))


def radiance(kelvin, emissivity, reflected, wavelength=10.0):
    own, other = (1 / np.expm1(14388 / wavelength / np.asarray(t, float)) for t in (kelvin, reflected))
    return emissivity * own + (1 - emissivity) * other


@pytest.mark.parametrize(
    "unread",
    [(ACROSS + 4 * DOWN) % 15 == 0, (DOWN + ACROSS) % 2 == 0, DOWN % 2 == 1],
    ids=["seek", "chess", "rows"],
)
@pytest.mark.parametrize("gain", [1.0, 300])
def test_a_lattice_of_zeros_is_unread(frames_of, unread, gain):
    values = (gain * thermogram()).astype(type(gain)) * ~unread
    (frame,) = frames_of(made.saved(np.save, values))
    np.testing.assert_array_equal(np.isnan(frame.values), unread)


def test_half_a_chessboard_is_measured_at_its_own_temperature():
    (row,) = measure((thermogram() * ((DOWN + ACROSS) % 2))[:24, :32], boxes={"a": (4, 4, 16, 16)}).rows
    assert row["mean"] == pytest.approx(thermogram()[4:20, 4:20].mean(), abs=0.1)
    assert row["mean_lower"] <= row["mean"] <= row["mean_upper"]


@pytest.mark.parametrize(
    "values", [(thermogram() - 22).round(), (thermogram() - 21).round(1), (thermogram() - 22).clip(0)]
)
def test_a_scene_at_zero_degrees_keeps_its_zeros(frames_of, values):
    assert not np.isnan(frames_of(made.saved(np.save, values))[0].values).any()


@pytest.mark.parametrize(
    ("options", "own"),
    [
        ({}, (293.15, 10)),
        ({"file_reflected_kelvin": 280.0}, (280, 10)),
        ({"wavelength_um": 4.0}, (293.15, 4)),
    ],
)
@pytest.mark.parametrize("emissivity", [None, 0.8])
def test_a_correction_is_undone_with_the_files_own_settings(frames_of, options, own, emissivity):
    content, settings = (
        made.saved(np.save, made.KELVIN),
        {"emissivity": emissivity, "reflected_kelvin": 243.0},
    )
    (frame,) = frames_of(content, file_emissivity=0.95, **settings, **options)
    seen = radiance(frame.values, emissivity or 0.95, 243, own[1])
    np.testing.assert_allclose(seen, radiance(made.KELVIN, 0.95, *own), rtol=1e-4)


@pytest.mark.parametrize("kind", ["irg", "irb"])
def test_a_header_says_what_its_temperatures_were_corrected_for(frames_of, kind):
    content, wavelength = bytearray(made.irg() if kind == "irg" else made.irb(made.KELVIN)), 10.0
    if kind == "irg":
        struct.pack_into("<II", content, 30, 9000, 2_880_000)
    else:
        struct.pack_into("<f4xf12xf", content, 96 + 24, 0.9, 288, wavelength := 4.2)
    (own,), (other,) = (frames_of(bytes(content), emissivity=given) for given in (None, 0.7))
    np.testing.assert_allclose(own.values, made.KELVIN, atol=0.04)
    seen = [radiance(frame.values, e, 288, wavelength) for frame, e in ((own, 0.9), (other, 0.7))]
    np.testing.assert_allclose(*seen, rtol=1e-4)
    assert "--distance not used" in " ".join(frames_of(bytes(content), distance_m=3)[0].assumptions)


def test_flags_that_a_camera_file_cannot_use_get_a_note(frames_of):
    (frame,) = frames_of(made.flir_jpeg(), file_emissivity=0.9, wavelength_um=4)
    assert "--file-emissivity and --wavelength not used" in " ".join(frame.assumptions)


def test_two_bytes_a_pixel_are_one_value(frames_of):
    thermal = np.rint((thermogram() + 273.15) * 64).astype("<u2")
    both = np.vstack([0x8000 + thermal % 256, thermal]).astype("<u2")
    usb, plain = (frames_of(made.saved(np.save, x.view("u1").reshape(-1, 64, 2))) for x in (both, thermal))
    np.testing.assert_allclose(values_of(usb), thermogram(), atol=0.01)
    np.testing.assert_array_equal(plain[0].values, thermal)


@pytest.mark.parametrize("mark", ["{:.2f}x", "?{:.1f}", "{:.0f}#"])
def test_a_first_column_of_damaged_numbers_is_no_column_of_labels(frames_of, mark):
    rows = [",".join([mark.format(row[0]), *(f"{x:.2f}" for x in row[1:])]) for row in thermogram()]
    with pytest.raises(InputError, match=r"line 1, cell 1: .* is not a number"):
        frames_of(rows)
    labelled = [f"{20 + n / 50:.2f} mm,{row.partition(',')[2]}" for n, row in enumerate(rows)]
    assert frames_of(labelled)[0].values.shape == (48, 63)


@pytest.mark.parametrize("dropped", [0, 2, 4])
@pytest.mark.parametrize("level", [0, -273])
def test_a_dropped_frame_keeps_its_page_and_spoils_no_other(dropped, level):
    frames = np.array([photograph(scene(32), seed=seed) + level for seed in range(5)])
    frames[dropped] = 0
    result, others = restore(frames, draws=1), np.arange(5) != dropped
    assert np.isnan(result.upper[dropped]).all() and np.isfinite(result.draws[others]).all()
    assert (
        np.abs(result.mean - frames)[others].mean() < 1
        and "1 frame(s) are empty" in result.record["warnings"][-1]
    )
    assert [row["frame"] for row in measure(frames, spots={"a": (3, 3)}).rows] == list(
        np.flatnonzero(others) + 1
    )
    assert "1 frame(s) are empty" in " ".join(restore(frames, burst=True, reference=2).record["warnings"])


def test_dumps_come_by_the_folder_with_a_checksum_or_as_a_flat_array(cli, tmp_path):
    counts = (100 * thermogram()).astype("<u2")
    (tmp_path / "in").mkdir()
    for name, content in {
        "a.bin": counts.tobytes(),
        "b": counts.tobytes() + b"crc!",
        "c.json": b"{}",
    }.items():
        (tmp_path / "in" / name).write_bytes(content)
    code, printed = cli(
        "convert", tmp_path / "in", "--frame-size", "64x48", "--dtype", "uint16", "--out", tmp_path / "out"
    )
    assert code == 0 and "its last 4 bytes" in printed
    np.testing.assert_array_equal(
        [tifffile.imread(path) for path in (tmp_path / "out").iterdir()], [counts] * 2
    )
    np.save(tmp_path / "flat.npy", np.tile(counts.ravel(), 2))
    np.testing.assert_array_equal(
        values_of(read_frames(tmp_path / "flat.npy", frame_size=(64, 48)), "counts"), [counts] * 2
    )


def test_the_exif_directory_may_hold_the_xmp_and_gives_the_field_of_view(tmp_path):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({700: b'<x:xmpmeta xmlns:x="adobe:ns:meta/" yaw="-56.9"/>', 0xA405: 40})
    Image.new("L", (80, 64), 90).save(tmp_path / "a.jpg", exif=exif)
    (frame,) = read_frames(tmp_path / "a.jpg")
    assert b"-56.9" in frame.metadata.xmp
    assert frame.field_of_view == pytest.approx(
        np.degrees(2 * np.arctan(640 * 0.012 / 2 / 9.1)), abs=0.3
    )  # an M3T


def test_wildcards_are_expanded_and_a_namesake_is_not_taken_for_done(cli, tmp_path):
    for name in ("one/a[1].npy", "one/b.npy", "two/b.npy"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.save(tmp_path / name, thermogram(16, 16))
    assert cli("restore", tmp_path / "one/*.npy", "--out", tmp_path)[0] == 0
    assert cli("restore", tmp_path / "one/a[1].npy", "--out", tmp_path, "--skip-existing")[0] == 0
    code, printed = cli("restore", tmp_path / "two", "--out", tmp_path, "--skip-existing")
    assert code == 1 and "exists already" in printed and "one" in read_json(tmp_path / "b.json")["input"]


def test_of_two_runs_into_one_folder_the_later_one_to_end_is_refused(tmp_path):
    with (
        pytest.raises(InputError, match="exists already"),
        atomically(tmp_path / "a", overwrite=False) as (draft,),
    ):
        draft.write_text("later")
        (tmp_path / "a").write_text("earlier")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "earlier")]


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_16_bit_video_is_read_in_any_order_and_restored_to_a_film(cli, tmp_path, name):
    import av

    counts = np.array([300 * thermogram(30, 42, seed) for seed in range(4)], np.uint16)
    with av.open(tmp_path / name, "w") as container:
        stream = container.add_stream("ffv1", 9, width=42, height=30, pix_fmt="gray16le")
        for frame in (*(av.VideoFrame.from_ndarray(one, "gray16le") for one in counts), None):
            container.mux(stream.encode(frame))
    np.testing.assert_array_equal(values_of(read_frames(tmp_path / name, frames="2-4"), "counts"), counts[1:])
    assert cli("restore", tmp_path / name, "--video", "--out", tmp_path)[0] == 0
    with av.open(tmp_path / "a.mp4") as film:
        assert len(list(film.decode(video=0))) == 4
