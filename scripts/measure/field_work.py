"""The speed of measuring, of the app and of flat fields. Run it on an idle machine."""

import argparse
import json
import subprocess
import tempfile
import time
import urllib.request
from contextlib import closing
from pathlib import Path

import numpy as np
import tifffile
from common import BPINN, ROOT, cost_of, write_table
from speed import Rows, frame

from bpinn.files.writers.stacks import TiffStack
from bpinn.thermography.examples.flight import example_flight

BOXES = ("100,100,9,9", "300,250,9,9", "500,400,9,9")


def three_boxes(scratch: Path) -> Rows:
    tifffile.imwrite(
        path := scratch / "forty.tif",
        frame(512, 640) + np.random.default_rng(0).normal(0, 0.05, (40, 512, 640)).astype("f4"),
    )
    measure = ["measure", path, *(f"--box={box}" for box in BOXES), "--out", scratch / "rows.csv"]
    commands = {
        "`restore` of 40 frames": ["restore", path, "--out", scratch / "out"],
        "`measure` of three 9×9 boxes in them": measure,
        "The same with `--no-restore`": [*measure, "--no-restore"],
    }
    rounds = [
        [cost_of(BPINN, *words, "--overwrite")["seconds"] for words in commands.values()] for _ in range(3)
    ]
    return [(name, f"{seconds:.1f} s") for name, seconds in zip(commands, np.median(rounds, 0), strict=True)]


def new_box(scratch: Path) -> Rows:
    """From saving a region to having its row and those of three hot spots, as the app asks for them."""
    (folder := scratch / "shots").mkdir()
    for number in range(8):
        np.save(folder / f"{number}.npy", frame(512, 640))
    with subprocess.Popen([BPINN, "open", folder, "--no-browser"], stdout=subprocess.PIPE, text=True) as app:
        root, query = next(line.split()[1] for line in app.stdout if line.startswith("Open ")).split("?")

        def call(path: str, content: object = None) -> None:
            body, method = (json.dumps(content).encode(), "PUT") if content else (None, "GET")
            urllib.request.urlopen(
                urllib.request.Request(f"{root}{path}?{query}", body, method=method)
            ).read()

        def seconds(box: list[int]) -> str:
            started = time.perf_counter()
            call("shots/0", {"hottest": 3, "regions": [{"name": "a", "box": box}]})
            call("shots/0/0/readings")
            return f"{time.perf_counter() - started:.2f} s"

        try:
            call("shots/0/0/picture")
            call("shots/0/0/readings")
            rows = [
                (
                    "In the app, a new 40×40 box as soon as the shot shows, while 7 others are restored",
                    seconds([130, 130, 40, 40]),
                )
            ]
            time.sleep(5)
            return [*rows, ("A box round the whole frame, 5 s later", seconds([0, 0, 640, 512]))]
        finally:
            app.terminate()


def flights(scratch: Path) -> Rows:
    rows = []
    for lines, shots in ((5, 20), (20, 50)):
        (folder := scratch / f"flight{lines}").mkdir()
        for number, shot in enumerate(example_flight(0, lines, shots, (512, 640))):
            with closing(TiffStack(folder / f"{number}.tif", shot.frame.shape, "K")) as stack:
                stack.write(shot.frame, shot.metadata, is_map=False)
        cost = cost_of(BPINN, "flatfield", folder, "--out", out := scratch / f"flat{lines}")
        disagreement = json.loads((out / "flatfield/flatfield.json").read_text())["disagreement"]
        figure = (
            "{seconds:.0f} s, {gigabytes:.2f} GB; they disagreed by {before:.2f} K, and then by {after:.2f}"
        )
        rows.append((f"`flatfield` of {lines * shots} tagged frames", figure.format(**cost, **disagreement)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--page", type=Path, default=ROOT / "outputs/benchmark.md", help="the page to fill in"
    )
    page = parser.parse_args().page
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for part in (three_boxes, new_box, flights) for row in part(Path(scratch))]
    write_table(page, "field work", ["measure", "figure"], rows)


if __name__ == "__main__":
    main()
