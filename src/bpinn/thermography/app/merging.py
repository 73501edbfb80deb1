"""Apply one tab's change to a shot's entry, which another tab or the user's editor may have changed too."""

from itertools import count
from typing import Any

from bpinn.errors import InputError

Plain = dict[str, Any]


def merged(before: Plain, after: Plain, current: Plain) -> tuple[Plain, dict[str, str]]:
    """The `current` entry with the step from `before` to `after`, and new regions that were renamed."""
    entry, renamed = dict(current), dict[str, str]()
    for key in before | after:
        old, new, now = before.get(key), after.get(key), current.get(key)
        if old == new:
            continue
        if key == "regions":
            entry[key] = _regions(_named(old), _named(new), _named(now), renamed)
        elif all(isinstance(side or {}, dict) for side in (old, new, now)) and (old or new):
            entry[key] = merged(old or {}, new or {}, now or {})[0] or None
        elif key == "differences" and all(isinstance(pairs or [], list) for pairs in (old, new, now)):
            kept = [pair for pair in now or [] if pair in (new or []) or pair not in (old or [])]
            entry[key] = kept + [pair for pair in new or [] if pair not in kept + (old or [])]
        else:
            entry[key] = _value(f"its {key.replace('_', ' ')}", old, new, now)
    return {key: value for key, value in entry.items() if value is not None}, renamed


def _value(what: str, old: Any, new: Any, now: Any) -> Any:
    if now not in (old, new):
        raise InputError(f"{what} was changed elsewhere meanwhile, and that change was kept")
    return new


def _named(regions: Any) -> dict[str, Plain]:
    regions = regions or []
    if not (isinstance(regions, list) and all(isinstance(one, dict) for one in regions)):
        raise InputError("regions must be a list of mappings")
    named = {str(region.get("name")): region for region in regions}
    if len(named) < len(regions):
        names = [str(region.get("name")) for region in regions]
        raise InputError(f"two regions are called {max(names, key=names.count)!r}")
    return named


def _regions(
    old: dict[str, Plain], new: dict[str, Plain], now: dict[str, Plain], renamed: dict[str, str]
) -> list[Plain]:
    gone, come = [name for name in old if name not in new], [name for name in new if name not in old]
    if len(gone) == len(come) == 1:  # it is the same region, under another name
        new, gone, come = {gone[0] if name == come[0] else name: one for name, one in new.items()}, [], []
    regions = dict(now)
    for name in gone:
        _value(f"region {name!r}", old[name], None, regions.pop(name, None))
    for name in (name for name in new if name in old and new[name] != old[name]):
        if name not in now:
            raise InputError(f"region {name!r} was removed or renamed elsewhere meanwhile")
        regions[name] = merged(old[name], new[name], now[name])[0]
    listed = list(regions.values())
    for name in come:
        if name in now:  # two tabs have each drawn a box1
            stem = name.rstrip("0123456789")
            renamed[name] = next(free for n in count(1) if (free := f"{stem}{n}") not in now | new)
        place = list(new).index(name) if name != list(new)[-1] else len(listed)
        listed.insert(place, new[name] | {"name": renamed.get(name, name)})
    return listed
