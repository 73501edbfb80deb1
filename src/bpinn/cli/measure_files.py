"""The files that `bpinn measure` writes."""

import sys
from argparse import Namespace
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpinn.errors import InputError
from bpinn.files.batch import is_measurement
from bpinn.files.writers.atomic import write_all
from bpinn.files.writers.guard import guard, guard_companions
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.journal import Progress

if TYPE_CHECKING:
    from bpinn.thermography.reports.report import Report

TABLES, REPORTS = (".csv", ".json"), (".pdf", ".html")
DEFAULT_PLOT, PROFILES_ENDING = Path("measurements.png"), "_profiles"


class MeasureFiles:
    """Those that were named, and their `companions`: the plots, and the tables of profiles."""

    def __init__(self, given: Namespace) -> None:
        self.given, self.read = given, set[Path]()
        for path in given.out:
            if path.suffix.lower() not in (*TABLES, *REPORTS):
                raise InputError(f"{path}: must end in .csv or .json, or in .pdf or .html for a report")
        if given.plot and given.plot.suffix.lower() != ".png":
            raise InputError(f"{given.plot}: must end in .png")
        if given.resume and not given.out:
            raise InputError("--resume needs --out, beside which a job keeps its rows")
        self.tables, self.reports = (
            [p for p in given.out if p.suffix.lower() in kinds] for kinds in (TABLES, REPORTS)
        )
        self.plot = (self.tables or given.out or [DEFAULT_PLOT])[0].with_suffix(".png")
        self.profile_tables = [_of_profiles(path) for path in self.tables if path.suffix.lower() == ".csv"]
        self.companions = [self.plot, _of_profiles(self.plot), *self.profile_tables]
        self.journal = given.out[0].with_name(f".{given.out[0].name}.unfinished") if given.out else None
        self.resumes = bool(given.resume and self.journal and self.journal.is_file())
        self.overwrite = given.overwrite or self.resumes

    def check(self, read: Sequence[Path], has_lines: bool) -> None:
        self.read = {path.resolve() for path in read}
        named = [*self.given.out, *filter(None, [self.given.plot]), *self.profile_tables * has_lines]
        guard(named, overwrite=True, inputs=read)
        if self.journal and self.journal.exists() and not self.overwrite:
            raise InputError(
                f"{self.given.out[0]}: is unfinished; go on with --resume, or start again with --overwrite"
            )
        guard_companions(self.profile_tables * has_lines, is_measurement)
        guard(named, self.overwrite)

    def write_tables(
        self, found: Sequence[Progress], about: Mapping[str, Any], unread: Mapping[str, str]
    ) -> None:
        rows, profiles = _joined(found)
        about = {
            **about,
            "restorations": [one.record for one in found],
            "profiles": profiles,
            "unread": unread,
        }
        files = {
            p: table.as_csv(rows, unread) if p.suffix.lower() == ".csv" else table.as_json(rows, about)
            for p in self.tables
        }
        if self.given.out and self.overwrite:
            self._remove_companions()
        _write(files | {path: table.as_csv(profiles) for path in self.profile_tables if profiles})

    def write_plots(self, found: Sequence[Progress], shared: Collection[str], extreme: str) -> None:
        """`shared` names the regions that are the same thing in every file. A report has its own plots."""
        (rows, profiles), named, level = _joined(found), self.given.plot, self.given.level
        if self.reports and not (self.tables or named):
            return
        is_series = len({(row["file"], row["frame"]) for row in rows}) > 1
        if named and profiles and not is_series:  # one frame has no course over time
            over_time, along_lines = None, named
        else:
            over_time = named or (is_series and self._if_free(self.plot))
            along_lines = profiles and self._if_free(_of_profiles(self.plot))
        if over_time or along_lines:
            from bpinn.thermography.measuring import plot  # matplotlib is slow to import

            files = {over_time: plot.plot_over_time(rows, level, shared, extreme)} if over_time else {}
            _write(files | ({along_lines: plot.plot_profiles(profiles, level)} if along_lines else {}))

    def write_reports(self, report: "Report") -> None:
        from bpinn.thermography.reports.formats import as_file

        made = {path: as_file(report, path.suffix.lower()) for path in self.reports}
        _write({path: content for path, (content, _) in made.items()})
        for path, (_, warning) in made.items():
            print(f"warning: {path}: {warning}\n" * bool(warning), end="", file=sys.stderr)

    def _remove_companions(self) -> None:
        """An earlier run's would not fit these rows."""
        for path in self.companions:
            if path not in self.tables and path.resolve() not in self.read and is_measurement(path):
                path.unlink()

    def _if_free(self, path: Path) -> Path | None:
        if path.exists() and not (self.overwrite and is_measurement(path)):
            print(f"No plot was written, since {path} exists; name another with --plot")
            return None
        return path


def _of_profiles(path: Path) -> Path:
    return path.with_stem(path.stem + PROFILES_ENDING)


def _joined(found: Sequence[Progress]) -> tuple[list[table.Row], list[table.Row]]:
    return [row for one in found for row in one.rows], [point for one in found for point in one.profiles]


def _write(files: Mapping[Path, bytes]) -> None:
    write_all(files)
    for path in files:
        print(f"Wrote {path}")
