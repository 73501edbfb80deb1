"""Hydra's help and errors, reworded for someone who did not write the configs."""

import difflib
import re
from collections.abc import Iterable

#: Parts of other files, and files that are no configs of a run.
_PRIVATE_GROUPS = re.compile(r"^(debug/sizes|search): .*\n", re.M)
_PRIVATE_OPTIONS = re.compile(r"(?<=[\s,])_\w+(, |\n\t)")


def without_private_files(text: str) -> str:
    return _PRIVATE_OPTIONS.sub("", _PRIVATE_GROUPS.sub("", text))


def mistyped_key(message: str) -> str | None:
    match = re.match(r"Could not override '([^']+)'\.\s+(To append|No match in the defaults)", message)
    return match[1] if match else None


def advice_for(key: str, known: Iterable[str]) -> str:
    """Name the nearest real key: one that is spelled alike, or that ends alike in another section."""
    is_hydras = key.startswith("hydra")
    keys = sorted(other for other in set(known) - {key} if is_hydras or not other.startswith("hydra."))
    elsewhere = [other for other in keys if other.rpartition(".")[2] == key.rpartition(".")[2]]
    nearest = (
        difflib.get_close_matches(key, keys, 1, 0.85)
        or elsewhere[:3]
        or difflib.get_close_matches(key, keys, 1)
    )
    if nearest:
        return f"{key}: no such key; did you mean {' or '.join(nearest)}?"
    return f"{key}: no such key; --help lists them, and +{key}=... adds a new one"


def hint_for(arguments: Iterable[str]) -> str:
    """Hydra's grammar takes a backslash, a bracket or a space in a path for its own."""
    for key, _, value in (argument.partition("=") for argument in arguments):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", value):
            return f""" (quote a Windows path, as in "{key}='{value}'")"""
    return ""
