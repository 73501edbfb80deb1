"""Load users' own components. Only a user names code to load; a model file or run folder never does."""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path

from bpinn.errors import InputError, explain


def load_plugins(names: Iterable[str]) -> None:
    """Import Python files or modules, whose classes register themselves."""
    for name in map(str, names):
        module, file = name, None
        if name.endswith(".py"):
            file = Path(name).resolve()
            if not file.is_file():
                raise InputError(f"{name}: no such plugin file")
            module = file.stem
            if str(file.parent) not in sys.path:  # DDP workers inherit the path, and import it again
                sys.path.append(str(file.parent))
        try:
            loaded = importlib.import_module(module)
        except (ImportError, SyntaxError) as error:
            raise InputError(f"{name}: the plugin cannot be imported ({explain(error)})") from error
        if file and Path(loaded.__file__ or "").resolve() != file:
            raise InputError(f"{name}: another module is already called {module}; rename the file")
