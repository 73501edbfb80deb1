import struct
import zlib

import camera_files as made
import imagecodecs
import numpy as np
import pytest
import tifffile

from bpinn import InputError, read_frames

GREY = (np.add.outer(np.arange(24), np.arange(32)) * 4).astype(np.uint8)
COUNTS = GREY.astype(np.uint16) * 50 + 3000


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "frame.dat").write_bytes(content)
        return read_frames(tmp_path / "frame.dat", **options)[0]

    return read


@pytest.mark.parametrize("build", [made.fff, made.flir_jpeg])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("coding", ["raw", "png", "jpegls"])
def test_flir(read, build, order, coding):
    frame = read(build(order, coding))
    np.testing.assert_allclose(frame.values, made.KELVIN, atol=0.01)
    assert frame.unit == "C"


def test_flir_settings_can_be_replaced(read):
    counts = 0.9 * made.black_body(made.KELVIN) + 0.1 * made.black_body(295.0)
    kelvin = read(made.fff(), emissivity=0.7, reflected_kelvin=270).values.astype(float)
    np.testing.assert_allclose(0.7 * made.black_body(kelvin) + 0.3 * made.black_body(270.0), counts, atol=0.6)
    assert np.ptp(read(made.fff(), distance_m=200).values) > 1.05 * np.ptp(made.KELVIN)
    with pytest.raises(InputError, match="emissivity"):
        read(made.fff(), emissivity=1.5)


def test_dji_is_counts_at_the_size_of_the_sensor(read):
    frame = read(made.dji_jpeg(COUNTS))
    assert frame.unit == "counts"
    np.testing.assert_array_equal(frame.values, COUNTS)


@pytest.mark.parametrize(("kind", "tolerance"), [("PNG", 0), ("BMP", 0), ("JPEG", 3), ("TIFF", 0)])
@pytest.mark.parametrize("channels", [1, 3])
def test_grey_pictures_are_counts(read, kind, tolerance, channels):
    frame = read(made.picture(np.dstack([GREY] * channels).squeeze(), kind))
    assert frame.unit == "counts"
    np.testing.assert_allclose(frame.values, GREY, atol=tolerance)


def test_16_bit_rgb_keeps_its_depth(read):
    np.testing.assert_array_equal(read(imagecodecs.png_encode(np.dstack([COUNTS] * 3))).values, COUNTS)


def test_an_overlay_is_missing_and_a_palette_is_refused(read):
    pixels = np.dstack([GREY] * 3)
    pixels[5, 5:9] = 255, 0, 0
    assert np.isnan(read(made.picture(pixels, "PNG")).values).sum() == 4
    pixels[..., 2] = 255 - GREY
    with pytest.raises(InputError, match=r"frame\.dat.*colour-palette.*Export"):
        read(made.picture(pixels, "PNG"))


def test_compressed_pages_with_no_data(tmp_path):
    pages = np.stack([made.KELVIN, made.KELVIN + 1, made.KELVIN + 2]).astype(np.float32)
    pages[1, 2, 3] = 333
    tags = [(42113, "s", 0, "333")]
    tifffile.imwrite(tmp_path / "a", pages, compression="lzw", photometric="minisblack", extratags=tags)
    pages[1, 2, 3] = np.nan
    np.testing.assert_array_equal([frame.values for frame in read_frames(tmp_path / "a")], pages)


@pytest.mark.parametrize(
    ("values", "given", "shown"),
    [
        (made.KELVIN, None, "K"),
        (made.KELVIN - 273.15, None, "C"),
        (made.KELVIN * 1.8 - 459.67, "F", "F"),
        (np.rint(made.KELVIN * 100).astype(np.uint16), "cK", "C"),
    ],
)
def test_units(tmp_path, values, given, shown):
    np.save(tmp_path / "a.npy", values)
    (frame,) = read_frames(tmp_path / "a.npy", unit=given)
    np.testing.assert_allclose(frame.values, made.KELVIN, atol=0.006)
    assert frame.unit == shown
    assert any("assumed" in note for note in frame.assumptions) == (given is None)


def test_a_huge_picture_is_refused_from_its_header(read):
    content = bytearray(made.picture(GREY, "PNG"))
    content[16:24] = struct.pack(">II", 100_000, 100_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    with pytest.raises(InputError, match="250 megapixels"):
        read(content)


def test_a_pickled_array_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]], object))
    with pytest.raises(InputError, match=r"a\.npy"):
        read_frames(tmp_path / "a.npy")


def test_flir_matches_the_vendor_export(samples):
    export = np.loadtxt(samples / "files/flir_e40bx_vendor_export.csv", delimiter=",", encoding="utf-8-sig")
    np.testing.assert_allclose(
        read_frames(samples / "files/flir_e40bx.jpg")[0].values - 273.15, export, atol=0.01
    )
