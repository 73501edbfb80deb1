"""Change a YAML file that its user also edits, and leave their comments and their layout."""

import io
from collections import Counter
from typing import Any

from ruamel.yaml.comments import CommentedMap, CommentedSeq

from bpinn.files.settings_file import parsed, plain, round_trip


def edited(text: bytes, content: dict[str, Any]) -> bytes:
    """The text, changed no more than it must be to hold this content."""
    stream = io.StringIO()
    round_trip().dump(_assigned(parsed(text), content), stream)
    earlier = text.decode("utf-8-sig", "replace")
    lines = _with_comments_of(earlier.splitlines(), stream.getvalue().removesuffix("\n").split("\n"))
    return "".join(line + ("\r\n" if "\r\n" in earlier else "\n") for line in lines).encode(errors="replace")


def _assigned(node: Any, value: Any) -> Any:
    """The node changed in place, or a new one if it is of another kind or an alias shares it."""
    if plain(node) == value:
        return node
    if (
        not isinstance(node, CommentedMap | CommentedSeq)
        or node.anchor.value
        or not isinstance(value, type(plain(node)))
    ):
        return _new(value)
    if isinstance(node, CommentedSeq):
        return _assigned_list(node, value)
    own = dict(node.non_merged_items())
    if node.keys() - own.keys() - value.keys():  # it must lose a key that `<<` gives it
        return _new(value)
    for key in own.keys() - value.keys():
        del node[key]
    for key, item in value.items():
        if key in own or key not in node or plain(node[key]) != item:
            node[key] = _assigned(own.get(key), item)
    return node


def _assigned_list(node: CommentedSeq, items: list[Any]) -> CommentedSeq:
    """Items that stay keep their comments, wherever one was added or removed."""
    for index in reversed(range(len(node))):
        if len(node) > len(items) and plain(node[index]) not in items:
            del node[index]
    del node[len(items) :]
    for index, item in enumerate(items):
        if len(node) < len(items) and (index == len(node) or plain(node[index]) != item):
            node.insert(index, _new(item))
        elif (new := _assigned(node[index], item)) is not node[index]:
            node[index] = new
    return node


def _new(value: Any) -> Any:
    """A region or a place stands on one line."""
    if not isinstance(value, dict | list):
        return value
    if isinstance(value, dict):
        node: Any = CommentedMap({key: _new(item) for key, item in value.items()})
        is_short = "name" in value
    else:
        node, is_short = CommentedSeq(map(_new, value)), not any(isinstance(item, dict) for item in value)
    node.fa.set_flow_style() if is_short else node.fa.set_block_style()
    return node


def _with_comments_of(earlier: list[str], lines: list[str]) -> list[str]:
    """The parser hangs a line of comment on what comes before it, and so drops it along with that."""
    lost = Counter(map(str.strip, filter(_is_comment, earlier))) - Counter(map(str.strip, lines))
    place = 0
    for line in earlier if lost else ():
        if lost[line.strip()]:
            lost[line.strip()] -= 1
            lines.insert(place, line)
        rest = [one.strip() for one in lines[place:]]
        place += rest.index(line.strip()) + 1 if line.strip() and line.strip() in rest else 0
    return lines


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")
