"""What a run keeps on disk."""

import csv
import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from bpinn import migrations
from bpinn.errors import InputError, explain
from bpinn.files.writers.atomic import write_bytes
from bpinn.files.writers.text import csv_bytes, json_bytes

FORMAT_VERSION = 1
SPARE_HISTORY = "history-latest.csv"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.ckpt"

    @property
    def is_run(self) -> bool:
        return (self.path / "run.json").is_file()

    def config(self) -> dict[str, Any]:
        return migrations.run_config(self._read("config.yaml"))

    def metrics(self) -> dict[str, Any]:
        try:
            return migrations.run_metrics(self._read("metrics.json"), self.config)
        except (AttributeError, KeyError) as error:
            raise InputError(f"{self.path / 'metrics.json'}: is damaged ({explain(error)})") from error

    def record(self) -> dict[str, Any]:
        """The run's status ("running", "interrupted", "pruned", "failed" or "finished") and provenance."""
        record = self._read("run.json")
        if record.get("format") != FORMAT_VERSION:
            raise InputError(f"{self.path}: has run format {record.get('format')}, which needs a newer bpinn")
        return record

    def history(self) -> list[dict[str, float]]:
        path = self.path / (SPARE_HISTORY if (self.path / SPARE_HISTORY).exists() else "history.csv")
        if not path.exists():
            return []
        with path.open(newline="", encoding="utf-8") as table:
            try:
                return [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(table)]
            except (TypeError, ValueError, csv.Error) as error:
                raise InputError(f"{table.name}: is damaged ({explain(error)})") from error

    def image_rows(self) -> list[dict[str, Any]]:
        """Each method's figures on each test image. A run of an earlier release lists none."""
        if not (path := self.path / "scores.csv").exists():
            return []
        with path.open(newline="", encoding="utf-8") as table:
            try:
                return [
                    {"method": row.pop("method"), "file": row.pop("file"), "psnr_db": float(row["psnr_db"])}
                    | {key: float(cell) if cell else None for key, cell in row.items()}
                    for row in csv.DictReader(table)
                ]
            except (KeyError, TypeError, ValueError, csv.Error) as error:
                raise InputError(f"{path}: is damaged ({explain(error)})") from error

    def image_scores(self, method: str) -> list[float]:
        return [row["psnr_db"] for row in self.image_rows() if row["method"] == method]

    def write_config(self, config: Mapping[str, Any]) -> None:
        write_bytes(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False).encode())

    def update_record(self, **changes: Any) -> None:
        record = self.record() if self.is_run else {"format": FORMAT_VERSION}
        write_bytes(self.path / "run.json", json_bytes(record | changes))

    def write_history(self, rows: Sequence[Mapping[str, float]]) -> None:
        content, spare = csv_bytes(rows), self.path / SPARE_HISTORY
        try:
            write_bytes(self.path / "history.csv", content)
            spare.unlink(missing_ok=True)
        except PermissionError:  # on Windows, a file that Excel has open cannot be replaced
            if not spare.exists():
                print(f"warning: history.csv is open elsewhere, so the curves go to {spare}", file=sys.stderr)
            with suppress(PermissionError):  # the checkpoint holds them too
                write_bytes(spare, content)

    def _read(self, name: str) -> dict[str, Any]:
        try:
            text = (self.path / name).read_text(encoding="utf-8")
            return dict(json.loads(text) if name.endswith(".json") else yaml.safe_load(text))
        except (TypeError, ValueError, yaml.YAMLError) as error:
            raise InputError(f"{self.path / name}: is damaged ({explain(error)})") from error


def find_runs(folder: Path) -> list[RunFolder]:
    """The folder itself if it is a run, or else the runs below it."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    runs = [RunFolder(record.parent) for record in sorted(folder.rglob("run.json"))]
    if not runs:
        raise InputError(f"{folder}: holds no runs")
    return [RunFolder(folder)] if RunFolder(folder).is_run else runs


def keyed(name: str, unit: str) -> str:
    """The key of a figure such as `rmse_kelvin`, for data in this unit."""
    return name.replace("_kelvin", "_counts") if unit == "counts" else name


def flatten(nested: Mapping[str, Any], separator: str = ".") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping) and value:
            flat |= {f"{key}{separator}{inner}": leaf for inner, leaf in flatten(value, separator).items()}
        elif value != {}:
            flat[key] = value
    return flat
