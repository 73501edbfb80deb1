"""Classes of severity by a rise in temperature."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from bpinn.errors import InputError, blame, check_range
from bpinn.files.settings_file import read_yaml
from bpinn.registry import construct

NO_FINDING = "No finding"
BASES = ("between_parts", "over_ambient")


@dataclass(frozen=True)
class SeverityClass:
    """It begins above these rises in kelvin: over a like part under a like load, and over the air."""

    name: str
    action: str = ""
    between_parts: float | None = None
    over_ambient: float | None = None


@dataclass(frozen=True)
class SeverityTable:
    """Its classes go from the mildest to the worst."""

    name: str
    classes: list[SeverityClass]

    @staticmethod
    def load(path: Path | None = None) -> "SeverityTable":
        path = path or Path(__file__).with_suffix(".yaml")
        with blame(f"{path}: "):
            return SeverityTable.of(read_yaml(path))

    @staticmethod
    def of(content: dict[str, Any], key: str = "") -> "SeverityTable":
        table, prefix = construct(SeverityTable, key, content), f"{key}." * bool(key)
        classes = [
            construct(SeverityClass, f"{prefix}classes[{i}]", one) for i, one in enumerate(content["classes"])
        ]
        names = [NO_FINDING, *(one.name for one in classes)]
        if not classes or len(set(names)) < len(names):
            raise InputError(f"{prefix}classes must be one or more, each with a name of its own")
        for basis in BASES:
            limits = [limit for one in classes if (limit := getattr(one, basis)) is not None]
            for limit in limits:
                check_range(f"{prefix}{basis}", limit, 0)
            if any(low >= high for low, high in pairwise(limits)):
                raise InputError(f"{prefix}{basis} must rise from each class to the next")
        return SeverityTable(table.name, classes)

    @property
    def names(self) -> list[str]:
        return [NO_FINDING, *(one.name for one in self.classes)]

    def limits(self, is_between_parts: bool) -> dict[str, float]:
        basis = BASES[not is_between_parts]
        return {one.name: limit for one in self.classes if (limit := getattr(one, basis)) is not None}
