"""Set BPINN_FUZZ to a larger number of attempts for a long run."""

import os
import tracemalloc

import camera_files as made
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image

from bpinn import InputError
from bpinn.files.writers.stacks import TiffStack

COUNTS = np.rint(made.KELVIN * 25).astype(np.uint16)
PACKET = b"""<x DJI:CalibratedFocalLength="760.5" DJI:DewarpData="2020-01-01;1,2,3,4,5">
<a:TlinearGain>0.04</a:TlinearGain></x>"""


def tagged_jpeg():
    exif = Image.Exif()
    exif.update({ExifTags.Base.Make: "DJI", ExifTags.Base.Orientation: 6})
    exif[ExifTags.IFD.Exif] = {
        40962: 64,
        40963: 48,
        41486: 58.8,
        36867: "2024:05:01 12:00:00",
        37396: (32, 24),
    }
    exif[ExifTags.IFD.GPSInfo] = {1: "N", 2: (12.0, 30.0, 1.5)}
    segments = [(0xE1, exif.tobytes()), (0xE1, b"http://ns.adobe.com/xap/1.0/\0" + PACKET)]
    return made.jpeg_with([*segments, (0xE3, COUNTS.tobytes())])


GEO = [
    (33550, "d", 3, (1, 1, 0)),
    (33922, "d", 6, (0, 0, 0, 3, 4, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2)),
]
GDAL = [
    (42112, "s", 0, '<GDALMetadata><Item sample="0" role="scale">0.04</Item></GDALMetadata>'),
    (42113, "s", 0, "0"),
]
SEEDS = {
    "fff": made.fff(gps=(b"N", b"W", 12.5, 34.25, 100)),
    "seq": b"".join(made.recording(3)),
    "csq": b"".join(made.recording(3, "jpegls")),
    "flir png": made.flir_jpeg(">", "png"),
    "dji": tagged_jpeg(),
    "irb": made.irb(made.KELVIN, made.KELVIN),
    "packed irb": made.irb(made.KELVIN, packed=True),
    "irg": made.irg(),
    "pgm": (b"P5 32 24 65535\n" + COUNTS.astype(">u2").tobytes()) * 2,
    "npy": made.saved(np.save, np.stack([COUNTS] * 5)),
    "npz": made.saved(np.savez, a=COUNTS),
    "geotiff": made.saved(tifffile.imwrite, COUNTS, extratags=GEO + GDAL, metadata=None),
    "imagej": made.saved(
        tifffile.imwrite,
        np.stack([COUNTS] * 5),
        imagej=True,
        truncate=True,
        metadata={"axes": "TYX", "cf": 0, "c0": 0, "c1": 0.04},
    ),
    "png": made.picture(COUNTS, "PNG"),
    "grid": b"ncols 3\nnrows 2\nxllcorner 5\nyllcorner 6\ncellsize 1\n21 22 23\n24 25 26\n",
    "table": "Unit;°C\n;1;2;3;4\n1;2,5;3,5;4,5;1\n2;1,5;2,5;nan;2\n3;1,5;2,5;3,5;2\n".encode(),
}


def damaged(content, rng):
    if rng.random() < 0.25:
        return content[: rng.integers(len(content))]
    changed = np.frombuffer(content, np.uint8).copy()
    places = rng.integers(min(len(content), rng.choice([40, 200, 1300, 99999])), size=rng.integers(1, 5))
    changed[places] = rng.choice([0, 255, 127, *rng.integers(256, size=4)], len(places))
    return changed.tobytes()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_result_or_one_message_in_little_memory(frames_of, tmp_path, name):
    frames_of(SEEDS[name])  # so that imports do not count
    rng, refusals = np.random.default_rng(0), []
    tracemalloc.start()
    try:
        for _ in range(int(os.environ.get("BPINN_FUZZ", 80))):
            try:
                frame = frames_of(damaged(SEEDS[name], rng), frames="all")[-1]
            except InputError as error:
                refusals.append(str(error))
                continue
            stack = TiffStack(tmp_path / "out.tif", frame.values.shape, frame.unit)
            stack.write(frame.values, frame.metadata.scaled(2, 2), frame.is_map)
            stack.close()
            assert frame.time is None or frame.time.year
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()
    assert refusals
    assert all(message.count("frame.dat: ") == 1 and "\n" not in message for message in refusals)
