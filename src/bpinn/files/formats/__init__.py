"""One module for each format. Each lists what it reads in `FORMATS`, and is found by being here."""

import importlib
import pkgutil
from functools import cache

from bpinn.files.source import Format, Source


@cache
def all_formats() -> list[Format]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return sorted((kind for module in modules for kind in module.FORMATS), key=lambda kind: kind.rank)


def format_of(source: Source) -> Format:
    """Anything unknown may be text."""
    return next(kind for kind in all_formats() if kind.recognises(source))
