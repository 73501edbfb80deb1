"""What there is to say of a recording, once for each kind of remark."""

import re
from collections.abc import Iterable, Iterator


class Notes:
    """Remarks that differ only in their numbers are of one kind, and the first stands for all."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._varying: set[str] = set()

    def add(self, remarks: Iterable[str]) -> None:
        for remark in remarks:
            kind = re.sub(r"-?\d[\d.]*", "#", remark)
            if self._first.setdefault(kind, remark) != remark:
                self._varying.add(kind)

    def __iter__(self) -> Iterator[str]:
        for kind, remark in self._first.items():
            yield f"{remark} (this differs between frames)" if kind in self._varying else remark
