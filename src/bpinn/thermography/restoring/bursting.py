"""Which frames of a recording are fused for which result."""

from dataclasses import dataclass

from bpinn.errors import InputError, check_range
from bpinn.files.footage import Footage

#: For one result. Beyond these the noise that is fixed to the sensor prevails, and memory grows.
MOST_FRAMES, MOST_PIXELS, ALWAYS_ALLOWED = 64, 2**23, 4


@dataclass(frozen=True)
class Bursting:
    """One result on the frame numbered `reference`, or one for each frame from `sliding` frames round it."""

    reference: int | None = None
    sliding: int | None = None

    def __post_init__(self) -> None:
        if self.reference is not None and self.sliding is not None:
            raise InputError("--sliding makes each frame the reference in turn, so give no --reference")
        for flag, value in (("--reference", self.reference), ("--sliding", self.sliding)):
            if value is not None and (isinstance(value, bool) or value != int(value)):
                raise InputError(f"{flag} must be a whole number, not {value}")
        if self.sliding is not None:
            check_range("--sliding", self.sliding, 2, MOST_FRAMES)

    @staticmethod
    def of(
        burst: bool = False, reference: int | None = None, sliding: int | None = None
    ) -> "Bursting | None":
        if not isinstance(burst, bool):
            raise InputError(f"burst must be True or False, not {burst!r}; sliding sets a number of frames")
        if not burst and (reference, sliding) != (None, None):
            raise InputError("--reference and --sliding need --burst")
        return Bursting(reference, sliding) if burst else None

    def references(self, footage: Footage) -> range:
        """Their positions in the footage."""
        if self.sliding is not None:
            return range(len(footage))
        first, last = footage.first.number, footage.first.number + len(footage) - 1
        if self.reference is not None and not first <= self.reference <= last:
            raise InputError(
                f"--reference must be one of its frames, {first} to {last}, not {self.reference}"
            )
        position = int(self.reference or next(footage.measured(), footage.first).number) - first
        return range(position, position + 1)

    def window(self, footage: Footage, reference: int) -> range:
        """The positions nearest to it."""
        fitting = min(max(MOST_PIXELS // footage.first.values.size, ALWAYS_ALLOWED), MOST_FRAMES)
        size = min(int(self.sliding or fitting), len(footage))
        start = min(max(reference - size // 2, 0), len(footage) - size)
        return range(start, start + size)
