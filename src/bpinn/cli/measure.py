"""`bpinn measure`."""

import math
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.cli import options
from bpinn.cli.batch import describe, for_each, progress
from bpinn.cli.restoring import add_restoring, restorer_for
from bpinn.errors import InputError, blame, check_range
from bpinn.files.batch import list_inputs
from bpinn.files.read import open_recording
from bpinn.files.writers.atomic import atomically, refuse_existing
from bpinn.inference.estimating.drawing import DEFAULT_DRAWS, check_can_draw
from bpinn.measuring import table
from bpinn.measuring.quantities import measure
from bpinn.measuring.regions import SHAPES, Region, hot_spots
from bpinn.measuring.settings_doubt import SettingsDoubt

MIN_DRAWS, DEFAULT_PLOT = 20, Path("measurements.png")


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    _add_flags(parser)
    given = parser.parse_intermixed_args(arguments)
    job, inputs = _Job(given), list(list_inputs(given.inputs, given.recursive))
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
    refuse_existing(named, given.overwrite)
    code = for_each(inputs, job.measure)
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
        "mask": "where it is not 0",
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
        "--hottest", type=int, default=3, metavar="N", help="spots to find if no region is given"
    )
    group.add_argument(
        "--difference", nargs=2, action="append", default=[], metavar=("A", "B"), help="A less B"
    )
    parser.add_argument(
        "--limit", type=float, help="give the probability of exceeding this, in the result's unit"
    )
    parser.add_argument("--emissivity-std", type=float, default=0.0, help="doubt about a FLIR file's setting")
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


class _Job:
    """The checked flags, and the rows so far."""

    def __init__(self, given: Namespace) -> None:
        check_range("--draws", given.draws, MIN_DRAWS, 10_000)
        check_range("--hottest", given.hottest, 1, 100)
        if given.limit is not None and not math.isfinite(given.limit):
            raise InputError(f"--limit must be a finite number, not {given.limit}")
        self.given, self.doubt = given, SettingsDoubt(given.emissivity_std, given.reflected_std)
        self.regions = [
            Region.parse(shape, text, f"{shape}{i}") for i, (shape, text) in enumerate(given.regions, 1)
        ]
        self.masks = {region.file.resolve() for region in self.regions if region.file}
        names = [region.name for region in self.regions]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two regions are called {repeated!r}")
        self._check_differences(names or [f"hot{number + 1}" for number in range(given.hottest)])
        self.request, self.restorer = options.request(given), restorer_for(given)
        check_can_draw(self.restorer.model)
        self.rows: list[table.Row] = []
        self.records: list[dict[str, Any]] = []

    @property
    def left_out(self) -> str:
        settings = {"emissivity": self.doubt.emissivity, "reflected temperature": self.doubt.reflected_kelvin}
        exact = " and ".join(name for name, std in settings.items() if not std)
        return "the camera's own accuracy (often ±2 °C or ±2%)" + f", nor doubt about {exact}" * bool(exact)

    def measure(self, path: Path, counter: str) -> None:
        given, regions, pages = self.given, self.regions, []
        with open_recording(path, self.request) as recording, blame(f"{path}: "):
            for region in regions:  # before any work
                region.pixels(*recording.first.values.shape)
            record = self.restorer.record_for(recording)
            for posterior in progress(self.restorer.posteriors(recording, record), recording):
                signal, frame = posterior.signal, posterior.signal.frame
                regions = regions or hot_spots(
                    np.where(signal.outside, np.nan, signal.patched), given.hottest
                )
                self._check_differences([region.name for region in regions])
                alternatives, seed = self.doubt.alternatives(frame), (given.seed, frame.number - 1)
                found = measure(posterior, regions, given.draws, seed, alternatives, given.level)
                by_name = {measured.name: measured for measured in found}
                found += [by_name[first] - by_name[second] for first, second in given.difference]
                pages.append(
                    [table.as_row(str(path), frame, m, record.unit, given.level, given.limit) for m in found]
                )
        self.records.append(record.finish())
        print(f"{counter}{path}")
        describe(path, self.records[-1])
        for rows in pages:
            title = [f"frame {rows[0]['frame']} {rows[0]['time'] or ''}".strip()] if len(pages) > 1 else []
            print("", *title, *table.as_lines(rows, given.level, given.limit), sep="\n")
            self.rows += rows
        print(flush=True)

    def save(self, read: set[Path]) -> None:
        given = self.given
        about = {"level": given.level, "limit": given.limit, "draws": given.draws, "seed": given.seed}
        about |= {"emissivity_std": self.doubt.emissivity, "reflected_std": self.doubt.reflected_kelvin}
        about |= {"not_included": self.left_out, "restorations": self.records}
        files = {
            path: table.as_csv(self.rows)
            if path.suffix.lower() == ".csv"
            else table.as_json(self.rows, about)
            for path in given.out
        }
        if plot := given.plot or self._default_plot(read):
            from bpinn.measuring.plot import plot_over_time  # matplotlib is slow to import

            files[plot] = plot_over_time(self.rows, given.level)
        with atomically(*files) as drafts:
            for draft, content in zip(drafts, files.values(), strict=True):
                draft.write_bytes(content)
        for path in files:
            print(f"Wrote {path}")

    def _default_plot(self, read: set[Path]) -> Path | None:
        if len({(row["file"], row["frame"]) for row in self.rows}) == 1:
            return None
        path: Path = self.given.out[0].with_suffix(".png") if self.given.out else DEFAULT_PLOT
        if path.resolve() in read or (path.exists() and not self.given.overwrite):
            print(f"No plot was written, since {path} exists; name another with --plot")
            return None
        return path

    def _check_differences(self, names: list[str]) -> None:
        for name in (name for pair in self.given.difference for name in pair):
            if name not in names:
                raise InputError(f"--difference: no region is called {name!r}; there are {', '.join(names)}")
