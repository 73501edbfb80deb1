"""Properties of an XMP packet, edited as text: drones write packets that no XML parser accepts."""

import re
from collections.abc import Callable, Iterable
from itertools import chain, repeat

#: These say how stored numbers become radiance or degrees, which no longer holds of a result.
_ABOUT_VALUES = (
    r"TlinearGain|IsNormalized|RadiometricCalibration|BlackCurrent|ColorTransform|DetectorBitDepth"
    r"|Transform(?:Alpha|Beta|Gamma)|Planck\w{1,2}|BitsPerSample|Compression|PhotometricInterpretation"
    r"|SamplesPerPixel"
)
_FOR_EACH_BAND = r"BandName|CentralWavelength|WavelengthFWHM|BandSensitivity"
_ACROSS = (
    r"CalibratedOpticalCenterX|FocalPlaneXResolution|PixelXDimension|ImageWidth"
    r"|CalibratedFocalLength|FisheyeAffineMatrix"
)
_DOWN = r"CalibratedOpticalCenterY|FocalPlaneYResolution|PixelYDimension|ImageLength"
_NUMBER = re.compile(r"(?<![/\d.])[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?")  # of a fraction, only the numerator


def values(packet: bytes, name: str) -> list[str]:
    """A property's value, or the items of its list, in whichever namespace."""
    match = _property(name).search(packet.decode("latin-1"))
    if match is None:
        return []
    return [part.strip() for part in re.split(r"<[^>]*>", _value(match)) if part.strip()]


def for_results(packet: bytes) -> bytes:
    return _without(packet, _ABOUT_VALUES)


def for_one_band(packet: bytes) -> bytes:
    return _without(packet, _FOR_EACH_BAND)


def scaled(packet: bytes, across: float, down: float) -> bytes:
    """With the properties that are in pixels made true of this many times the pixels."""
    in_pixels = values(packet, "PerspectiveFocalLengthUnits") == ["px"]
    horizontal = _ACROSS + "|PerspectiveFocalLength" * in_pixels
    packet = _edited(packet, horizontal, lambda text: _multiplied(text, repeat(across)))
    packet = _edited(packet, _DOWN, lambda text: _multiplied(text, repeat(down)))

    def dewarp(text: str) -> str:  # a date, then two focal lengths, the principal point and distortions
        date, semicolon, numbers = text.rpartition(";")
        return date + semicolon + _multiplied(numbers, chain([across, down] * 2, repeat(1)))

    return _without(_edited(packet, "DewarpData", dewarp), r"Vignetting\w+|CalibratedHMatrix")


def _property(names: str) -> re.Pattern[str]:
    """As an attribute, as an element, or as an empty element."""
    name = rf"[\w.-]{{1,40}}:(?:{names})"
    return re.compile(
        rf"""\s{name}\s*=\s*(["'])(?P<attribute>[^<]*?)\1"""
        rf"|<(?P<tag>{name})(?:\s[^<>]*)?(?:/>|(?<!/)>(?P<element>.{{0,5000}}?)</(?P=tag)>)",
        re.DOTALL,
    )


def _value(match: re.Match[str]) -> str:
    return match["attribute"] or match["element"] or ""


def _without(packet: bytes, names: str) -> bytes:
    return _property(names).sub("", packet.decode("latin-1")).encode("latin-1")


def _edited(packet: bytes, names: str, edit: Callable[[str], str]) -> bytes:
    def replacement(match: re.Match[str]) -> str:
        if not _value(match):
            return match[0]
        start, end = match.span("attribute" if match["attribute"] else "element")
        return match.string[match.start() : start] + edit(_value(match)) + match.string[end : match.end()]

    return _property(names).sub(replacement, packet.decode("latin-1")).encode("latin-1")


def _multiplied(text: str, factors: Iterable[float]) -> str:
    each = iter(factors)
    return _NUMBER.sub(lambda number: f"{float(number[0]) * next(each):.12g}", text)
