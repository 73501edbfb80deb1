"""Which frames belong to one flight, and which of those the overlaps tie together."""

from collections.abc import Sequence
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from bpinn.errors import InputError
from bpinn.thermography.flights.likeness import LEAST_RIVAL, correlations
from bpinn.thermography.flights.overlaps import Overlap
from bpinn.thermography.flights.views import View

#: A camera that has stood for longer has another temperature, and so another shading.
LONGEST_PAUSE_MINUTES = 10


def in_order(views: Sequence[View]) -> list[View]:
    """By time if all have one. They must be of one camera and one flight."""
    for view in views:
        if view.camera != views[0].camera:
            raise InputError(
                f"holds frames of two cameras: {views[0].name()} is from {views[0].camera}, and "
                f"{view.name()} from {view.camera}; give each camera a folder of its own"
            )
    timed = sorted((view for view in views if view.time), key=lambda view: str(view.time))
    for earlier, later in pairwise(timed):
        assert earlier.time and later.time
        if (minutes := (later.time - earlier.time).total_seconds() / 60) > LONGEST_PAUSE_MINUTES:
            raise InputError(
                f"holds two flights: {later.name()} was taken {minutes:.0f} minutes after {earlier.name()}; "
                "give each flight a folder of its own"
            )
    return timed if len(timed) == len(views) else list(views)


def parts_of(views: Sequence[View], overlaps: Sequence[Overlap]) -> list[list[int]]:
    """The frames that share one shading and one drift, largest part first. The others are in none.

    A gap in the overlaps is bridged if its frames surely are of this flight: by their times, by their
    file, or because they are as plain as water or as regular as solar modules, which nothing could match.
    """
    joined = DisjointSet(range(len(views)))
    for one in overlaps:
        joined.merge(one.first, one.second)
    linked = sorted({index for one in overlaps for index in (one.first, one.second)})
    for before, after in pairwise(linked):
        span, between = views[before : after + 1], views[before + 1 : after]
        is_unmatchable = bool(between) and all(view.is_plain or _repeats(view) for view in between)
        if is_unmatchable or all(view.time for view in span) or len({view.file for view in span}) == 1:
            for index in range(before, after):
                joined.merge(index, after)
    return sorted(
        (sorted(part) for part in joined.subsets() if len(part) > 1), key=lambda part: (-len(part), part)
    )


def _repeats(view: View) -> bool:
    return correlations(view.thumbnail, view.thumbnail)[1] > LEAST_RIVAL
