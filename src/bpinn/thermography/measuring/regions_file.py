"""The regions file: what to measure in each shot of a folder, and what its report says."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bpinn.errors import InputError, blame, brief, check_choice, check_range
from bpinn.files.settings_file import read_yaml
from bpinn.files.units import ZERO_CELSIUS
from bpinn.files.writers.palettes import PALETTES
from bpinn.physics.focus import FOCUSES
from bpinn.registry import check_type, construct
from bpinn.thermography.measuring.rating import Verdict
from bpinn.thermography.measuring.regions import SHAPES, Region
from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.measuring.survey import Survey

FORMAT_VERSION = 2  # which only adds keys to 1
MOST_REGIONS = 2000  # of one shot


@dataclass(frozen=True)
class Cover:
    """What a report's first page says. The `logo` is a picture's path."""

    title: str = "Thermographic inspection"
    client: str = ""
    author: str = ""
    logo: str = ""
    scope: str = ""
    conclusions: str = ""


@dataclass(frozen=True)
class Entry:
    """One shot's. Each setting replaces the flag of its name, and has that flag's unit."""

    regions: list[dict[str, Any]] = field(default_factory=list)
    differences: list[list[str]] = field(default_factory=list)
    hottest: int | None = None
    limit: float | None = None
    ambient: float | None = None
    emissivity: float | None = None
    reflected: float | None = None
    distance: float | None = None
    humidity: float | None = None
    air_temperature: float | None = None
    field_of_view: float | None = None
    emissivity_std: float | None = None
    reflected_std: float | None = None
    focus: str | None = None
    coldest: int | None = None
    below: float | None = None
    survey: str | None = None
    indoor: float | None = None
    outdoor: float | None = None
    indoor_humidity: float | None = None
    frsi_limit: float | None = None
    rate_on: str | None = None
    findings: dict[str, Any] = field(default_factory=dict)
    asset: str = ""
    location: str = ""
    load: str = ""
    conditions: str = ""
    photo: str = ""
    remark: str = ""
    palette: str = next(iter(PALETTES))
    colour_range: list[float] | None = None

    def __post_init__(self) -> None:
        check_choice("palette", self.palette, PALETTES)
        check_choice("focus", self.focus or "auto", FOCUSES)
        if max(len(self.regions), len(self.differences)) > MOST_REGIONS:
            raise InputError(f"regions and differences are each limited to {MOST_REGIONS} in a shot")
        if (ends := self.colour_range) is not None:
            are_numbers = len(ends) == 2 and all(type(end) in (int, float) for end in ends)
            if not (are_numbers and -1e30 < ends[0] < ends[1] < 1e30):
                raise InputError(f"colour_range must be [low, high], not {brief(ends)}")


@dataclass(frozen=True)
class _Content:
    format: int
    report: dict[str, Any] | None = None
    severity: dict[str, Any] | None = None
    every_shot: dict[str, Any] | None = None
    shots: dict[str, Any] | None = None


class RegionsFile:
    """Checked whole when it is made. A shot's name is its path within its folder, with forward slashes.

    Args:
        within: A folder outside which it may name no mask or picture.
    """

    def __init__(self, path: Path, content: dict[str, Any] | None = None, within: Path | None = None) -> None:
        self.path, self.within, self.content = path, within, content or {"format": FORMAT_VERSION}
        with blame(f"{path}: "):
            if "format" not in self.content:
                raise InputError(f"is not a regions file, which starts with `format: {FORMAT_VERSION}`")
            check_type("format", self.content["format"], int)
            if self.content["format"] not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"has regions format {self.content['format']!r}, which needs a newer bpinn")
            parts = construct(_Content, "", self.content)
            self.common, self.shots = parts.every_shot or {}, parts.shots or {}
            self.cover = construct(Cover, "report", parts.report or {})
            self.severity = SeverityTable.of(parts.severity, "severity") if parts.severity else None

    @staticmethod
    def load(path: Path) -> "RegionsFile":
        with blame(f"{path}: "):
            content = read_yaml(path)
        return RegionsFile(path, content or {"": None})

    def check(self, base: Survey) -> None:
        for name in self.shots:
            self.survey(name, base)

    def names_of(self, inputs: Mapping[Path, Path]) -> dict[Path, str]:
        """For the inputs of `list_inputs`. No entry serves two files."""
        names = {path: self._name_of(path, subfolder) for path, subfolder in inputs.items()}
        uses = Counter(names.values())
        for path in (path for path, name in names.items() if uses[name] > 1 and not self._is(path, name)):
            if names[path] in self.shots:
                raise InputError(
                    f"{self.path}: {names[path]} could be any of {uses[names[path]]} inputs, such as {path}; "
                    "name it by its path from this file's folder"
                )
            names[path] = path.as_posix()
        return names

    def _name_of(self, path: Path, subfolder: Path) -> str:
        """Counted from this file's folder if it lists the shot so, and otherwise from the input's."""
        own, folder = path.resolve(), self.path.parent.resolve()
        beside = Path(os.path.relpath(own, folder) if own.drive == folder.drive else own).as_posix()
        within = (subfolder / path.name).as_posix()
        is_anothers = (self.path.parent / within).exists() and not self._is(path, within)
        return beside if beside in self.shots or is_anothers else within

    def _is(self, path: Path, name: str) -> bool:
        return (self.path.parent / name).resolve() == path.resolve()

    def orphans(self, names: Iterable[str]) -> list[str]:
        """The shots that it lists, and that are none of these."""
        present = set(names)
        return [name for name, own in self.shots.items() if own and name not in present]

    def plain(self, name: str) -> dict[str, Any]:
        """A shot's keys, over those of `every_shot`."""
        if not isinstance(own := self.shots.get(name) or {}, dict):
            raise InputError(f"{self.path}: shots.{name} must be a mapping of settings, not {brief(own)}")
        return self.common | own

    def entry(self, name: str) -> Entry:
        with blame(f"{self.path}: "):
            return construct(Entry, f"shots.{name}" if name in self.shots else "every_shot", self.plain(name))

    def survey(self, name: str, base: Survey) -> Survey:
        """`base` is what the flags say. The file's regions are added to theirs."""
        entry = self.entry(name)
        with blame(f"{self.path}: {name}: "):
            reflected, air = (
                None if celsius is None else celsius + ZERO_CELSIUS
                for celsius in (entry.reflected, entry.air_temperature)
            )
            request = _changed(
                base.request,
                emissivity=entry.emissivity,
                reflected_kelvin=reflected,
                distance_m=entry.distance,
                humidity=entry.humidity,
                air_kelvin=air,
            )
            uncertainty: SettingsUncertainty = _changed(
                base.uncertainty, emissivity=entry.emissivity_std, reflected_kelvin=entry.reflected_std
            )
            survey: Survey = _changed(
                base,
                regions=[*base.regions, *(one for plain in entry.regions for one in self._regions(plain))],
                differences=[*base.differences, *entry.differences],
                hottest=entry.hottest,
                limit=entry.limit,
                ambient=entry.ambient,
                focus=entry.focus,
                field_of_view=entry.field_of_view,
                request=request,
                uncertainty=uncertainty,
                coldest=entry.coldest,
                below=entry.below,
                kind=entry.survey,
                rate_on=entry.rate_on,
                climate=_changed(base.climate, **{key: getattr(entry, key) for key in vars(base.climate)}),
                verdicts={
                    str(row): construct(Verdict, f"findings.{row}", own)
                    for row, own in entry.findings.items()
                },
            )
            return survey.checked()

    def pictures(self) -> set[Path]:
        """The logo and the photos, which lie among the shots and are none."""
        entries = [self.common, *(own for own in self.shots.values() if isinstance(own, dict))]
        names = filter(None, [self.cover.logo, *(own.get("photo") for own in entries)])
        return {self.file_named(str(name)).resolve() for name in names}

    def file_named(self, name: str) -> Path:
        path = self.path.parent / name
        if self.within and not any(
            Path(os.path.realpath(path)).is_relative_to(top.resolve())
            for top in (self.within, self.path.parent)
        ):
            raise InputError(f"{name} lies outside the folder, where the app reads nothing")
        return path

    def _regions(self, plain: object) -> list[Region]:
        shapes = [key for key in plain if key in SHAPES] if isinstance(plain, dict) else []
        if not isinstance(plain, dict) or len(shapes) != 1:
            raise InputError(
                f"each region needs a name and one of {', '.join(SHAPES)}, which {brief(plain)} lacks"
            )
        (shape,) = shapes
        with blame(f"region {brief(plain.get('name'))}: "):
            about = construct(_About, "", {key: value for key, value in plain.items() if key != shape})
            place = self.file_named(str(plain[shape])) if SHAPES[shape] == "FILE" else plain[shape]
            return [
                replace(one, emissivity=about.emissivity, reflected=about.reflected, remark=about.remark)
                for one in Region.of(shape, about.name, place)
            ]


@dataclass(frozen=True)
class _About:
    name: str
    emissivity: float | None = None
    reflected: float | None = None
    remark: str = ""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("name must not be empty")
        if self.emissivity is not None:
            check_range("emissivity", self.emissivity, 0.01, 1)
        if self.reflected is not None:
            check_range("reflected, in °C,", self.reflected, -220, 4000)


def _changed(settings: Any, **changes: Any) -> Any:
    return replace(settings, **{name: value for name, value in changes.items() if value is not None})
