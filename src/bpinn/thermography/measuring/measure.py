"""Measure a file, an array or a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from inspect import signature
from typing import Any

from numpy.typing import ArrayLike

from bpinn.errors import InputError, blame, warn_of
from bpinn.files.request import Request
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_DRAWS
from bpinn.physics.given import PathLike
from bpinn.registry import picking
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.building import Building
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.series import Series
from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.restore import Origin, Source, opened, origin_of, pipeline_of, restore
from bpinn.thermography.results.restoration import Restoration

Places = Mapping[str, Sequence[float | str]] | None
WRITING = {"out", "overwrite", "page", "format", "video"}  # the keywords of `restore` that do not apply


@dataclass(frozen=True)
class Measurements:
    """What `bpinn.measure` returns. An open end of an interval is infinite, and the unknown is NaN.

    Attributes
    ----------
    rows : list of dict
        One for each frame and region, with the columns of the command's table. They suit `pandas.DataFrame`.
    profiles : list of dict
        One for each point of each line.
    record : dict
        The model, physics, assumptions and warnings, as for a restoration.
    """

    rows: list[table.Row]
    profiles: list[table.Row]
    record: dict[str, Any]


def measure(
    source: Source | Restoration,
    model: Model | PathLike | None = None,
    *,
    spots: Places = None,
    boxes: Places = None,
    ellipses: Places = None,
    polygons: Places = None,
    lines: Places = None,
    targets: Places = None,
    masks: Mapping[str, PathLike | ArrayLike] | None = None,
    labels: PathLike | ArrayLike | None = None,
    differences: Sequence[tuple[str, str]] = (),
    hottest: int | None = None,
    limit: float | None = None,
    above: float | None = None,
    draws: int = DEFAULT_DRAWS,
    field_of_view: float | None = None,
    emissivity_std: float = 0.0,
    reflected_std: float = 0.0,
    every: int = 1,
    coldest: int | None = None,
    below: float | None = None,
    survey: str = "electrical",
    **options: Any,
) -> Measurements:
    """Measure the mean, maximum and minimum of regions, with intervals.

    They are those of the restored frame. A mean's interval comes from draws of the posterior, and an
    extreme's from the bounds of the pixels.

    Parameters
    ----------
    source : path, array, Frame, list of Frame or Restoration
        What `restore` takes, or its result, which is measured with the settings that made it.
    model : path or model, optional
        By default, the shipped model.
    spots : dict, optional
        By name, (X, Y). X is the column and Y the row, from 0 at the top left.
    boxes : dict, optional
        By name, (X, Y, width, height), from the top left pixel.
    ellipses : dict, optional
        By name, (X, Y, radius across, radius down).
    polygons : dict, optional
        By name, three or more corners (X, Y).
    lines : dict, optional
        By name, (X1, Y1, X2, Y2). Each also gives a profile.
    targets : dict, optional
        By name, (X, Y, diameter) of a round part. The diameter is in pixels, or text such as "3mm",
        which needs `distance_m` and `field_of_view` unless the file has them.
    masks : dict, optional
        By name, a picture in which the region is painted, or an array that is not 0 there.
    labels : path or array, optional
        Each number in it but 0 is a region, called "label1" and so on.
    differences : list of pairs of names
        Each gives the first region less the second.
    hottest : int, optional
        How many hot spots to find, as "hot1" and so on. By default 3, or none if there are regions.
    coldest : int, optional
        Likewise, as "cold1" and so on.
    limit : float, optional
        Also give the probability that each value exceeds this.
    above, below : float, optional
        Also give each region's area that is hotter, or colder, than this, in pixels.
    survey : str
        "building" finds cold spots, and rates each row by the further keywords `indoor`, `outdoor`,
        `indoor_humidity` and `frsi_limit`.
    draws : int
        How many draws the intervals come from. A high `level` takes more.
    field_of_view : float, optional
        Horizontal, in degrees.
    emissivity_std, reflected_std : float
        The standard deviations of those two settings, the latter in kelvin.
    every : int
        Measure only every so many frames of a recording.
    **options
        The keywords of `restore` that say how to read and restore.

    Returns
    -------
    Measurements

    Raises
    ------
    InputError
        If the source or a setting cannot be used.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> frame = np.random.default_rng(0).normal(21.0, 0.1, (60, 80))
    >>> (row,) = bpinn.measure(frame, unit="C", boxes={"wall": (10, 10, 30, 30)}).rows
    >>> round(row["mean"], 1), row["mean_lower"] < row["mean"] < row["mean_upper"]
    (21.0, True)
    """
    places = {"spot": spots, "box": boxes, "ellipse": ellipses, "polygon": polygons, "line": lines}
    others = {"target": targets, "mask": masks, "labels": None if labels is None else {"label": labels}}
    regions = []
    for shape, named in (places | others).items():
        if not isinstance(named or {}, Mapping):
            raise InputError(f"each {shape} needs a name, so give them as a mapping, not {named!r}")
        for name, place in (named or {}).items():
            with blame(f"{shape} {name!r}: "):
                regions += Region.of(shape, str(name), place)
    climate = Building(**{one.name: options.pop(one.name) for one in fields(Building) if one.name in options})
    origin = _of_result if isinstance(source, Restoration) else _new
    pipeline, request, reopen = origin(source, model, options)
    uncertainty = SettingsUncertainty(emissivity_std, reflected_std)
    planned = Survey(
        regions,
        differences,
        hottest,
        limit,
        above,
        draws,
        uncertainty,
        field_of_view,
        request,
        out_unit=pipeline.settings.out_unit,
        coldest=coldest,
        below=below,
        kind=survey,
        climate=climate,
    ).checked()
    pipeline.model.check_can_draw()
    with reopen() as recording:
        series, found = Series(planned, pipeline, recording, every), []
        for readings in series:
            for cause in table.failures(readings.rows):
                raise InputError(f"{recording.name}: {cause}")
            found.append(readings)
        record = series.record()
    warn_of(record["input"], record["warnings"])
    rows, profiles = ([row for readings in found for row in readings[part]] for part in (0, 1))
    return Measurements(rows, profiles, record)


def _new(source: Any, model: Model | PathLike | None, options: dict[str, Any]) -> Origin:
    if unknown := options.keys() - (signature(restore).parameters.keys() - WRITING):
        raise TypeError(f"measure() got an unexpected keyword argument {unknown.pop()!r}")
    request = picking(Request, options)
    return Origin(pipeline_of(options | {"model": model}), request, partial(opened, source, request))


def _of_result(result: Any, model: Model | PathLike | None, options: dict[str, Any]) -> Origin:
    origin = origin_of(result)
    if fixed := options.keys() - {"level", "out_unit", "distance_m"} or ({"model"} if model else None):
        raise InputError(f"a result is restored already, so give {fixed.pop()} to restore instead")
    request = replace(origin.request, distance_m=options.pop("distance_m", origin.request.distance_m))
    settings = replace(origin.pipeline.settings, **options)
    return Origin(replace(origin.pipeline, settings=settings), request, origin.open)
