"""YAML files that people edit. They are read as YAML 1.2, in which 045 is 45 and not octal."""

from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from bpinn.errors import InputError, explain

MOST_BYTES, MOST_LEVELS, MOST_VALUES = 2**22, 20, 10**6
#: Their values are text, even if they look like 089 or a date.
TEXT_KEYS = (
    *("title", "client", "author", "scope", "conclusions", "logo", "asset", "location", "load", "conditions"),
    *("photo", "name", "remark", "mask", "labels", "differences", "cause", "action"),
)
_TEXT, _NULL, _MERGE = (f"tag:yaml.org,2002:{kind}" for kind in ("str", "null", "merge"))


def read_yaml(path: Path) -> dict[str, Any]:
    content: dict[str, Any] = plain(parsed(read_limited(path)))
    return content


def read_limited(path: Path) -> bytes:
    if not path.is_file():
        raise InputError("no such file")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"is over the limit of {MOST_BYTES >> 20} MB")
    return path.read_bytes()


def round_trip() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 10**6
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def parsed(content: bytes) -> Any:
    """A mapping that keeps its comments and its layout."""
    yaml = round_trip()
    try:
        if not isinstance(root := yaml.compose(content), MappingNode):
            raise InputError("must be YAML, with a key on each line")
        _prepare(root, {}, 1, is_text=False)
        return yaml.constructor.construct_document(root)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"is nested deeper than the limit of {MOST_LEVELS} levels") from None
    except MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"line {line}: is not valid YAML ({error.problem})") from error
    except (YAMLError, ValueError, AssertionError) as error:  # the last is for a version that it lacks
        raise InputError(f"is not valid YAML ({explain(error)[:200]})") from error


def plain(value: Any) -> Any:
    """As JSON would hold it."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    kind = next((kind for kind in (bool, int, float, str) if isinstance(value, kind)), str)
    return None if value is None else kind(value)


def _prepare(node: Node, sizes: dict[int, int], level: int, is_text: bool) -> int:
    """Check it, and count the values that it stands for once its aliases are written out."""
    if level > MOST_LEVELS:
        raise RecursionError
    if isinstance(node, ScalarNode):
        if is_text and node.tag != _MERGE and not (node.tag == _NULL and node.value):
            node.tag = _TEXT
        return 1
    if id(node) not in sizes:
        if isinstance(node, SequenceNode):
            parts = [(item, is_text) for item in node.value]
        else:
            _check_keys(node)
            parts = [
                part for key, item in node.value for part in ((key, True), (item, key.value in TEXT_KEYS))
            ]
        sizes[id(node)] = 1 + sum(_prepare(part, sizes, level + 1, as_text) for part, as_text in parts)
    if sizes[id(node)] > MOST_VALUES:
        raise InputError(f"holds over the limit of {MOST_VALUES:,} values, with its aliases written out")
    return sizes[id(node)]


def _check_keys(mapping: Node) -> None:
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, ScalarNode):
            raise InputError(f"line {key.start_mark.line + 1}: a key must be a name")
        if key.value in seen:
            raise InputError(f"line {key.start_mark.line + 1}: {key.value[:60]} is given twice")
        seen.add(key.value)
