"""A long recording, of which every frame is looked at and those that matter are restored."""

import math
from collections.abc import Sequence

from bpinn.files.footage import Footage
from bpinn.thermography.measuring.journal import Progress
from bpinn.thermography.measuring.series import Series
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.measuring.table import Row
from bpinn.thermography.restoring.pipeline import Pipeline

WORST_FRAMES = 3  # of each region, since the restored order may differ a little from the camera's


def screened(survey: Survey, pipeline: Pipeline, recording: Footage, restores_all: bool = False) -> Progress:
    """Each region's worst frames are restored. The others have the camera's values."""
    only = None
    if len(pipeline.positions(recording)) > 1 and not restores_all:
        rows = [row for found in Series(survey, pipeline, recording, only=()) for row in found.rows]
        only = _worst_frames(rows, survey.extreme)
    series = Series(survey, pipeline, recording, only=only)
    found = list(series)
    rows, profiles = ([row for one in found for row in one[part]] for part in (0, 1))
    return Progress(rows, profiles, series.record())


def _worst_frames(rows: Sequence[Row], extreme: str) -> set[int]:
    heights: dict[str, list[tuple[float, int]]] = {}
    for row in (row for row in rows if not math.isnan(row["max_camera"])):
        height = row["max_camera"] if extreme == "max" else -row["min_camera"]
        height = abs(height) if row["place"] == "difference" else height
        heights.setdefault(row["region"], []).append((height, row["frame"]))
    return {number for own in heights.values() for _, number in sorted(own)[-WORST_FRAMES:]}
