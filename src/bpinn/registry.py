"""Components by name. Configs and model files hold such names, never code to import."""

import importlib
import inspect
import pkgutil
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar

from bpinn.errors import InputError, blame, brief
from bpinn.plugins import TARGET, built_from

Settings = Mapping[str, Any]
Built = TypeVar("Built")


class Component:
    """The base of a family, such as operators. `class Mine(Operator, name="mine")` joins one.

    One of bpinn's own that has a module of its name, beside its family's, is loaded when it is asked for.
    """

    _members: ClassVar[dict[str, type]]

    def __init_subclass__(cls, name: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if Component in cls.__bases__:
            cls._members = {}
        if name is not None:
            cls._members[name] = cls
        if (init := vars(cls).get("__init__")) is None:
            return

        @wraps(init)
        def remembering(self: Component, *arguments: Any, **named: Any) -> None:
            vars(self).setdefault("_built_from", (arguments, named))  # a base class's call comes second
            init(self, *arguments, **named)

        cls.__init__ = remembering  # type: ignore[assignment, method-assign]

    @classmethod
    def build(cls, key: str, settings: Settings, name: str | None = None) -> Self:
        """Build the member that the settings name, or else `name`. Errors cite config `key`."""
        arguments = dict(settings)
        if TARGET in arguments and "name" not in arguments:
            return built_from(key, arguments, cls)
        name = arguments.pop("name", name)
        if name not in cls._members:
            cls._load(name)
        if name not in cls._members:
            raise InputError(
                f"{key}: {name!r} is not one of {', '.join(sorted(cls._members))}. If it is your "
                "own, load its code with plugins=[FILE.py] (train) or --plugin FILE.py"
            )
        built: Self = construct(cls._members[name], key, arguments)
        return built

    @classmethod
    def _load(cls, name: object) -> None:
        """Or else all of them, for the message to list."""
        package = importlib.import_module(cls.__module__.rpartition(".")[0])
        modules = [module.name for module in pkgutil.iter_modules(package.__path__)]
        for module in [name] if name in modules else modules:
            importlib.import_module(f"{package.__name__}.{module}")

    @classmethod
    def build_each(cls, key: str, settings: Settings) -> dict[str, Self]:
        """Build every entry of a mapping from name to arguments."""
        return {
            name: cls.build(f"{key}.{name}", _mapping(f"{key}.{name}", arguments or {}), name)
            for name, arguments in settings.items()
        }


def as_settings(component: object) -> dict[str, Any]:
    """From a name, from settings, or from an object, which a model file could not hold."""
    if isinstance(component, str):
        return {"name": component}
    if not isinstance(component, Component):
        return dict(_mapping("a component", component))
    kind, (arguments, named) = type(component), vars(component).get("_built_from", ((), {}))
    given = inspect.signature(kind).bind(*arguments, **named).arguments
    name = next((name for name, member in kind._members.items() if member is kind), None)
    return ({"name": name} if name else {TARGET: f"{kind.__module__}.{kind.__name__}"}) | dict(
        as_plain(given)
    )


def as_entries(components: object) -> dict[str, Any]:
    """For `build_each`, from one component or several."""
    if isinstance(components, Mapping) and not components.keys() & {"name", TARGET}:
        return dict(components)
    entries: dict[str, Any] = {}
    for component in components if isinstance(components, list | tuple) else filter(None, [components]):
        settings = as_settings(component)
        name = settings.get("name") or str(settings.get(TARGET)).rpartition(".")[2].lower()
        if name in entries:
            entries[f"{name}_{len(entries) + 1}"] = settings
        else:
            entries[name] = {key: value for key, value in settings.items() if key != "name"}
    return entries


def as_plain(value: Any) -> Any:
    """As JSON holds it."""
    if isinstance(value, Component):
        return as_settings(value)
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_plain, value))
    if not isinstance(value := value.tolist() if hasattr(value, "tolist") else value, tuple(_PLAIN_TYPES)):
        raise InputError(
            f"{brief(value)} cannot be saved as a setting; give numbers, text, lists or mappings"
        )
    return value


def construct(factory: Callable[..., Built], key: str, arguments: Settings) -> Built:
    """Call `factory` after checking the names and plain types of its arguments."""
    prefix = f"{key}." if key else ""
    parameters = inspect.signature(factory).parameters
    named = {n: p for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    passes_on = any(p.kind is p.VAR_KEYWORD and n != "kwargs" for n, p in parameters.items())  # not nn.Module
    for name, value in _mapping(key, arguments).items():
        if name not in named and passes_on:
            continue
        if name not in named:
            known = ", ".join(named) or "none"
            raise InputError(f"{prefix}{name} is not a setting; the settings are: {known}")
        check_type(f"{prefix}{name}", value, named[name].annotation)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"{prefix}{name} must be given")
    with blame(prefix):
        return factory(**arguments)


def picking(factory: Callable[..., Built], keywords: Settings) -> Built:
    """Call `factory` with those of the keywords that it takes. The public functions have dozens."""
    return factory(
        **{name: keywords[name] for name in inspect.signature(factory).parameters if name in keywords}
    )


_PLAIN_TYPES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list",
    dict: "a mapping",
    types.NoneType: "null",
}


def check_type(key: str, value: object, annotation: Any) -> None:
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    options = typing.get_args(annotation) if is_union else (annotation,)
    allowed = [typing.get_origin(option) or option for option in options]
    allowed = [list if option in (tuple, Sequence) else option for option in allowed]
    if not all(option in _PLAIN_TYPES for option in allowed):
        return
    kind = list if isinstance(value, tuple) else type(value)
    if kind not in allowed and not (kind is int and float in allowed):
        wanted = " or ".join(_PLAIN_TYPES[option] for option in allowed)
        raise InputError(f"{key} must be {wanted}, not {brief(value)}")


def _mapping(key: str, value: object) -> Settings:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a mapping of settings, not {brief(value)}")
    return value
