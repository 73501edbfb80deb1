"""Load users' own components. Only a user names code to load; a model file or run folder never does."""

import importlib
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from bpinn.errors import InputError, explain

TARGET = "_target_"
#: bpinn imports these itself, so their presence says nothing of what a user trusts.
_OURS = ("bpinn", "lightning", "pytorch_lightning", "torch", "torchmetrics")
_HARMLESS = ("torch.nn.modules.", "lightning.pytorch.callbacks.", "bpinn.training.stopping")
Built = TypeVar("Built")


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


def import_targets(config: Mapping[str, Any]) -> None:
    """Import the modules that `_target_` names in a config. It must be one that the user wrote."""
    for key, value in config.items():
        if key == TARGET and "." in str(value):
            load_plugins([str(value).rpartition(".")[0]])
        elif isinstance(value, Mapping):
            import_targets(value)


def built_from(key: str, settings: Mapping[str, Any], base: type[Built]) -> Built:
    """Call the class that `_target_` names, which must be imported already, with the other settings."""
    target = str(settings.get(TARGET))
    module, _, name = target.rpartition(".")
    if module not in sys.modules:
        raise InputError(
            f"{key}: {target} is not loaded; if you trust it, name {module} with --plugin, or import it"
        )
    kind = vars(sys.modules[module]).get(name)
    is_a_base = isinstance(kind, type) and issubclass(kind, base)
    if not is_a_base or (
        kind.__module__.partition(".")[0] in _OURS and not kind.__module__.startswith(_HARMLESS)
    ):
        raise InputError(
            f"{key}.{TARGET}: {target} must be a subclass of {base.__name__} from your own code or a library"
        )
    try:
        built: Built = kind(**{name: value for name, value in settings.items() if name != TARGET})  # type: ignore[misc]
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{key}: {target} refuses its settings ({explain(error)[:200]})") from error
    return built
