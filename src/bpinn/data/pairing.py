"""Which files of a data set are used, and which belong together."""

import string
from collections import Counter
from collections.abc import Hashable, Sequence
from fnmatch import fnmatch
from itertools import takewhile
from pathlib import Path

from bpinn.errors import InputError
from bpinn.files.batch import frames_in, list_inputs
from bpinn.files.read import read_numbers

TEXT_SUFFIXES = (".txt", ".csv")


def list_files(folder: Path, pattern: str | None, recursive: bool | None) -> list[Path]:
    """Unless `recursive` says, subfolders are entered for a pattern, or if the folder has no frames."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if recursive is None:
        recursive = pattern is not None or not frames_in(folder)
    files = list(list_inputs([folder], recursive))
    if pattern is None and any(path.suffix.lower() not in TEXT_SUFFIXES for path in files):
        files = [path for path in files if path.suffix.lower() not in TEXT_SUFFIXES or _is_a_frame(path)]
    if pattern is not None:
        files = [path for path in files if any(fnmatch(end, pattern) for end in _endings(path, folder))]
    if not files:
        raise InputError(f"{folder}: no thermal image or table matches the pattern {pattern!r}")
    return files


def pair_up(truths: Sequence[Path], observations: Sequence[Path]) -> dict[Path, Path]:
    """By their stems or, failing that, by what is left without the words that all of one side share."""
    if len(truths) == len(observations) == 1:
        return {truths[0]: observations[0]}
    attempts = []
    for keys in (_stems, _stems_in_folders, _cores, _cores_in_folders):
        own, others = keys(truths), keys(observations)
        counts = Counter(own), Counter(others)
        odd = [
            (path, counts[1 - side][key] if counts[side][key] == 1 else counts[side][key], side)
            for side, files in enumerate(
                (zip(truths, own, strict=True), zip(observations, others, strict=True))
            )
            for path, key in files
            if not counts[0][key] == counts[1][key] == 1
        ]
        if not odd:
            partners = dict(zip(others, observations, strict=True))
            return {path: partners[key] for path, key in zip(truths, own, strict=True)}
        attempts.append(odd)
    path, partners_found, _ = min(attempts, key=len)[0]
    raise InputError(
        f"{path}: needs one partner of the same stem, not {partners_found}; a prefix or suffix that all "
        "of one side share may differ, and truth_pattern and observation_pattern choose the files"
    )


def subfolders(files: Sequence[Path]) -> list[tuple[str, ...]]:
    """Each file's folders, without the names that all have in common."""
    shared = set.intersection(*(set(path.parent.parts) for path in files))
    return [tuple(part for part in path.parent.parts if part not in shared) for path in files]


def _is_a_frame(path: Path) -> bool:
    """Text among images is as often a note."""
    try:
        return read_numbers(path).ndim == 2
    except InputError:
        return False


def _endings(path: Path, folder: Path) -> list[str]:
    parts = path.relative_to(folder).parts
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _stems(files: Sequence[Path]) -> list[Hashable]:
    return [path.stem for path in files]


def _cores(files: Sequence[Path]) -> list[Hashable]:
    stems = [path.stem for path in files]
    prefix = _shared_start(stems)
    suffix = _shared_start([stem[::-1] for stem in stems])[::-1]
    return [stem.removeprefix(prefix).removesuffix(suffix) for stem in stems]


def _shared_start(words: Sequence[str]) -> str:
    """Digits that happen to be shared belong to the number, and are no part of it."""
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*words, strict=False))
    return "".join(letters[0] for letters in columns).rstrip(string.digits)


def _stems_in_folders(files: Sequence[Path]) -> list[Hashable]:
    return list(zip(subfolders(files), _stems(files), strict=True))


def _cores_in_folders(files: Sequence[Path]) -> list[Hashable]:
    return list(zip(subfolders(files), _cores(files), strict=True))
