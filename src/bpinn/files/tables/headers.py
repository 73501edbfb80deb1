"""What the lines above a matrix say of it: that it is no temperature, its settings, and when it was taken."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from bpinn.files.radiometry import ROOM_KELVIN, Radiometry
from bpinn.files.units import OUTPUT_UNITS, to_kelvin

#: Stands in where a time code gives only the day of the year. It is a leap year, so any day fits.
UNKNOWN_YEAR = 2000

_UNIT = re.compile(
    r"^\W*(?:(?:temp(?:erature)?|data|image|pixel)[ _]?)?(?:units?|einheit)\b[\s:=]*(.+)", re.I
)
_CONTENT = re.compile(
    r"^\W*(?:content|quantity|data ?type)\b[\s:=]*((?:amplitude|phase|radian|differen|delta).*)", re.I
)
_SIGNAL = re.compile(
    r"\b(counts?|dl|dn|adu|a\.u|raw|signal|digital|mk|mv|(ir)?radian\w*|photons?|amplitude|phase)\b"
    r"|\bm?W ?/|\bW[ .·*]c?m",
    re.I,
)
_OWN_LABEL = re.compile(r"\bunit: counts; label: ([^;]+)")  # as bpinn writes it
_TIME_KEY = re.compile(
    r"^\W*(?:rec(?:ording)?|frame|capture|acquisition)?[ _]?(?:date|time|datum|zeit)|^\W*\d{4}-\d\d|^frame\b",
    re.I,
)
_DATE = re.compile(r"(?P<y>\d{4})[-/:](?P<m>\d\d)[-/:](?P<d>\d\d)|(?P<D>\d\d?)\.(?P<M>\d\d?)\.(?P<Y>\d{4})")
_CLOCK = re.compile(
    r"(?<![\d:])(?:(\d{3}):)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?![\d:]) ?([AP]M)?(Z|[+-]\d\d:?\d\d)?", re.I
)
_NUMBER = r"\W*?\s*(-?\d+(?:[.,]\d+)?)"
_EMISSIVITY = re.compile(
    r"\b(?:emissivity|emissionsgrad|[ée]missivit[ée]|emisividad)" + _NUMBER + " ?(%?)", re.I
)
_REFLECTED = re.compile(
    r"\b(?:refl\w*\.?(?: apparent)?|background)[ _]?temp\w*(?:\W*\b([CFK])\b)?"
    + _NUMBER
    + r"(?: ?°? ?([CFK])\b)?",
    re.I,
)


def surface_in(titles: Sequence[str], unit: str | None) -> Radiometry | None:
    """An export is corrected already for the settings that it lists. The first are the whole picture's."""
    text = "\n".join(titles)
    if not (emissivity := _EMISSIVITY.search(text)):
        return None
    kelvin = ROOM_KELVIN
    if reflected := _REFLECTED.search(text):
        own = (reflected[1] or reflected[3] or (unit if unit in OUTPUT_UNITS else "C")).upper()
        kelvin = float(to_kelvin(np.array(float(reflected[2].replace(",", "."))), own))
    return Radiometry.of_header(
        float(emissivity[1].replace(",", ".")) / (100 if emissivity[2] else 1), kelvin
    )


def signal_label(titles: Sequence[str]) -> str | None:
    """What the numbers are, if the titles say that they are something other than temperatures."""
    if own := _OWN_LABEL.search("\n".join(titles)):
        return own[1].strip()
    units, contents = ([m[1].strip() for m in map(kind.search, titles) if m] for kind in (_UNIT, _CONTENT))
    if contents:
        return (contents[0] + (f" ({units[0]})" if units else ""))[:40]
    return next((unit[:40] for unit in units if _SIGNAL.search(unit)), None)


def times_in(titles: Sequence[Sequence[str]]) -> list[datetime | None]:
    """From the titles above each matrix. A date holds until the next one."""
    times: list[datetime | None] = []
    date = None
    for own in titles:
        text = "\n".join(title for title in own if _TIME_KEY.search(title))
        times.append(None)
        with suppress(ValueError, OverflowError):
            if found := _DATE.search(text):
                date = datetime(*(int(found[name] or found[name.upper()]) for name in "ymd"))  # type: ignore[arg-type]
            if (clock := _CLOCK.search(text)) and (date or clock[1]):
                times[-1] = _at(clock, date)
    return times


def _at(clock: re.Match[str], date: datetime | None) -> datetime:
    day, hours, minutes, seconds, half, zone = clock.groups()
    if day:  # an IRIG time code
        date = datetime(date.year if date else UNKNOWN_YEAR, 1, 1) + timedelta(int(day) - 1)
    assert date is not None
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    moment = date.replace(hour=hour, minute=int(minutes)) + timedelta(
        seconds=float(seconds.replace(",", "."))
    )
    return moment.replace(tzinfo=datetime.strptime(zone.upper(), "%z").tzinfo) if zone else moment
