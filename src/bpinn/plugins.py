"""Load users' own components. Only a user names code to load; a model file or run folder never does."""

import importlib
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bpinn.errors import InputError, explain

TARGET, ARGS, PARTIAL = "_target_", "_args_", "_partial_"
#: bpinn imports these itself, so their presence says nothing of what a user trusts.
_OURS = ("bpinn", "lightning", "pytorch_lightning", "torch", "torchmetrics")
_HARMLESS = ("torch.nn.modules.", "lightning.pytorch.callbacks.", "bpinn.physics.")
_named: set[str] = set()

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
        _named.add(module)


def import_targets(config: object) -> None:
    """Import the modules that `_target_` names in a config. It must be one that the user wrote."""
    if isinstance(config, Mapping):
        if "." in (target := str(config.get(TARGET))):
            load_plugins([target.rpartition(".")[0]])
        config = list(config.values())
    for part in config if isinstance(config, list) else ():
        import_targets(part)


def built_from(key: str, settings: Mapping[str, Any], base: type[Built]) -> Built:
    """As Hydra's `instantiate`, which cannot be used, since it would run whatever a model file names."""
    if not isinstance(built := _instantiated(key, settings, base), base):
        raise InputError(f"{key}.{TARGET}: {settings.get(TARGET)} must give a {base.__name__}")
    return built


def _instantiated(key: str, value: Any, base: type) -> Any:
    from torch import nn

    if isinstance(value, list):
        return [_instantiated(key, item, base) for item in value]
    if not isinstance(value, Mapping):
        return value
    # What a network or an operator is made of is a module too.
    arguments = {name: _instantiated(f"{key}.{name}", item, nn.Module) for name, item in value.items()}
    if (target := arguments.pop(TARGET, None)) is None:
        return arguments
    factory = _trusted(key, str(target), base)
    try:
        is_partial = arguments.pop(PARTIAL, False)
        call = partial(factory, *arguments.pop(ARGS, ()), **arguments)
        return call if is_partial else call()
    except Exception as error:  # the code is the user's, and may raise anything
        raise InputError(f"{key}: {target} refuses its settings ({explain(error)[:200]})") from error


def _trusted(key: str, target: str, base: type) -> Any:
    """A subclass of `base` need only be imported. Anything else must be from a module that the user named."""
    module, _, name = target.rpartition(".")
    if module not in sys.modules:
        raise InputError(
            f"{key}: {target} is not loaded; if you trust it, name {module} with --plugin, or import it"
        )
    factory = vars(sys.modules[module]).get(name)
    home = f"{getattr(factory, '__module__', '')}."
    if home.partition(".")[0] in _OURS:
        is_trusted = isinstance(factory, type) and home.startswith(_HARMLESS)
    else:
        is_a_base = isinstance(factory, type) and issubclass(factory, base)
        is_trusted = is_a_base or home.startswith(tuple(f"{named}." for named in _named))
    if not (is_trusted and callable(factory)):
        raise InputError(
            f"{key}.{TARGET}: {target} must be a subclass of {base.__name__}, or be defined in a module that "
            "you name as a plugin"
        )
    return factory
