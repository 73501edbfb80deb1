import csv
import struct
import zipfile
from datetime import UTC, datetime, timedelta

import camera_files as made
import h5py
import numpy as np
import pytest
import tifffile
from helpers import thermogram, values_of
from scipy.io import savemat

from bpinn import InputError

COUNTS = np.rint(thermogram(24, 32) * 37 + 3000).astype(np.uint16)
GREY = np.rint(thermogram(48, 64) * 7).astype(np.uint8)


def test_a_window_dims_the_scene_and_adds_its_own_glow(frames_of):
    unseen = 0.9 * made.black_body(made.KELVIN) + 0.1 * made.black_body(295.0)
    counts = 0.7 * unseen + 0.3 * made.black_body(310.0)
    (stored,) = frames_of(made.fff(counts=counts, fields=[(0x30, "2f", (310, 0.7))]))
    (given,) = frames_of(made.fff(counts=counts, fields=[(0x30, "2f", (310, 1))]), window_transmission=0.7)
    for frame in (stored, given):
        np.testing.assert_allclose(frame.values, made.KELVIN, atol=0.02)
        assert "window transmission 0.70" in frame.assumptions[0]
        assert not frame.warnings


@pytest.mark.parametrize(
    ("field", "named"),
    [
        ((0x28, "f", (571.15,)), "reflected temperature is set to 298 °C"),
        ((0x28, "f", (20,)), "reflected temperature is set to -253 °C"),
        ((0x20, "f", (0.1,)), "emissivity is only 0.10"),
        ((0x24, "3f", (1, 295, 400)), "air temperature"),
        ((0x30, "2f", (450, 0.9)), "window's temperature"),
        ((0xD4, "20s", (b"Vue Pro 336 9mm",)), "may not be radiometric"),
    ],
)
def test_implausible_flir_settings_are_warnings(frames_of, field, named):
    assert named in " ".join(frames_of(made.fff(kelvin=made.KELVIN + 50, fields=[field]))[0].warnings)


def test_a_furnace_may_reflect_its_walls(frames_of):
    counts = made.black_body(made.KELVIN + 110)
    assert not frames_of(made.fff(counts=counts, fields=[(0x28, "f", (400,))]))[0].warnings


@pytest.mark.parametrize("constants", [(366545, 1428, 1), (0, 0, 0)])
def test_a_placeholder_calibration_gives_counts(frames_of, constants):
    (frame,) = frames_of(made.fff(counts=COUNTS, fields=[(0x58, "3f", constants), (0x308, "if", (342, 1))]))
    assert frame.unit == "counts"
    assert "calibration" in frame.warnings[0]
    np.testing.assert_array_equal(frame.values, COUNTS)


@pytest.mark.parametrize("coding", ["raw", "jpegls"])
def test_a_recording_gives_its_first_frame_or_those_asked_for(frames_of, coding):
    content = b"".join(made.recording(5, coding))
    (first,) = frames_of(content)
    assert "first of 5 frames; --frames all" in " ".join(first.assumptions)
    for asked, numbers in {"all": range(1, 6), "2-4": [2, 3, 4], "4-": [4, 5], "4-9": [4, 5], 3: [3]}.items():
        frames = frames_of(content, frames=asked)
        assert [frame.number for frame in frames] == list(numbers)
        for frame in frames:
            np.testing.assert_allclose(frame.values, made.KELVIN + frame.number - 1, atol=0.01)
            assert frame.time == datetime.fromtimestamp(1.7e9, UTC) + timedelta(
                seconds=0.04 * (frame.number - 1)
            )
    for asked in ("6", "0", "3-2", "1:3"):
        with pytest.raises(InputError, match="--frames"):
            frames_of(content, frames=asked)


def test_each_frame_has_its_own_calibration(frames_of):
    counts = 0.9 * made.black_body(made.KELVIN) + 0.1 * made.black_body(295.0)
    shifted = made.fff(counts=counts + 500, fields=[(0x308, "i", (made.OFFSET - 500,))])
    np.testing.assert_allclose(
        values_of(frames_of(made.fff() + shifted, frames="all"), "K"), [made.KELVIN] * 2, atol=0.01
    )


def test_a_whole_header_among_the_pixels_starts_no_frame(frames_of):
    frames = [bytearray(frame) for frame in made.recording(3)]
    frames[1][-400:-272] = frames[0][:128]
    assert len(frames_of(b"".join(frames), frames="all")) == 3


@pytest.mark.parametrize("coding", ["raw", "jpegls"])
@pytest.mark.parametrize("kept", [2, 40, 100, 700, -1])
@pytest.mark.parametrize("place", [1, 3])
def test_a_cut_frame_loses_only_itself(frames_of, coding, kept, place):
    parts = made.recording(4, coding)
    parts[place] = parts[place][:kept]
    frames = frames_of(b"".join(parts), frames="all")
    warmer = [offset for offset in range(4) if offset != place]
    np.testing.assert_allclose((values_of(frames, "K") - made.KELVIN).mean((1, 2)), warmer, atol=0.01)
    assert "1 frame(s) are cut off" in frames[0].warnings[0]


def test_padding_between_frames_is_no_damage(frames_of):
    frames = frames_of(b"".join(frame + bytes(37) for frame in made.recording(3)), frames="all")
    assert (len(frames), frames[0].warnings) == (3, ())


def test_the_xt_s_keeps_its_counts_in_app4(frames_of):
    table = np.arange(16384, dtype="<u2").tobytes()
    segments = [(0xE1, b"Exif\0\0DJI\0"), (0xE3, table), (0xE4, COUNTS.astype("<u2").tobytes())]
    np.testing.assert_array_equal(frames_of(made.jpeg_with(segments))[0].values, COUNTS)


@pytest.mark.parametrize("packed", [False, True])
def test_infratec(frames_of, packed):
    frames = frames_of(made.irb(made.KELVIN, made.KELVIN + 30, packed=packed))
    np.testing.assert_allclose(values_of(frames, "K"), [made.KELVIN, made.KELVIN + 30], atol=0.005)
    assert (frames[0].unit, frames[0].time) == ("C", datetime(2023, 3, 15, 12))


@pytest.mark.parametrize(
    ("signature", "variant", "steps", "warned"),
    [(b"\xca\xac", 0, 16, 0), (b"\xca\xac", 1, 10, 0), (b"\x04\xa0", 0, 10, 0), (b"\xca\xac", 0, 10, 1)],
)
def test_infiray(frames_of, signature, variant, steps, warned):
    (frame,) = frames_of(made.irg(signature, variant, steps))
    np.testing.assert_allclose(frame.values, made.KELVIN, atol=0.051)
    assert (frame.unit, len(frame.warnings)) == ("C", warned)


@pytest.mark.parametrize(
    "content",
    [
        b"P5\n32 24\n16383\n" + COUNTS.astype(">u2").tobytes(),
        b"P5 # Lepton\n32\n24 65535\n" + COUNTS.astype("<u2").tobytes(),
        b"P5\r\n32 24\r\n65535\r\n" + COUNTS.astype(">u2").tobytes(),
        b"P2\n# made\n32 24\n9000\n" + " ".join(map(str, COUNTS.ravel())).encode(),
    ],
    ids=["14 bits", "swapped", "Windows", "plain"],
)
def test_pgm_keeps_its_counts(frames_of, content):
    (frame,) = frames_of(content)
    np.testing.assert_array_equal(frame.values, COUNTS)
    assert frame.unit == "counts"


def mat_7_3(**arrays):
    def write(stream):
        with h5py.File(stream, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                file[name] = np.transpose(array)

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + made.saved(write)[128:]


BUNDLES = {
    "npz": lambda **arrays: made.saved(np.savez_compressed, **arrays),
    "mat": lambda **arrays: made.saved(savemat, arrays),
    "mat 7.3": mat_7_3,
}


@pytest.mark.parametrize("bundle", BUNDLES.values(), ids=BUNDLES)
def test_named_arrays(frames_of, bundle):
    first, second = thermogram(), thermogram() + 5
    np.testing.assert_allclose(
        values_of(frames_of(bundle(a=first, k=np.eye(3), t=np.arange(9.0)))), first, atol=1e-4
    )
    np.testing.assert_allclose(values_of(frames_of(bundle(a=first, temperature=second))), second, atol=1e-4)
    with pytest.raises(InputError, match=r"1 a, 2 b.*--band"):
        frames_of(bundle(a=first, b=second))
    for band, wanted in (("b", second), (1, first), ("all", [first, second])):
        np.testing.assert_allclose(
            values_of(frames_of(bundle(a=first, b=second), band=band)), wanted, atol=1e-4
        )


@pytest.mark.parametrize("bundle", ["mat", "mat 7.3"])
@pytest.mark.parametrize("count", [3, 70])
def test_matlab_puts_time_last(frames_of, bundle, count):
    stack = np.stack([thermogram(seed=seed) for seed in range(count)])
    np.testing.assert_allclose(
        values_of(frames_of(BUNDLES[bundle](T=np.moveaxis(stack, 0, -1)))), stack, atol=1e-4
    )


def zipped(name):
    def write(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(name, bytes(100))

    return made.saved(write)


DATA = COUNTS.tobytes() * 10
UNREAD = {
    "P2 Pro": made.jpeg_with([(0xE2, b"\0\2\0\1IJPEG\0"), (0xE3, DATA[:900])]),
    "InfiRay": made.jpeg_with([(0xE3, DATA)]),
    "HIKMICRO": made.picture(GREY, "JPEG") + b"HDRI" + struct.pack("<10I", *range(10)) + DATA,
    "own data": made.picture(GREY, "JPEG") + DATA,
    "UNI-T": made.picture(np.dstack([GREY] * 3), "BMP") + GREY.tobytes() + bytes(538),
    "Fluke IS2": zipped("Images/Main/IR.data"),
    "zip archive": zipped("notes.txt"),
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_format_that_is_not_read_is_named_with_an_export(frames_of, name):
    with pytest.raises(InputError, match=f"{name}.*export") as refusal:
        frames_of(UNREAD[name])
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("folder", [".", "awkward"])
def test_real_files_read_as_expected(samples, cli, tmp_path, folder):
    with (samples / folder / "expected.tsv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    for row in rows:
        flags = [*row["flags"].split(), *["--out-unit", "C"] * (row["kind"] == "celsius"), "--overwrite"]
        code, printed = cli("convert", samples / folder / row["file"], "--out", tmp_path / "a.tif", *flags)
        if row["kind"] == "refuse" or (code and row.get("may_ask")):
            assert code == 1 and (row["kind"] == "refuse" or " --" in printed)
            continue
        assert code == 0 and "warning" not in printed, printed
        values = tifffile.imread(tmp_path / "a.tif").astype(float)
        assert "x".join(map(str, values.shape)) == row["shape"]
        found, wanted = (np.nanmin(values), np.nanmean(values), np.nanmax(values)), ("min", "mean", "max")
        np.testing.assert_allclose(found, [float(row[key]) for key in wanted], atol=0.02, err_msg=row["file"])
