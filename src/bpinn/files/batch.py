"""Which files a batch reads, and what its results are called."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bpinn.errors import InputError
from bpinn.files.read import sniff

RESULT_ENDINGS = ("_mean.tif", "_std.tif", "_lower.tif", "_upper.tif", ".png", ".json")
DRAWS_ENDING, PAGE_ENDING = EXTRA_ENDINGS = "_draws.tif", ".html"
# A folder's file is tried if its content is known or its name promises an image or a table.
PROMISING_SUFFIXES = ".csv .tsv .txt .asc .dat .xlsx .jpg .jpeg .fff .tif .tiff .png .bmp .npy"


def list_inputs(paths: Iterable[Path]) -> list[Path]:
    """Expand folders to the frames in them. A file that is named twice is listed once."""
    found: dict[Path, Path] = {}
    for path in paths:
        for file in list_folder(path) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def list_folder(folder: Path) -> list[Path]:
    """A folder's frames, without hidden files, subfolders and the results of an earlier batch."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    earlier = {path.name for record in folder.glob("*.json") for path in recorded_results(record)}
    files = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file() and path.name not in earlier and _is_worth_trying(path)
    ]
    if not files:
        raise InputError(f"{folder}: holds no thermal images or tables")
    return files


def result_paths(folder: Path, stem: str, extras: Iterable[str] = EXTRA_ENDINGS) -> list[Path]:
    return [folder / f"{stem}{ending}" for ending in (*RESULT_ENDINGS, *extras)]


def recorded_results(record: Path) -> list[Path]:
    """The files that belong to the restoration with this record, if it is one."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        if "bpinn" in (content := json.loads(record.read_bytes())):
            extras = [ending for ending in EXTRA_ENDINGS if ending in content.get("extras", ())]
            return result_paths(record.parent, record.stem, extras)
    return []


def choose_stems(inputs: list[Path], folder: Path, also_read: Iterable[Path] = ()) -> list[str]:
    """Name each input's results so that they replace neither an input nor one another."""

    def identity(path: Path) -> str:
        return str(path.resolve()).casefold()  # some file systems ignore case

    taken = {identity(path) for path in (*inputs, *also_read)}
    uses = Counter(path.stem.casefold() for path in inputs)
    stems = []
    for path in inputs:
        longer = f"{path.stem}_{path.suffix[1:] or 'file'}"
        stem, attempt = path.stem if uses[path.stem.casefold()] == 1 else longer, 1
        while taken & (results := set(map(identity, result_paths(folder, stem)))):
            stem, attempt = longer if attempt == 1 else f"{longer}_{attempt}", attempt + 1
        taken |= results
        stems.append(stem)
    return stems


def _is_worth_trying(path: Path) -> bool:
    if path.name.startswith((".", "~$")):
        return False
    try:
        return path.suffix.lower() in PROMISING_SUFFIXES.split() or sniff(path) != "text"
    except OSError:
        return True  # so that it is reported as a failure
