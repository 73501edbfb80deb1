"""`bpinn measure`."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from bpinn.cli import options
from bpinn.cli.batch import describe, for_each, progress
from bpinn.cli.measure_files import MeasureFiles
from bpinn.cli.restoring import add_restoring, job_of, pipeline_for, with_flatfield
from bpinn.errors import InputError, blame, check_range, explain
from bpinn.files.batch import list_inputs
from bpinn.files.photo import read_picture
from bpinn.files.shots import group_shots, open_footage
from bpinn.models.file import files_of
from bpinn.models.posterior import DEFAULT_DRAWS
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.building import DIN_4108_FRSI, SURVEYS, Building
from bpinn.thermography.measuring.journal import Journal, Progress
from bpinn.thermography.measuring.limits import left_out, scale_advice
from bpinn.thermography.measuring.rating import RATED_ON
from bpinn.thermography.measuring.regions import SHAPES, Region
from bpinn.thermography.measuring.regions_file import Cover, RegionsFile
from bpinn.thermography.measuring.series import Series
from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.measuring.survey import DEFAULT_HOTTEST, Survey

#: Beside those of restoring, a job cannot be resumed with any of these changed.
DECISIVE = (
    *("places", "hottest", "difference", "above", "limit", "ambient", "every", "no_restore"),
    *("field_of_view", "emissivity_std", "reflected_std", "draws", "coldest", "below"),
    *("survey", "indoor", "outdoor", "indoor_humidity", "frsi_limit", "rate_on"),
)
UNRATED = {
    "electrical": "With no --ambient, only a --difference between like parts is rated.",
    "building": "Give --indoor, with --outdoor and --indoor-humidity, for surfaces to be rated.",
}


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    _add_flags(parser)
    job = _Job(parser.parse_intermixed_args(arguments))
    try:
        code = for_each(list(job.groups), job.measure)
    except (KeyboardInterrupt, SystemExit):
        job.stop()
        raise
    job.finish()
    return code or int(job.has_failed_rows)


def _add_flags(parser: ArgumentParser) -> None:
    options.add_inputs(parser)
    group = parser.add_argument_group(
        "regions",
        "In the input's pixels: X is the column and Y the row, from 0 at the top left. Each may repeat.",
    )
    places = {
        "spot": "one pixel",
        "box": "from its top left",
        "ellipse": "by its centre",
        "polygon": "by its corners",
        "line": "also gives a profile, with its band",
        "target": "a round part of known size, in pixels or as in 3mm; its temperature is the row's mean",
        "mask": "where it is painted",
        "labels": "a region for each number in it but 0",
    }
    for shape, numbers in SHAPES.items():
        group.add_argument(
            f"--{shape}",
            dest="places",
            action="append",
            default=[],
            type=partial(_tagged, shape),
            metavar=f"NAME={numbers}",
            help=places[shape],
        )
    group.add_argument(
        "--hottest",
        type=int,
        metavar="N",
        help=f"spots to find; default: {DEFAULT_HOTTEST} if no region is given",
    )
    group.add_argument("--coldest", type=int, metavar="N", help="cold spots to find")
    group.add_argument(
        "--difference", nargs=2, action="append", default=[], metavar=("A", "B"), help="A less B"
    )
    group.add_argument(
        "--regions", type=Path, metavar="FILE.yaml", help="for each shot, as `bpinn open` saves"
    )
    parser.add_argument("--above", type=float, metavar="T", help="give the area that is hotter than this")
    add_measuring(parser)
    parser.add_argument(
        "--out", type=Path, action="append", default=[], metavar="FILE", help=".csv, .json, .pdf or .html"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="default: beside --out, or measurements.png"
    )
    group = parser.add_argument_group("the report")
    for name in ("title", "client", "author", "scope", "conclusions"):
        group.add_argument(f"--{name}", metavar="TEXT")
    group.add_argument("--logo", type=Path, metavar="PICTURE")
    group = parser.add_argument_group("long jobs")
    group.add_argument(
        "--every", type=int, default=1, metavar="N", help="take every Nth frame of a recording"
    )
    group.add_argument("--no-restore", action="store_true", help="give the camera's values alone")
    group.add_argument("--resume", "--skip-existing", action="store_true", help="go on where a job stopped")
    add_restoring(parser)


def add_measuring(parser: ArgumentParser) -> None:
    """The flags that `open` has too."""
    parser.add_argument(
        "--limit", type=float, help="give the probability of exceeding this, in the result's unit"
    )
    parser.add_argument(
        "--field-of-view",
        type=float,
        metavar="DEGREES",
        help="horizontal, not diagonal; for a --target in mm",
    )
    parser.add_argument("--emissivity-std", type=float, default=0.0, help="the uncertainty of that setting")
    parser.add_argument("--reflected-std", type=float, default=0.0, metavar="KELVIN", help="likewise")
    parser.add_argument("--draws", type=int, default=DEFAULT_DRAWS, metavar="N", help="default: %(default)s")
    parser.add_argument("--below", type=float, metavar="T", help="give the area that is colder than this")
    group = parser.add_argument_group("rating", "Temperatures are in the result's unit.")
    group.add_argument("--survey", choices=SURVEYS, default=SURVEYS[0], help="default: %(default)s")
    group.add_argument("--rate-on", choices=RATED_ON, default=RATED_ON[0], help="default: %(default)s")
    group.add_argument("--severity", type=Path, metavar="FILE.yaml", help="a table in place of NETA's")
    group.add_argument("--ambient", type=float, metavar="T", help="the air, over which parts are rated")
    for side in ("indoor", "outdoor"):
        group.add_argument(f"--{side}", type=float, metavar="T", help=f"a building's {side} air")
    group.add_argument("--indoor-humidity", type=float, metavar="PERCENT")
    group.add_argument("--frsi-limit", type=float, default=DIN_4108_FRSI, help="default: %(default)s")


def survey_for(given: Namespace, is_rated: bool, reads_all: bool) -> Survey:
    """With no regions yet."""
    request = options.request(given, burst=given.burst)
    climate = Building(given.indoor, given.outdoor, given.indoor_humidity, given.frsi_limit)
    if climate != Building() and given.survey != "building" and not given.regions:
        raise InputError("--indoor, --outdoor, --indoor-humidity and --frsi-limit need --survey building")
    if given.severity and given.survey == "building":
        raise InputError("a building has classes of its own, so give --frsi-limit and no --severity")
    return Survey(
        [],
        limit=given.limit,
        draws=given.draws,
        uncertainty=SettingsUncertainty(given.emissivity_std, given.reflected_std),
        field_of_view=given.field_of_view,
        request=replace(request, frames=request.frames or "all") if reads_all else request,
        severity=SeverityTable.load(given.severity) if is_rated else None,
        ambient=given.ambient,
        out_unit=given.out_unit,
        below=given.below,
        kind=given.survey,
        climate=climate,
        rate_on=given.rate_on,
    )


def _tagged(shape: str, text: str) -> tuple[str, str]:
    """Regions of all shapes share one list, so that they keep their order."""
    return shape, text


def _regions(shape: str, text: str, number: int) -> list[Region]:
    """From `NAME=...`, or from the part after the sign alone."""
    name, _, place = text.rpartition("=")
    if SHAPES[shape] == "FILE":
        name, _, place = ("", "", text) if Path(text).is_file() or "=" not in text else text.partition("=")
    with blame(f"--{shape} {text}: " if SHAPES[shape] != "FILE" else f"{place}: "):
        return Region.of(shape, name or ("label" if shape == "labels" else f"{shape}{number}"), place)


class _Job:
    """All is checked when it is made, before any frame is read."""

    def __init__(self, given: Namespace) -> None:
        check_range("--every", given.every, 1)
        self.given, self.files = given, MeasureFiles(given)
        self.file = RegionsFile.load(given.regions) if given.regions else RegionsFile(Path("regions.yaml"))
        self.base, self.pipeline = self._base(), pipeline_for(given)
        if not given.no_restore:
            self.pipeline.model.check_can_draw()
        self.cover = self._cover()
        inputs = list_inputs(given.inputs, given.recursive, are_dumps=bool(given.dtype))
        pictures = self.file.pictures() | {Path(logo).resolve() for logo in [self.cover.logo] if logo}
        inputs = {path: place for path, place in inputs.items() if path.resolve() not in pictures}
        for picture in pictures if self.files.reports else ():
            read_picture(picture, "JPEG")
        self.names = self.file.names_of(inputs)
        self.file.check(self.base)
        self.surveys = (
            {path: self.file.survey(name, self.base) for path, name in self.names.items()}
            if given.regions
            else dict.fromkeys(inputs, self.base)
        )
        regions = [region for survey in self.surveys.values() for region in survey.regions]
        masks = list(dict.fromkeys(region.file for region in regions if region.file))
        also_read = *masks, given.psf, given.camera, given.regions, given.severity, *pictures
        self.files.check(
            [*inputs, *files_of(given.model), *map(Path, filter(None, also_read))],
            any(region.shape == "line" for region in regions),
        )
        own = {name: getattr(given, name) for name in DECISIVE}
        own |= {"regions": self.file.content, "is_rated": self.base.severity is not None}
        self.journal = Journal(self.files.journal, job_of(given, inputs, *masks, given.severity, **own))
        self.unread, self.has_failed_rows = dict[str, str](), False
        if self.files.resumes:
            self.journal.resume()
        if absent := self.file.orphans(self.names.values()):
            print(
                f"warning: {given.regions}: {len(absent)} of its shots are no inputs, such as {absent[0]}",
                file=sys.stderr,
            )
        self.groups = group_shots(inputs, given.inputs, self.base.request)
        self.pipeline = with_flatfield(self.pipeline, given, inputs)

    def measure(self, path: Path, counter: str) -> None:
        try:
            self._measure(path, counter)
        except (InputError, OSError, MemoryError) as error:
            self.unread[str(path)] = explain(error).removeprefix(f"{path}: ")
            raise
        for cause in dict.fromkeys(table.failures(self.journal.inputs[str(path)].rows)):
            print(f"error: {path}: {cause}", file=sys.stderr)
            self.has_failed_rows = True

    def _measure(self, path: Path, counter: str) -> None:
        given, survey, found = self.given, self.surveys[path], self.journal.inputs[str(path)]
        if found.is_done:
            print(f"{counter}{path} is already measured")
            return
        with open_footage(self.groups[path], survey.reading) as recording:
            done = {row["frame"] for row in found.rows}
            series = Series(survey, self.pipeline, recording, given.every, not given.no_restore, done)
            warned = None
            with closing(iter(series)) as frames:
                for readings in progress(frames, recording.name, series.count):
                    is_news, warned = series.warning_count != warned, series.warning_count
                    self.journal.add(path, readings, series.record(is_whole=False) if is_news else None)
            self.journal.add(path, None, series.record())
        print(f"{counter}{path}")
        describe(path, found.record)
        self._print(found, survey, len(recording) > 1)

    def stop(self) -> None:
        if self.files.journal and self._found():
            self.files.write_tables(self._found(), self._about() | {"complete": False}, self.unread)
            print(
                "Stopped. The rows so far are kept; add --resume to the same command to go on",
                file=sys.stderr,
            )

    def finish(self) -> None:
        if found := self._found():
            if not self.given.no_restore:
                print(f"The intervals do not include {self._about()['not_included']}.")
                print(*scale_advice(self.pipeline.scale), end="\n" * (self.pipeline.scale > 1))
            for path, survey in self.surveys.items():
                unit = self.journal.inputs[str(path)].record.get("unit", "counts")
                if survey.classes and survey.lacks_reference(unit):
                    print(UNRATED[survey.kind])
                    break
            self.files.write_tables(found, self._about(), self.unread)
            self.files.write_plots(found, {region.name for region in self.base.regions}, self.base.extreme)
            if self.files.reports:
                self._report()
        self.journal.close()

    def _base(self) -> Survey:
        given = self.given
        is_rated = bool(given.regions or given.severity or given.ambient is not None or self.files.reports)
        if given.no_restore and (given.flatfield or given.burst or given.rate_on == "restored"):
            raise InputError(
                "--no-restore gives the camera's values alone, so drop --flatfield, --burst and --rate-on"
            )
        survey = survey_for(given, is_rated, reads_all=bool(given.regions))
        survey = replace(
            survey,
            regions=[
                one for i, (shape, text) in enumerate(given.places, 1) for one in _regions(shape, text, i)
            ],
            differences=given.difference,
            hottest=given.hottest,
            coldest=given.coldest,
            above=given.above,
            severity=survey.severity and ((not given.severity and self.file.severity) or survey.severity),
        )
        return survey if given.regions else survey.checked()

    def _cover(self) -> Cover:
        cover = self.file.cover
        cover = replace(cover, logo=cover.logo and str(self.file.file_named(cover.logo)))
        return replace(
            cover, **{k: str(getattr(self.given, k)) for k in vars(cover) if getattr(self.given, k)}
        )

    def _found(self) -> list[Progress]:
        each = (self.journal.inputs[str(path)] for path in self.groups)
        return [found for found in each if found.rows or found.is_done]

    def _about(self) -> dict[str, object]:
        given, uncertainty = self.given, self.base.uncertainty
        about = {"level": given.level, "limit": given.limit, "above": given.above, "below": given.below}
        about |= {"draws": self.base.draw_count(given.level), "seed": given.seed}
        about |= {"emissivity_std": uncertainty.emissivity, "reflected_std": uncertainty.reflected_kelvin}
        uncertainties = [survey.uncertainty for survey in self.surveys.values()]
        return about | {"not_included": left_out(uncertainties, self.pipeline.shading_of is not None)}

    def _print(self, found: Progress, survey: Survey, is_recording: bool) -> None:
        level, label = self.given.level, found.record["label"]
        area = f"pixels {'<>'[own.sign > 0]} {own.value:g}" if (own := survey.threshold) else ""
        for number, group in groupby(found.rows, lambda row: row["frame"]):
            rows = list(group)
            title = [f"frame {number} {rows[0]['time'] or ''}".strip()] * is_recording
            lines = table.as_lines(rows, level, survey.limit, area, survey.draw_count(level), label)
            print("", *title, *lines, sep="\n")
        print(flush=True)

    def _report(self) -> None:
        from bpinn.thermography.reports.report import Report, common_unit  # which is slow to import
        from bpinn.thermography.reports.sheets import sheet_of

        done = {path: found for path in self.groups if (found := self.journal.inputs[str(path)]).is_done}
        unit = common_unit(found.record["unit"] for found in done.values())
        sheets = [
            sheet_of(
                self.names[path], self.groups[path], self.surveys[path], self.file, self.pipeline, found, unit
            )
            for path, found in done.items()
        ]
        failures = [self.names[path] for path in self.groups if path not in done]
        self.files.write_reports(Report.of(self.cover, sheets, failures, self.pipeline, unit))
