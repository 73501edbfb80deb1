"""Measure a file or an array."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from bpinn.errors import InputError, blame
from bpinn.files.request import Request
from bpinn.inference.bursting import Bursting
from bpinn.inference.identifying.given import PathLike, given_physics
from bpinn.inference.models.model import Model
from bpinn.inference.pipeline import Pipeline
from bpinn.inference.restore import Source, as_model, opened
from bpinn.inference.settings import DEFAULT_DRAWS, Settings
from bpinn.measuring.regions import Region
from bpinn.measuring.settings_doubt import SettingsDoubt
from bpinn.measuring.survey import DEFAULT_HOTTEST, Measurements, Survey

Places = Mapping[str, Sequence[float | str]] | None
SETTINGS = {"level", "samples", "seed", "out_unit", "keep_defects", "keep_stripes"}


def measure(
    source: Source,
    model: Model | PathLike | None = None,
    *,
    spots: Places = None,
    boxes: Places = None,
    ellipses: Places = None,
    lines: Places = None,
    targets: Places = None,
    masks: Mapping[str, PathLike | ArrayLike] | None = None,
    labels: PathLike | ArrayLike | None = None,
    differences: Sequence[tuple[str, str]] = (),
    hottest: int = DEFAULT_HOTTEST,
    limit: float | None = None,
    above: float | None = None,
    draws: int = DEFAULT_DRAWS,
    field_of_view: float | None = None,
    emissivity_std: float = 0.0,
    reflected_std: float = 0.0,
    **options: Any,
) -> Measurements:
    """The mean, maximum and minimum of regions, with intervals. Bad input raises `InputError`.

    Args:
        spots: By name, (X, Y). X is the column and Y the row, from 0 at the top left.
        boxes: By name, (X, Y, width, height), from the top left pixel.
        ellipses: By name, (X, Y, radius across, radius down).
        lines: By name, (X1, Y1, X2, Y2). Each also gives a profile.
        targets: By name, (X, Y, diameter) of a round part. The diameter is in pixels, or text such
            as "3mm", which needs `distance_m` and `field_of_view` unless the file has them.
        masks: By name, a file or an array that is not 0 in the region.
        labels: A file or an array in which each number but 0 is a region, called "label1" and so on.
        differences: Pairs of names. Each gives the first region less the second.
        hottest: How many hot spots to find if no region is given.
        limit: Also give the probability that each value exceeds this.
        above: Also give each region's area that is hotter than this, in pixels.
        draws: How many scenes the intervals come from. A high `level` takes more.
        field_of_view: Across the frame, in degrees.
        emissivity_std: With `reflected_std`, the doubt about those two settings.
        options: The keywords of `bpinn.restore` that say how to read and restore.
    """
    places = {
        "spot": spots,
        "box": boxes,
        "ellipse": ellipses,
        "line": lines,
        "target": targets,
        "mask": masks,
    }
    regions = []
    for shape, named in (places | {"labels": None if labels is None else {"label": labels}}).items():
        if not isinstance(named or {}, Mapping):
            raise InputError(f"each {shape} needs a name, so give them as a mapping, not {named!r}")
        for name, place in (named or {}).items():
            with blame(f"{shape} {name!r}: "):
                regions += Region.of(shape, str(name), place)
    physics = given_physics(
        *(options.pop(key, None) for key in ("scale", "psf_sigma", "psf", "noise", "camera"))
    )
    settings = Settings(**{key: options.pop(key) for key in options.keys() & SETTINGS})
    bursting = Bursting.of(
        options.get("burst", False), options.pop("reference", None), options.pop("sliding", None)
    )
    if unknown := options.keys() - {one.name for one in fields(Request)}:
        raise TypeError(f"measure() got an unexpected keyword argument {unknown.pop()!r}")
    request, doubt = Request(**options), SettingsDoubt(emissivity_std, reflected_std)
    survey = Survey(
        regions, differences, hottest, limit, above, draws, doubt, field_of_view, request.distance_m
    )
    pipeline = Pipeline(as_model(model), physics, settings, bursting)
    pipeline.model.check_can_draw()
    with opened(source, request) as recording:
        return survey.measure(pipeline, recording)
