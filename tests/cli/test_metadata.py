"""ExifTool and GDAL read what the commands write."""

import camera_files as made
import numpy as np
import pytest
import rasterio
import tifffile
from helpers import read_json, thermogram, values_of
from PIL import Image, ImageOps
from rasterio import Affine
from rasterio.control import GroundControlPoint

from bpinn import read_frames, restore
from bpinn.files.writers.panel import draw_panel

CELSIUS = thermogram().astype(np.float32)
PACKET = """<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/"
 xmlns:Camera="http://pix4d.com/camera/1.0/"
 drone-dji:GimbalYawDegree="+91.30" drone-dji:CalibratedFocalLength="76.5"
 drone-dji:CalibratedOpticalCenterY="24.5">
<Camera:TlinearGain>0.04</Camera:TlinearGain></rdf:Description></rdf:RDF></x:xmpmeta>"""
SHOT = {
    "GPSLatitude": 12.51234567,
    "GPSLatitudeRef": "N",
    "GPSAltitude": 181.03,
    "DateTimeOriginal": "2024:05:01 12:00:03",
    "FocalLength": 13.5,
    "LensModel": "Objektiv für Wärme",
    "Orientation": 6,
}


@pytest.fixture(params=["tif", "jpg", "png"])
def shot(request, tmp_path, exiftool):
    """A frame of 32 x 24 pixels, whose tags describe a picture of twice that size if it is a JPEG."""
    path, counts = tmp_path / f"shot.{request.param}", np.rint(made.KELVIN / 0.04).astype(np.uint16)
    path.write_bytes(
        made.flir_jpeg()
        if request.param == "jpg"
        else made.picture(counts, {"tif": "TIFF", "png": "PNG"}[request.param])
    )
    (tmp_path / "packet").write_text(PACKET)
    tags = SHOT | {"FocalPlaneXResolution": 58.75}
    exiftool(path, *(f"-EXIF:{name}={value}" for name, value in tags.items()), f"-xmp<={tmp_path / 'packet'}")
    return path


def test_results_keep_the_shots_tags_made_true_of_them(cli, exiftool, shot, tmp_path):
    assert cli("restore", shot, "--scale", 2, "--draws", 2, "--out", tmp_path / "out")[0] == 0
    assert cli("convert", shot, "--out", tmp_path / "plain.tif")[0] == 0
    before, kept = exiftool(shot), SHOT | {"GimbalYawDegree": "+91.30"}
    for name, scale in (("out/shot_mean", 2), ("out/shot_upper", 2), ("out/shot_draws", 2), ("plain", 1)):
        after, factor = exiftool(tmp_path / f"{name}.tif"), scale / (2 if shot.suffix == ".jpg" else 1)
        assert {key: after[key] for key in kept} == pytest.approx(kept, abs=1e-8)
        for key in ("FocalPlaneXResolution", "CalibratedFocalLength", "CalibratedOpticalCenterY"):
            assert after[key] == pytest.approx(before[key] * factor)
        assert "TlinearGain" not in after and "Warning" not in after
    np.testing.assert_allclose(read_frames(tmp_path / "plain.tif")[0].values, made.KELVIN, atol=0.03)
    assert cli("convert", shot, "--out", tmp_path / "bare.tif", "--no-metadata")[0] == 0
    assert not exiftool(tmp_path / "bare.tif").keys() & {*SHOT, "GimbalYawDegree"}


@pytest.mark.parametrize("big", [False, True])
def test_a_recordings_position_and_times_reach_each_page(cli, exiftool, tmp_path, monkeypatch, big):
    if big:
        monkeypatch.setattr("bpinn.files.writers.stacks.CLASSIC_TIFF_BYTES", 0)
    first = made.fff(
        gps=(b"S", b"W", -12.5125, -34.25, 80.5), fields=[(0x384, "IIh", (1_600_000_000, 5, 240))]
    )
    (tmp_path / "a.seq").write_bytes(b"".join([first, *made.recording(2)]))
    assert cli("convert", tmp_path / "a.seq", "--frames", "all", "--out", tmp_path / "a.tif")[0] == 0
    before, after = exiftool(tmp_path / "a.seq"), exiftool(tmp_path / "a.tif")
    if not big:  # ExifTool misnames a BigTIFF's GPS tags
        assert (after["GPSLatitude"], after["GPSLongitude"], after["GPSAltitude"]) == (-12.5125, -34.25, 80.5)
    assert before["DateTimeOriginal"] == "2020:09:13 08:26:40.005-04:00"
    times = [frame.time.isoformat() for frame in read_frames(tmp_path / "a.tif")]
    assert times == [
        "2020-09-13T08:26:40.005000-04:00",
        "2023-11-14T23:13:20+01:00",
        "2023-11-14T23:13:20.040000+01:00",
    ]
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.is_bigtiff, tiff.asarray().shape) == (big, (3, 24, 32))
        assert np.divide(
            *np.reshape(tiff.pages[0].tags["GPSTag"].value["GPSLatitude"], (3, 2)).T
        ).tolist() == [12, 30, 45]


def write_map(path, values, point=False, driver="GTiff", **place):
    with rasterio.open(path, "w", driver, 64, 48, 1, dtype=values.dtype, crs="EPSG:32633", **place) as file:
        file.write(values, 1)
        if driver == "GTiff":
            file.update_tags(AREA_OR_POINT="Point" if point else "Area", SENSOR="R&D <1>", scale_factor="1")


@pytest.mark.parametrize("point", [False, True])
@pytest.mark.parametrize(
    "transform", [Affine(0.1, 0, 5e5, 0, -0.2, 4e6), Affine(0.1, 0.03, 5e5, 0.02, -0.1, 4e6)]
)
def test_a_map_covers_the_same_ground_at_any_scale(tmp_path, point, transform):
    write_map(tmp_path / "a.tif", CELSIUS, point, transform=transform)
    restore(tmp_path / "a.tif", scale=3, out=tmp_path)
    with rasterio.open(tmp_path / "a_mean.tif") as result:
        assert result.transform.almost_equals(transform @ Affine.scale(1 / 3), 1e-7)
        assert (result.crs.to_epsg(), result.units, result.tags()["SENSOR"]) == (32633, ("degC",), "R&D <1>")
        assert np.isnan(result.nodata) and "scale_factor" not in result.tags()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_move_with_the_pixels(tmp_path):
    points = [GroundControlPoint(r, c, 5e5 + c, 4e6 - r) for r, c in ((0, 0), (10, 50), (40, 5))]
    write_map(tmp_path / "a.tif", CELSIUS, gcps=points)
    restore(tmp_path / "a.tif", scale=2, out=tmp_path)
    with rasterio.open(tmp_path / "a_std.tif") as result:
        assert [(p.row, p.col, p.x) for p in result.gcps[0]] == [(2 * p.row, 2 * p.col, p.x) for p in points]


@pytest.mark.parametrize(("name", "driver"), [("a.asc", "AAIGrid"), ("a.png", "PNG"), ("a.xyz", "XYZ")])
def test_other_maps_become_geotiffs(cli, tmp_path, name, driver):
    transform, options = Affine(0.5, 0, 5e5, 0, -0.5, 4e6), {"worldfile": "yes"} if driver == "PNG" else {}
    write_map(tmp_path / name, (CELSIUS * 5).astype(np.uint8), driver=driver, transform=transform, **options)
    assert cli("convert", tmp_path / name, "--out", tmp_path / "b.tif")[0] == 0
    with rasterio.open(tmp_path / "b.tif") as result:
        assert result.transform.almost_equals(transform, 1e-6)
        assert driver != "AAIGrid" or result.crs.to_epsg() == 32633
        np.testing.assert_allclose(result.read(1), (CELSIUS * 5).astype(np.uint8), atol=1e-4)


def test_a_no_data_area_stays_empty_and_isolated_gaps_are_filled(cli, tmp_path):
    area, values = np.zeros((48, 64), bool), CELSIUS.copy()
    area[:, :9] = area[30:38, 40:50] = True
    values[area] = values[20, 30] = values[5:7, 50:52] = -9999
    write_map(tmp_path / "a.tif", values, transform=Affine(1, 0, 5e5, 0, -1, 4e6), nodata=-9999)
    flags = "--scale", 2, "--draws", 2, "--page", "--no-metadata"
    assert cli("restore", tmp_path / "a.tif", "--out", tmp_path, *flags)[0] == 0
    for name in ("mean", "std", "lower", "upper", "draws"):
        assert (np.isnan(tifffile.imread(tmp_path / f"a_{name}.tif")) == np.kron(area, np.ones((2, 2)))).all()
    assert cli("measure", tmp_path / "a.tif", "--box", "0,0,12,10", "--out", tmp_path / "m.json")[0] == 0
    (row,) = read_json(tmp_path / "m.json")["rows"]
    assert row["mean"] == pytest.approx(CELSIUS[:10, 9:12].mean(), abs=0.1)
    assert "90 pixel(s) lie in the no-data area" in row["notes"]
    assert "wholly in the map's no-data area" in cli("measure", tmp_path / "a.tif", "--box", "0,0,5,5")[1]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_panel_is_upright_as_pillow_turns_it(orientation):
    image = Image.fromarray(CELSIUS + 273)
    image.getexif()[274] = orientation
    stored, upright = (
        {"observation": pixels, "estimate": pixels}
        for pixels in map(np.asarray, (image, ImageOps.exif_transpose(image)))
    )
    assert draw_panel(stored, "C", orientation) == draw_panel(upright, "C")


@pytest.mark.parametrize("unit", ["F", "K", "counts"])
@pytest.mark.parametrize("count", [1, 3])
def test_csv_reads_back_with_its_unit(cli, tmp_path, unit, count):
    stack = (CELSIUS + 60 + np.arange(count)[:, None, None]).squeeze()
    stack[..., 3, 4] = np.nan
    np.save(tmp_path / "a.npy", stack)
    assert cli("convert", tmp_path / "a.npy", "--unit", unit, "--out", tmp_path / "b.csv")[0] == 0
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "b.csv", delimiter=",").reshape(stack.shape), stack, atol=1e-4
    )
    frames = read_frames(tmp_path / "b.csv")
    assert frames[0].unit == unit
    np.testing.assert_allclose(
        values_of(frames), values_of(read_frames(tmp_path / "a.npy", unit=unit)), atol=1e-4
    )


def test_results_as_csv_replace_those_as_tiff(tmp_path):
    restore(CELSIUS, out=tmp_path)
    result = restore(CELSIUS, out=tmp_path, format="csv", overwrite=True)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "array_upper.csv", delimiter=","), result.upper, atol=1e-4
    )
    assert not list(tmp_path.glob("*.tif"))
