"""GDAL, through rasterio, writes these files or reads them too."""

import re

import camera_files as made
import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from helpers import thermogram, values_of
from PIL import Image

from bpinn import InputError, read_frames

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CELSIUS = thermogram().astype(np.float32)
HOLE = np.add.outer(np.arange(48), np.arange(64)) < 15
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(0.1, 0, 5e5, 0, -0.1, 4e6)}


def gdal_file(path, *bands, driver="GTiff", mask=None, settings=(), **options):
    profile = {"width": 64, "height": 48, "count": len(bands), "dtype": bands[0].dtype} | PLACE | options
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "w", driver, **profile) as file:
        file.write(np.stack(bands))
        for name, value in dict(settings).items():
            setattr(file, name, value)
        if mask is not None:
            file.write_mask(~mask)
            file.build_overviews([2])
    return path


def tiff(*arguments, **options):
    return made.saved(tifffile.imwrite, *arguments, **{"metadata": None} | options)


@pytest.mark.parametrize(
    "layout", [{}, {"interleave": "band", "tiled": True, "compress": "zstd", "bigtiff": "yes"}]
)
@pytest.mark.parametrize(
    ("dtype", "scale", "offset", "unit", "no_data"),
    [
        ("uint16", 0.00341802, 149, "K", 0),
        ("int16", 0.01, 0, "°C", -32768),
        ("float32", 1, 0, "degrees_Fahrenheit", -3.4e38),
    ],
)
def test_scale_offset_unit_and_no_data_of_each_band(tmp_path, layout, dtype, scale, offset, unit, no_data):
    values = {"K": CELSIUS + 273.15, "°C": CELSIUS}.get(unit, CELSIUS * 1.8 + 32)
    stored = np.where(HOLE, no_data, (values - offset) / scale).astype(dtype)
    settings = {
        "scales": (7, scale),
        "offsets": (3, offset),
        "units": ("m", unit),
        "descriptions": ("dem", "LST"),
    }
    path = gdal_file(
        tmp_path / "a", np.ones_like(stored), stored, nodata=no_data, settings=settings, **layout
    )
    (frame,) = read_frames(path)
    np.testing.assert_allclose(values_of([frame]), np.where(HOLE, np.nan, CELSIUS), atol=0.011)
    assert frame.is_map
    assert read_frames(path, band="dem")[0].unit == "counts"


def test_an_internal_mask_and_an_alpha_band(tmp_path):
    alpha = np.where(HOLE, 0, 255).astype(np.float32)
    for path in (
        gdal_file(tmp_path / "a", CELSIUS, mask=HOLE),
        gdal_file(tmp_path / "b", CELSIUS, alpha, alpha="yes"),
    ):
        np.testing.assert_allclose(values_of(read_frames(path)), np.where(HOLE, np.nan, CELSIUS), atol=1e-4)


@pytest.mark.parametrize("count", [2, 3, 4, 7])
@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_bands_are_never_mixed(tmp_path, frames_of, count, dtype):
    bands = [(CELSIUS + (0.5 if dtype == "float32" else 40) * index).astype(dtype) for index in range(count)]
    contents = [gdal_file(tmp_path / "a", *bands).read_bytes()]
    if count < 5:
        contents += [made.saved(np.save, np.dstack(bands))]
    if count in (3, 4):
        contents += [tiff(np.dstack(bands), photometric="rgb")]
    for content in contents:
        with pytest.raises(InputError, match=f"holds {count} band.*--band N"):
            frames_of(content)
        np.testing.assert_allclose(values_of(frames_of(content, band=2, unit="C")), bands[1], atol=1e-4)
        np.testing.assert_allclose(values_of(frames_of(content, band="all", unit="C")), bands, atol=1e-4)
        with pytest.raises(InputError, match="--band cannot be 8"):
            frames_of(content, band=8)


def test_an_esri_grid(tmp_path, frames_of):
    path = gdal_file(tmp_path / "a.asc", np.where(HOLE, 0, CELSIUS), driver="AAIGrid", nodata=0)
    wanted, lines = np.where(HOLE, np.nan, CELSIUS), path.read_text().upper().splitlines()
    for content in (path.read_bytes(), lines[:6] + " ".join(lines[6:]).split()):
        np.testing.assert_allclose(values_of(frames_of(content)), wanted, atol=1e-4)
    with pytest.raises(InputError, match="not the 64 x 48"):
        frames_of(lines[:-1])


@pytest.mark.parametrize(
    ("calibration", "expected"),
    [
        ({"cf": 0, "c0": -40, "c1": 0.01, "vunit": "\\u00B0C"}, lambda x: 233.15 + 0.01 * x),
        (
            {"cf": 1, "c0": 250, "c1": 0.005, "c2": 1e-7, "vunit": "K"},
            lambda x: 250 + 0.005 * x + 1e-7 * x**2,
        ),
        ({"cf": 5, "c0": 3, "c1": 0.52, "vunit": "Kelvin"}, lambda x: 3 * x**0.52),
        ({"cf": 0, "c0": -32768, "c1": 1, "vunit": "Gray Value"}, lambda x: x - 32768),
    ],
)
def test_imagej_calibration(frames_of, calibration, expected):
    stored = np.rint(CELSIUS * 100 + 4000).astype(np.uint16)
    (frame,) = frames_of(tiff(stored, imagej=True, metadata=calibration | {"unit": "mm"}))
    np.testing.assert_allclose(frame.values, expected(stored.astype(float)), rtol=1e-6)
    assert (frame.unit == "counts") == (calibration["vunit"] == "Gray Value")


def test_an_unknown_calibration_is_refused_unless_replaced(frames_of):
    content = tiff(np.rint(CELSIUS * 100).astype(np.uint16), imagej=True, metadata={"cf": 8, "c0": 1})
    with pytest.raises(InputError, match=r"function 8.*--gain"):
        frames_of(content)
    np.testing.assert_allclose(values_of(frames_of(content, gain=0.01)), CELSIUS, atol=0.01)


@pytest.mark.parametrize(
    "options", [{"imagej": True, "metadata": {"axes": "TYX"}, "byteorder": ">"}, {"metadata": {}}]
)
@pytest.mark.parametrize("one_directory", [True, False])
def test_stacks_and_their_cut_ends(frames_of, options, one_directory):
    stack = CELSIUS + np.arange(5, dtype=np.float32)[:, None, None]
    content = tiff(stack, truncate=one_directory, **options)
    np.testing.assert_allclose(values_of(frames_of(content)), stack, atol=1e-4)
    frames = frames_of(content[: -CELSIUS.nbytes // 2])
    np.testing.assert_allclose(values_of(frames), stack[:4], atol=1e-4)
    assert "cut off after 4" in frames[0].warnings[0]


def test_imagej_channels_are_bands(frames_of):
    stack = CELSIUS + np.arange(6, dtype=np.float32).reshape(3, 2, 1, 1)
    content = tiff(stack, imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(InputError, match="--band"):
        frames_of(content)
    np.testing.assert_allclose(values_of(frames_of(content, band=2)), stack[:, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("packet", "unit"),
    [
        (b'<rdf:Description Camera:TlinearGain="0.04"/>', "C"),
        (b"<FLIR:TlinearGain>0.040000</FLIR:TlinearGain>", "C"),
        (b"<Camera:TlinearGain>0</Camera:TlinearGain>", "counts"),
        (b'<rdf:Description DJI:TlinearGain="1"/>', "counts"),
    ],
)
def test_a_gain_in_xmp_applies_to_integers_alone(frames_of, packet, unit):
    stored, tags = np.rint((CELSIUS + 273.15) / 0.04).astype(np.uint16), [(700, "B", len(packet), packet)]
    (frame,) = frames_of(tiff(stored, extratags=tags))
    assert frame.unit == unit
    np.testing.assert_allclose(frame.values, stored * (0.04 if unit == "C" else 1), atol=1e-4)
    np.testing.assert_allclose(values_of(frames_of(tiff(CELSIUS, extratags=tags))), CELSIUS, atol=1e-4)


@pytest.mark.parametrize("kind", ["grey key", "deep key", "colour key", "palette", "alpha", "deep alpha"])
def test_png_transparency(frames_of, kind):
    dtype = np.uint16 if "deep" in kind else np.uint8
    grey = np.where(HOLE, 7, CELSIUS * (900 if "deep" in kind else 7)).astype(dtype)
    if "alpha" in kind:
        content = imagecodecs.png_encode(np.dstack([grey, ~HOLE * np.iinfo(dtype).max]).astype(dtype))
    else:
        image = Image.fromarray(grey).convert({"colour key": "RGB", "palette": "P"}.get(kind))
        content = made.saved(image.save, "PNG", transparency=(7, 7, 7) if kind == "colour key" else 7)
    (frame,) = frames_of(content)
    np.testing.assert_array_equal(frame.values, np.where(HOLE, np.nan, grey))
    assert frame.is_map


@pytest.mark.parametrize(
    ("stored", "given"),
    [
        ((CELSIUS + 273.15) / 0.04, {"gain": 0.04}),
        ((CELSIUS + 100) * 10, {"gain": 0.1, "offset": -100, "unit": "C"}),
    ],
)
def test_a_gain_and_an_offset_turn_counts_into_degrees(frames_of, stored, given):
    (frame,) = frames_of(tiff(np.rint(stored).astype(np.uint16)), **given)
    np.testing.assert_allclose(values_of([frame]), CELSIUS, atol=0.051)
    assert not frame.warnings


@pytest.mark.parametrize(
    ("stored", "given", "near"),
    [
        ((CELSIUS + 273.15) / 0.04, {"unit": "cK"}, "-199 °C"),
        ((CELSIUS + 273.15) * 100, {"gain": 0.04, "unit": "K"}, "90. °C"),
        (CELSIUS + 273.15, {"unit": "C"}, "29. °C"),
    ],
)
def test_a_unit_that_gives_an_implausible_scene_is_a_warning(frames_of, stored, given, near):
    assert re.search(f"{near}.*--unit", frames_of(tiff(stored), **given)[0].warnings[0])
