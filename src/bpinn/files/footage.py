"""Frames in order, read one at a time: those of one file, or one from each of several."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from bpinn.errors import InputError, blame
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels


class Footage:
    """All frames have one size, and their numbers follow one another.

    Attributes:
        name: How messages name it.
        first: The first of the frames that were asked for.
        files: Where each frame came from, if that is not one file.
    """

    name: str
    first: Frame
    files: tuple[str, ...] = ()

    def __len__(self) -> int:
        raise NotImplementedError

    def __getitem__(self, position: int) -> Frame:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Frame]:
        return map(self.__getitem__, range(len(self)))

    def whole(self) -> list[Frame]:
        with blame(f"{self.name}: "):
            check_pixels((len(self), *self.first.values.shape))
        return list(self)

    def spread(self, count: int) -> Iterator[Frame]:
        """Up to this many frames, from all over it. None is a dropped one."""
        frames = (frame for frame in map(self.__getitem__, spread(len(self), count)) if not frame.is_dropped)
        first = next(chain(frames, self.measured()), None)
        if first is None:
            raise InputError("all of the frames that were asked for are empty")
        return chain([first], frames)

    def measured(self) -> Iterator[Frame]:
        return (frame for frame in self if not frame.is_dropped)


def spread(length: int, count: int) -> list[int]:
    return sorted(set(np.linspace(0, length - 1, count).round().astype(int).tolist()))
