"""The tags that results carry on from their input."""

import io
import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import IO

import numpy as np
from PIL.ExifTags import GPS, IFD
from PIL.ExifTags import Base as Exif

from bpinn.files.metadata import geo, xmp
from bpinn.files.metadata.directory import RATIONAL, SHORT, UNDEFINED, Directory, DirectoryReader, Tag

XMP, FRAME_RATE = 700, 51044
NO_DATE = datetime(1970, 1, 1)  # from which times count, in a file that has no date
FILM_DIAGONAL_MM = math.hypot(36, 24)
_ABOUT_THE_SHOT = {Exif.Make, Exif.Model, Exif.Orientation, Exif.DateTime, Exif.Artist, Exif.Copyright}
_KEPT = {*_ABOUT_THE_SHOT, Exif.CameraSerialNumber, FRAME_RATE, *geo.TAGS}
_DRONE_MAKERS = ("dji", "autel", "parrot", "skydio", "yuneec", "sensefly", "micasense")
_CONVERTED_BY_NAME = re.compile(r"Altum|ZH20T$|MAVIC2-ENTERPRISE-ADVANCED$")
# These describe the picture's coding, or point to bytes that are not copied.
_OUTDATED = {Exif.MakerNote, IFD.Interop, Exif.ColorSpace, Exif.Gamma}
_OUTDATED |= {Exif.ComponentsConfiguration, Exif.CompressedBitsPerPixel}
_KEPT_EXIF = frozenset(range(0x8000, 0x10000)) - _OUTDATED - {IFD.Exif, IFD.GPSInfo}
# The version is one that has every tag which is written, and 0xFFFF is no colour space.
_REQUIRED_EXIF = {
    int(Exif.ExifVersion): Tag.of_bytes(b"0232", UNDEFINED),
    int(Exif.FlashPixVersion): Tag.of_bytes(b"0100", UNDEFINED),
    int(Exif.ColorSpace): Tag.of_numbers(SHORT, [0xFFFF]),
}
_REQUIRED_GPS = {
    int(GPS.GPSVersionID): Tag.of_bytes(bytes([2, 2, 0, 0])),
    int(GPS.GPSProcessingMethod): Tag.of_bytes(b"ASCII\0\0\0GPS", UNDEFINED),
}
# Tags in pixels, and the axis of each of their numbers.
_IN_PIXELS = {
    Exif.FocalPlaneXResolution: "x",
    Exif.FocalPlaneYResolution: "y",
    0x9214: "xyxy",  # SubjectArea
    0xA214: "xy",  # SubjectLocation, as EXIF numbers it
}


@dataclass(frozen=True)
class Metadata:
    """A TIFF's own tags, its EXIF and GPS directories, its XMP packet and GDAL's items.

    Attributes:
        is_damaged: Whether the file has tags that could not be read.
    """

    main: Directory = field(default_factory=dict)
    exif: Directory = field(default_factory=dict)
    gps: Directory = field(default_factory=dict)
    xmp: bytes = b""
    gdal: dict[str, str] = field(default_factory=dict)
    is_damaged: bool = False

    @staticmethod
    def of_tiff(stream: IO[bytes], offset: int | None = None) -> "Metadata":
        """Of the directory at `offset`, or the first. Damage costs only the part that it is in."""
        found = Metadata()
        try:
            reader = DirectoryReader(stream)
            main = reader.directory(offset or reader.first, {*_KEPT, XMP, IFD.Exif, IFD.GPSInfo})
        except (ValueError, struct.error):
            return Metadata(is_damaged=True)
        found.main.update({code: tag for code, tag in main.items() if code in _KEPT})
        for pointer, tags, wanted in (
            (IFD.Exif, found.exif, _KEPT_EXIF | {XMP}),
            (IFD.GPSInfo, found.gps, range(32)),
        ):
            try:
                if pointer in main and (start := int(main[pointer].stored[0])):
                    tags.update(reader.directory(start, wanted))
            except (ValueError, OverflowError, struct.error):
                found = replace(found, is_damaged=True)
        inner = found.exif.pop(XMP, None)  # where some of DJI's cameras keep it
        packet = main.get(XMP, inner)
        return replace(found, xmp=packet.content.rstrip(b"\0") if packet else b"")

    @staticmethod
    def of_exif(exif: bytes, packet: bytes) -> "Metadata":
        found = Metadata.of_tiff(io.BytesIO(exif.removeprefix(b"Exif\0\0"))) if exif else Metadata()
        return replace(found, xmp=packet.rstrip(b"\0") or found.xmp)

    @staticmethod
    def of_shot(
        time: datetime | None, make: str = "", model: str = "", lens: str = "", serial: str = ""
    ) -> "Metadata":
        """For a format that keeps these facts in a way of its own."""
        exif = {Exif.LensModel: lens, Exif.BodySerialNumber: serial}
        if time is not None:
            exif[Exif.DateTimeOriginal] = f"{time.year:04}:{time:%m:%d %H:%M:%S}"
            exif[Exif.SubsecTimeOriginal] = f"{time.microsecond // 1000:03}"
            exif[Exif.OffsetTimeOriginal] = re.sub(r"(\d\d)$", r":\1", f"{time:%z}")
        main, shot = (
            {int(code): Tag.of_text(text) for code, text in texts.items() if text}
            for texts in ({Exif.Make: make, Exif.Model: model}, exif)
        )
        return Metadata(main, shot)

    def at(self, latitude: float, longitude: float, altitude_m: float) -> "Metadata":
        gps = {
            GPS.GPSLatitudeRef: Tag.of_text("S" if latitude < 0 else "N"),
            GPS.GPSLatitude: _angle(latitude),
            GPS.GPSLongitudeRef: Tag.of_text("W" if longitude < 0 else "E"),
            GPS.GPSLongitude: _angle(longitude),
            GPS.GPSAltitudeRef: Tag.of_bytes(bytes([altitude_m < 0])),
            GPS.GPSAltitude: Tag.of_numbers(RATIONAL, [abs(altitude_m)]),
        }
        return replace(self, gps={int(code): tag for code, tag in gps.items()})

    def completed_by(self, other: "Metadata") -> "Metadata":
        """A time or a position is taken whole from one of the two."""
        extra = dict(other.exif)
        if Exif.DateTimeOriginal in self.exif:
            extra.pop(Exif.SubsecTimeOriginal, None)
            extra.pop(Exif.OffsetTimeOriginal, None)
        gps = self.gps if GPS.GPSLatitude in self.gps or not other.gps else other.gps
        return replace(
            self, main=other.main | self.main, exif=extra | self.exif, gps=gps, xmp=self.xmp or other.xmp
        )

    def scaled(self, across: float, down: float) -> "Metadata":
        """For the same view in this many times the pixels."""
        if across == down == 1:
            return self
        exif, factors = dict(self.exif), {"x": across, "y": down}
        for code in _IN_PIXELS.keys() & exif.keys():
            pairs = zip(exif[code].numbers, _IN_PIXELS[code], strict=False)
            exif[code] = Tag.of_numbers(exif[code].kind, (value * factors[axis] for value, axis in pairs))
        main, packet = geo.scaled(self.main, across, down), xmp.scaled(self.xmp, across, down)
        return replace(self, main=main, exif=exif, xmp=packet)

    def as_converted(self) -> "Metadata":
        """With a model's name that OpenDroneMap does not know, or it would convert the values again."""
        if Exif.Model not in self.main or not _CONVERTED_BY_NAME.match(model := self.main[Exif.Model].text):
            return self
        return replace(self, main=self.main | {int(Exif.Model): Tag.of_text(f"Corrected {model}")})

    def for_tiff(self) -> "Metadata":
        """With what the standard asks of EXIF and GPS directories in a TIFF, which has a size of its own."""
        exif, gps = dict(self.exif), dict(self.gps)
        for code in (Exif.ExifImageWidth, Exif.ExifImageHeight):
            exif.pop(code, None)
        if exif:
            exif |= _REQUIRED_EXIF
        if gps:
            gps = _REQUIRED_GPS | gps
        return replace(self, exif=exif, gps=gps)

    @property
    def shape(self) -> tuple[int, int] | None:
        """That of the image to which EXIF's tags in pixels refer."""
        rows, columns = (_whole(self.exif.get(code)) for code in (Exif.ExifImageHeight, Exif.ExifImageWidth))
        return (rows, columns) if rows and columns else None

    @property
    def orientation(self) -> int:
        """EXIF's code, from 1 for upright to 8."""
        code = _whole(self.main.get(Exif.Orientation))
        return code if 1 <= code <= 8 else 1

    def field_of_view(self, shape: tuple[int, ...]) -> float | None:
        """The horizontal one in degrees, from the focal length that gives 35 mm film the same diagonal."""
        if self.is_georeferenced or not (length := _whole(self.exif.get(Exif.FocalLengthIn35mmFilm))):
            return None
        return math.degrees(2 * math.atan(FILM_DIAGONAL_MM * shape[1] / math.hypot(*shape) / (2 * length)))

    @property
    def is_georeferenced(self) -> bool:
        return geo.is_georeferenced(self.main)

    @property
    def camera(self) -> str:
        """Its make, model and serial number, as far as they are known."""
        return f"{self.make_and_model} {self.serial_number}".strip()

    @property
    def make_and_model(self) -> str:
        make, model = (self.main[code].text if code in self.main else "" for code in (Exif.Make, Exif.Model))
        return model if model.split()[:1] == make.split()[:1] else f"{make} {model}".strip()

    @property
    def serial_number(self) -> str:
        tags = self.main | self.exif
        texts = [tags[code].text for code in (Exif.CameraSerialNumber, Exif.BodySerialNumber) if code in tags]
        return next(filter(None, [*texts, *xmp.values(self.xmp, "CameraSerialNumber")]), "")

    @property
    def is_airborne(self) -> bool:
        return any(xmp.values(self.xmp, name) for name in ("RelativeAltitude", "MAVRelativeAltitude")) or (
            self.make_and_model.lower().startswith(_DRONE_MAKERS)
        )

    @property
    def position(self) -> tuple[float, float] | None:
        """The latitude and the longitude in degrees."""
        angles = []
        for code, side in ((GPS.GPSLatitude, GPS.GPSLatitudeRef), (GPS.GPSLongitude, GPS.GPSLongitudeRef)):
            parts = self.gps[code].numbers[:3] if code in self.gps else np.full(1, np.nan)
            sign = -1 if side in self.gps and self.gps[side].text in ("S", "W") else 1
            angles.append(sign * float(parts @ 60.0 ** -np.arange(len(parts))))
        return (angles[0], angles[1]) if np.isfinite(angles).all() and any(angles) else None

    @property
    def has_altitude(self) -> bool:
        heights = [*self.gps[GPS.GPSAltitude].numbers] if GPS.GPSAltitude in self.gps else []
        return bool(np.nan_to_num(heights).any() or xmp.values(self.xmp, "RelativeAltitude"))

    @property
    def time(self) -> datetime | None:
        codes = Exif.DateTimeOriginal, Exif.SubsecTimeOriginal, Exif.OffsetTimeOriginal
        taken, fraction, zone = (self.exif[code].text if code in self.exif else "" for code in codes)
        with suppress(ValueError):
            return datetime.fromisoformat(f"{taken.replace(':', '-', 2)}.{fraction or 0}{zone.strip(' :')}")
        return None


def _whole(tag: Tag | None) -> int:
    return int(np.nan_to_num(tag.numbers[0]).clip(0, 2**31)) if tag else 0


def _angle(degrees: float) -> Tag:
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return Tag.of_numbers(RATIONAL, [*divmod(minutes, 60), seconds])
