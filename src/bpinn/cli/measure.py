"""`bpinn measure`."""

from argparse import ArgumentParser, Namespace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from bpinn.cli import options
from bpinn.cli.batch import describe, for_each, progress
from bpinn.cli.restoring import add_restoring, pipeline_for
from bpinn.errors import InputError, blame
from bpinn.files.batch import list_inputs
from bpinn.files.shots import group_shots, open_footage
from bpinn.files.writers.atomic import atomically, refuse_existing
from bpinn.inference.settings import DEFAULT_DRAWS
from bpinn.measuring import table
from bpinn.measuring.regions import SHAPES, Region
from bpinn.measuring.settings_doubt import SettingsDoubt
from bpinn.measuring.survey import DEFAULT_HOTTEST, Survey

DEFAULT_PLOT, PROFILES_ENDING = Path("measurements.png"), "_profiles"


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    _add_flags(parser)
    given = parser.parse_intermixed_args(arguments)
    job, inputs = _Job(given), list(list_inputs(given.inputs, given.recursive, are_dumps=bool(given.dtype)))
    named = [path for path in (*given.out, given.plot) if path]
    for path in named:
        wanted = (".png",) if path is given.plot else (".csv", ".json")
        if path.suffix.lower() not in wanted:
            raise InputError(f"{path}: must end in {' or '.join(wanted)}")
    read = (
        {path.resolve() for path in inputs}
        | job.masks
        | ({Path(given.psf).resolve()} if given.psf else set())
    )
    for path in named:
        if path.resolve() in read:
            raise InputError(f"{path}: is an input, which is never replaced")
    refuse_existing([*named, *job.profile_tables.values()], given.overwrite)
    groups = group_shots(inputs, given.inputs, job.request)
    code = for_each(list(groups), lambda path, counter: job.measure(groups[path], counter))
    if job.rows:
        print(f"The intervals do not include {job.left_out}.")
        job.save(read)
    return code


def _add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "regions",
        "In the input's pixels: X is the column and Y the row, from 0 at the top left. Each may repeat.",
    )
    places = {
        "spot": "one pixel",
        "box": "from its top left",
        "ellipse": "by its centre",
        "line": "also gives a profile, with its band",
        "target": "a round part of known size, in pixels or as in 3mm; its temperature is the row's mean",
        "mask": "where it is not 0",
        "labels": "a region for each number in it but 0",
    }
    for shape, numbers in SHAPES.items():
        group.add_argument(
            f"--{shape}",
            dest="regions",
            action="append",
            default=[],
            type=partial(_tagged, shape),
            metavar=f"NAME={numbers}",
            help=places[shape],
        )
    group.add_argument(
        "--hottest",
        type=int,
        default=DEFAULT_HOTTEST,
        metavar="N",
        help="spots to find if no region is given",
    )
    group.add_argument(
        "--difference", nargs=2, action="append", default=[], metavar=("A", "B"), help="A less B"
    )
    parser.add_argument(
        "--limit", type=float, help="give the probability of exceeding this, in the result's unit"
    )
    parser.add_argument("--above", type=float, metavar="T", help="give the area that is hotter than this")
    parser.add_argument(
        "--field-of-view",
        type=float,
        metavar="DEGREES",
        help="horizontal, not diagonal; for a --target in mm",
    )
    parser.add_argument("--emissivity-std", type=float, default=0.0, help="doubt about that setting")
    parser.add_argument("--reflected-std", type=float, default=0.0, metavar="KELVIN", help="likewise")
    parser.add_argument("--draws", type=int, default=DEFAULT_DRAWS, metavar="N", help="default: %(default)s")
    parser.add_argument("--out", type=Path, action="append", default=[], metavar="FILE", help=".csv or .json")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help=f"default: beside --out, or {DEFAULT_PLOT}"
    )
    add_restoring(parser)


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
    """The checked flags, and the rows so far."""

    def __init__(self, given: Namespace) -> None:
        self.given, self.doubt = given, SettingsDoubt(given.emissivity_std, given.reflected_std)
        regions = [
            one for i, (shape, text) in enumerate(given.regions, 1) for one in _regions(shape, text, i)
        ]
        self.survey = Survey(
            regions,
            given.difference,
            given.hottest,
            given.limit,
            given.above,
            given.draws,
            self.doubt,
            given.field_of_view,
            given.distance,
        )
        self.masks = {region.file.resolve() for region in regions if region.file}
        tables = [path for path in given.out if path.suffix.lower() == ".csv"]
        has_lines = any(region.shape == "line" for region in regions)
        self.profile_tables = {
            path: path.with_stem(path.stem + PROFILES_ENDING) for path in tables if has_lines
        }
        self.request, self.pipeline = options.request(given, burst=given.burst), pipeline_for(given)
        self.pipeline.model.check_can_draw()
        self.draws = self.survey.draw_count(given.level)
        self.rows: list[table.Row] = []
        self.profiles: list[table.Row] = []
        self.records: list[dict[str, Any]] = []

    @property
    def left_out(self) -> str:
        settings = {"emissivity": self.doubt.emissivity, "reflected temperature": self.doubt.reflected_kelvin}
        exact = " and ".join(name for name, std in settings.items() if not std)
        return "the camera's own accuracy (often ±2 °C or ±2%)" + f", nor doubt about {exact}" * bool(exact)

    def measure(self, paths: list[Path], counter: str) -> None:
        path = paths[0]
        with open_footage(paths, self.request) as recording:
            found, given = self.survey.measure(self.pipeline, recording, progress), self.given
        print(f"{counter}{path}")
        describe(path, found.record)
        for number, group in groupby(found.rows, lambda row: row["frame"]):
            rows = list(group)
            title = [f"frame {number} {rows[0]['time'] or ''}".strip()] if len(recording) > 1 else []
            print(
                "",
                *title,
                *table.as_lines(
                    rows, given.level, given.limit, given.above, self.draws, recording.first.label
                ),
                sep="\n",
            )
        print(flush=True)
        self.rows += found.rows
        self.profiles += found.profiles
        self.records.append(found.record)

    def save(self, read: set[Path]) -> None:
        given = self.given
        about = {"level": given.level, "limit": given.limit, "above": given.above}
        about |= {"draws": self.draws, "seed": given.seed}
        about |= {"emissivity_std": self.doubt.emissivity, "reflected_std": self.doubt.reflected_kelvin}
        about |= {"not_included": self.left_out, "restorations": self.records, "profiles": self.profiles}
        files = {
            path: table.as_csv(self.rows)
            if path.suffix.lower() == ".csv"
            else table.as_json(self.rows, about)
            for path in given.out
        }
        files |= {path: table.as_csv(self.profiles) for path in self.profile_tables.values()}
        beside = given.out[0].with_suffix(".png") if given.out else DEFAULT_PLOT
        is_series = len({(row["file"], row["frame"]) for row in self.rows}) > 1
        if given.plot and self.profiles and not is_series:  # one frame has no course over time
            over_time, along_lines = None, given.plot
        else:
            over_time = given.plot or (is_series and self._if_free(beside, read))
            along_lines = self.profiles and self._if_free(
                beside.with_stem(beside.stem + PROFILES_ENDING), read
            )
        if over_time or along_lines:
            from bpinn.measuring import plot  # matplotlib is slow to import

            files |= {over_time: plot.plot_over_time(self.rows, given.level)} if over_time else {}
            files |= {along_lines: plot.plot_profiles(self.profiles, given.level)} if along_lines else {}
        with atomically(*files) as drafts:
            for draft, content in zip(drafts, files.values(), strict=True):
                draft.write_bytes(content)
        for path in files:
            print(f"Wrote {path}")

    def _if_free(self, path: Path, read: set[Path]) -> Path | None:
        if path.resolve() in read or (path.exists() and not self.given.overwrite):
            print(f"No plot was written, since {path} exists; name another with --plot")
            return None
        return path
