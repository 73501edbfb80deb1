"""Which files a batch reads, and what its results are called."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from bpinn.errors import InputError
from bpinn.files.formats import all_formats, format_of
from bpinn.files.source import Rank, Source
from bpinn.files.writers.guard import has_mark
from bpinn.files.writers.stacks import STACKS

PANEL_ENDING, PAGE_ENDING, VIDEO_ENDING, RECORD_ENDING = ".png", ".html", ".mp4", ".json"
IMAGE_NAMES = ("mean", "std", "lower", "upper", "draws")
ENDINGS = (
    *(f"_{name}.{kind}" for kind in STACKS for name in IMAGE_NAMES),
    PANEL_ENDING,
    PAGE_ENDING,
    VIDEO_ENDING,
    RECORD_ENDING,
)
#: Of a record that does not list its own.
USUAL_ENDINGS = ("_mean.tif", "_std.tif", "_lower.tif", "_upper.tif", PANEL_ENDING, RECORD_ENDING)
MEASUREMENT_MARKS = (b"Software\0bpinn measure", b"file,frame,time,region,place,unit,")
SIDECAR_SUFFIXES = (".ovr", ".msk")  # TIFFs that GDAL keeps beside a map
DUMP_SUFFIXES = (".raw", ".bin", ".dat")
NOTE_SUFFIXES = (".json", ".xml", ".yaml", ".yml", ".md", ".log", ".ini")


def list_inputs(
    paths: Iterable[Path], recursive: bool = False, out: Path | None = None, are_dumps: bool = False
) -> dict[Path, Path]:
    """Each file once, with the subfolder in which it was found. The folder `out` is not entered.

    If the files `are_dumps`, nothing in them shows that, so they are those of no known format.
    """
    found: dict[Path, tuple[Path, Path]] = {}
    for path in paths:
        if not path.is_dir():
            found.setdefault(path.resolve(), (path, Path()))
            continue
        files = list(_walk(path, out, are_dumps)) if recursive else frames_in(path, are_dumps)
        if not files:
            advice = "; --recursive enters its subfolders" * (
                not recursive and any(map(Path.is_dir, path.iterdir()))
            )
            raise InputError(f"{path}: holds no thermal images or tables{advice}")
        for file in files:
            found.setdefault(file.resolve(), (file, file.parent.relative_to(path)))
    return dict(found.values())


def with_ending(target: Path, ending: str) -> Path:
    """A `target` is a folder and a stem, to which each result adds its ending."""
    return target.with_name(target.name + ending)


def read_record(path: Path) -> dict[str, Any] | None:
    """A restoration's record, if that is what the file is."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and "bpinn" in content and "input" in content:
            return content
    return None


def recorded_endings(record: dict[str, Any] | None) -> list[str]:
    if record is None:
        return []
    listed = record.get("results")
    return [ending for ending in ENDINGS if ending in (listed if isinstance(listed, list) else USUAL_ENDINGS)]


def choose_targets(
    inputs: dict[Path, Path], folder: Path, also_read: Iterable[Path] = (), endings: Sequence[str] = ENDINGS
) -> dict[Path, Path]:
    """For the inputs of `list_inputs`, whose subfolders the results mirror."""
    groups = defaultdict(list)
    targets: dict[Path, Path] = {}
    for path, subfolder in inputs.items():
        groups[folder / subfolder].append(path)
    taken = set(map(_identity, (*inputs, *also_read)))
    for place, paths in groups.items():
        stems = _free_stems(paths, place, taken, endings)
        targets |= {path: place / stem for path, stem in zip(paths, stems, strict=True)}
    return targets


def choose_stems(inputs: list[Path], folder: Path, also_read: Iterable[Path] = ()) -> list[str]:
    """Name each input's results so that they replace neither an input nor one another."""
    return _free_stems(inputs, folder, set(map(_identity, (*inputs, *also_read))), ENDINGS)


def _free_stems(inputs: list[Path], folder: Path, taken: set[str], endings: Sequence[str]) -> list[str]:
    uses, stems = Counter(path.stem.casefold() for path in inputs), []
    for path in inputs:
        longer = f"{path.stem}_{path.suffix[1:] or 'file'}"
        stem, attempt = path.stem if uses[path.stem.casefold()] == 1 else longer, 1
        while taken & (results := {_identity(folder / f"{stem}{ending}") for ending in endings}):
            stem, attempt = longer if attempt == 1 else f"{longer}_{attempt}", attempt + 1
        taken |= results
        stems.append(stem)
    return stems


def _identity(path: Path) -> str:
    return str(path.resolve()).casefold()  # some file systems ignore case


def _walk(folder: Path, out: Path | None, are_dumps: bool) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    for place, subfolders, _ in os.walk(folder, onerror=refuse):
        visible = (name for name in sorted(subfolders) if not name.startswith("."))
        subfolders[:] = [name for name in visible if not out or Path(place, name).resolve() != out.resolve()]
        yield from frames_in(Path(place), are_dumps)


def frames_in(folder: Path, are_dumps: bool = False) -> list[Path]:
    """Without hidden files and the results of an earlier batch."""
    records = folder.glob(f"*{RECORD_ENDING}")
    earlier = {path.stem + ending for path in records for ending in recorded_endings(read_record(path))}
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name not in earlier)
    visible = (
        path
        for path in files
        if not (
            path.name.startswith((".", "~$"))
            or path.suffix.lower() in SIDECAR_SUFFIXES
            or is_measurement(path)
        )
    )
    return list(filter(_may_be_a_dump if are_dumps else _is_worth_trying, visible))


def is_measurement(path: Path) -> bool:
    """Whether it is a table or a plot that `bpinn measure` wrote."""
    return has_mark(path, *MEASUREMENT_MARKS)


def _may_be_a_dump(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in DUMP_SUFFIXES or not (suffix in NOTE_SUFFIXES or _is_worth_trying(path))


def _is_worth_trying(path: Path) -> bool:
    """If its name promises an image or a table, or its content is known."""
    suffix = path.suffix.lower()
    if any(suffix in kind.suffixes.split() for kind in all_formats()):
        return True
    try:
        with ExitStack() as resources:
            return format_of(Source(path, resources)).rank != Rank.LAST
    except (OSError, InputError):
        return True  # so that it is reported as a failure
