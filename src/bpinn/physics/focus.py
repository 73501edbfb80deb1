"""What a user knows of a shot's focus. It is a prior, since one frame cannot always show whose the softness is."""

from enum import IntEnum


class Focus(IntEnum):
    AUTO = 0
    SHARP = 1  # what looks soft is soft
    BLURRED = 2
