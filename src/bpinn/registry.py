"""Components by name. Configs and model files hold such names, never code to import."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

from bpinn.errors import InputError, blame, brief

Settings = Mapping[str, Any]
Built = TypeVar("Built")


class Component:
    """The base of a family, such as operators. `class Mine(Operator, name="mine")` joins one."""

    _members: ClassVar[dict[str, type]]

    def __init_subclass__(cls, name: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if Component in cls.__bases__:
            cls._members = {}
        if name is not None:
            cls._members[name] = cls

    @classmethod
    def build(cls, key: str, settings: Settings, name: str | None = None) -> Self:
        """Build the member called `name`, or else `settings["name"]`. Errors cite config `key`."""
        arguments = dict(settings)
        name = name or arguments.pop("name", None)
        if name not in cls._members:
            raise InputError(
                f"{key}: {name!r} is not one of {', '.join(sorted(cls._members))}. If it is your "
                "own, load its code with plugins=[FILE.py] (train) or --plugin FILE.py"
            )
        built: Self = construct(cls._members[name], key, arguments)
        return built

    @classmethod
    def build_each(cls, key: str, settings: Settings) -> dict[str, Self]:
        """Build every entry of a mapping from name to arguments."""
        return {
            name: cls.build(f"{key}.{name}", _mapping(f"{key}.{name}", arguments or {}), name)
            for name, arguments in settings.items()
        }


def construct(factory: Callable[..., Built], key: str, arguments: Settings) -> Built:
    """Call `factory` after checking the names and plain types of its arguments."""
    prefix = f"{key}." if key else ""
    parameters = inspect.signature(factory).parameters
    named = {n: p for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for name, value in _mapping(key, arguments).items():
        if name not in named:
            known = ", ".join(named) or "none"
            raise InputError(f"{prefix}{name} is not a setting; the settings are: {known}")
        check_type(f"{prefix}{name}", value, named[name].annotation)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"{prefix}{name} must be given")
    with blame(prefix):
        return factory(**arguments)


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
    if not all(option in _PLAIN_TYPES for option in allowed):
        return
    if type(value) not in allowed and not (type(value) is int and float in allowed):
        wanted = " or ".join(_PLAIN_TYPES[option] for option in allowed)
        raise InputError(f"{key} must be {wanted}, not {brief(value)}")


def _mapping(key: str, value: object) -> Settings:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a mapping of settings, not {brief(value)}")
    return value
