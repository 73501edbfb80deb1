"""What the commands that take many files share."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from bpinn.errors import InputError, explain, is_out_of_space, memory_errors
from bpinn.files.units import symbol

T = TypeVar("T")


def for_each(inputs: Sequence[Path], work: Callable[[Path, str], None]) -> int:
    """Call `work` with each file and its counter. Go on past failures, and return the exit code."""
    failures = []
    for number, path in enumerate(inputs, 1):
        counter = f"[{number}/{len(inputs)}] " if len(inputs) > 1 else ""
        try:
            with unwinding_on_sigterm(), memory_errors():
                work(path, counter)
        except (InputError, OSError, MemoryError) as error:
            if is_out_of_space(error):  # no fault of this file's, and the others would fare no better
                raise
            failures.append(explain(error) if str(path) in explain(error) else f"{path}: {explain(error)}")
            if counter:
                print(f"{counter}{path} failed", flush=True)
    if failures and len(inputs) > 1:
        print(f"{len(failures)} of {len(inputs)} files failed:", file=sys.stderr)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    return int(bool(failures))


def progress(frames: Iterable[T], name: str, count: int) -> Iterable[T]:
    """With a bar, if there are several. A log file gets a line now and then instead of a flicker."""
    if count == 1:
        return frames
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 5.0
    bar: Iterable[T] = tqdm(
        frames, Path(name).name, count, leave=False, mininterval=interval, unit="frame", delay=0.5
    )
    return bar


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """So that a job that is stopped removes its drafts, as Ctrl-C makes it do."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def describe(path: Path, record: dict[str, Any]) -> None:
    """Print the physics, assumptions and warnings of a restoration, or of the camera's values alone."""
    for line in _of_physics(record) if "physics" in record else record["assumptions"]:
        print(f"  {line}", flush=True)
    for warning in record["warnings"]:
        print(f"warning: {path}: {warning}", file=sys.stderr)


def _of_physics(record: dict[str, Any]) -> list[str]:
    physics, interval = record["physics"], record["interval"]
    blur = "PSF" if physics["psf_sigma"] is None else f"PSF sigma {physics['psf_sigma']:.2f} px"
    if physics["psf_source"] == "estimated":
        narrowest, widest = physics["found"]["psf_sigma_range"]
        blur += f", from {narrowest:.2f} to {widest:.2f} across the frame" * (widest - narrowest > 0.2)
    profile = physics["profile"]
    source = physics["psf_source"] if profile is None else f"profile {profile['name']} {profile['use']}"
    lines = [
        f"{physics['focus']}: " * bool(physics["focus"]) + f"{blur} ({source}), "
        f"noise {physics['noise']:.3g} {physics['noise_unit']} ({physics['noise_source']})",
        *record["assumptions"],
    ]
    if burst := record.get("burst"):
        nearest = f" (the nearest of {burst['available']})" * (burst["available"] > len(burst["frames"]))
        lines.insert(1, f"burst on frame {burst['reference']}{nearest}: {burst['summary']}")
    if interval is None:
        lines.append("this model gives no error bars")
    elif width := record["interval_width"]:
        guarantee = ", with the conformal guarantee" if interval["calibration"] == "conformal" else ""
        lines.append(
            f"the {interval['level']:.0%} interval is {width['median']:.2g} {symbol(record['unit'])} "
            f"wide at a typical pixel, and {width['largest']:.3g} at most{guarantee}"
        )
    return lines
