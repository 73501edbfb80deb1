"""Time each command and public function on a small and a large input. Run it on an idle machine."""

import argparse
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import numpy as np
import protocol
import tifffile
from common import ROOT, cost_of, write_table
from scipy import ndimage

from bpinn.data.scenes import synthetic_scene
from bpinn.files.writers.stacks import TiffStack
from bpinn.thermography.examples.flight import example_flight

MAIN = "import sys; from bpinn.cli.main import main; sys.exit(main())"
WARM = "import bpinn, numpy as np, timeit, torch, warnings; warnings.simplefilter('ignore'); "
WARM += "model = bpinn.load_model(); x = np.load({file!r}); f = lambda: {call}; "
WARM += "print(min(timeit.repeat(f, number=1, repeat=3)))"
SHORT_SECONDS, SHORT_ROUNDS = 5, 3  # so short a time is noisy, and the best round counts
BOXES = "--box=100,100,9,9 --box=300,200,9,9 --box=200,150,9,9"
#: Each command, with what it is given as a small and a large input, and their sizes.
COMMANDS = {
    "convert {} --out converted.tif": (("small.npy", "320×240"), ("100.tif", "100 frames")),
    "restore {} --out out": (("small.npy", "320×240"), ("100.tif", "100 frames")),
    "restore {} --out out --psf-sigma 1.5 --noise 0.1": (
        ("frame.npy", "1 frame"),
        ("large.npy", "13 megapixels"),
    ),
    f"measure {{}} {BOXES} --out rows.csv": (("small.npy", "320×240"), ("40.tif", "40 frames")),
    "measure {} --ambient 290 --out report.pdf": (("4", "4 shots"), ("24", "24 shots")),
    "flatfield {} --out flat": (("flight12", "12 frames"), ("flight60", "60 frames")),
    "profile {} --out camera.yaml": (("disc1.tif", "1 frame"), ("disc16.tif", "16 frames")),
    "evaluate {} --psf-sigma 1.5 --noise 0.1": (("small", "4 of 320×240"), ("4", "4 frames")),
}
TITLES = ("convert", "restore", "restore, with the physics", "measure three boxes", "a PDF report")
CALLS = {
    "restore": "bpinn.restore(x, model)",
    "measure": "bpinn.measure(x, model)",
    "40 draws": "bpinn.restore(x, model, draws=40)",
}


def frame(rows: int, columns: int) -> np.ndarray:
    tile = protocol.degrade([synthetic_scene(656, np.random.default_rng(0))], protocol.CASES["deconv"])[1][0]
    return np.pad(tile, ((0, rows), (0, columns)), "symmetric")[:rows, :columns].astype(np.float32)


def write_inputs() -> None:
    rng, usual = np.random.default_rng(0), frame(512, 640)
    for name, shape in (("small", (240, 320)), ("frame", (512, 640)), ("large", (3162, 4112))):
        np.save(f"{name}.npy", frame(*shape))
    disc = ndimage.gaussian_filter(20.0 * (np.hypot(*np.ogrid[-256:256, -320:320]) < 90), 1.2) + 293
    for name, image, count in (
        ("40", usual, 40),
        ("100", usual, 100),
        ("disc1", disc, 1),
        ("disc16", disc, 16),
    ):
        frames = image + rng.normal(0, 0.05, (count, 512, 640))
        tifffile.imwrite(f"{name}.tif", frames.astype("f4"), photometric="minisblack")
    for name, image, count in (("4", usual, 4), ("24", usual, 24), ("small", usual[:240, :320], 4)):
        Path(name).mkdir()
        for number in range(count):
            np.save(f"{name}/{number}.npy", np.roll(image, 20 * number, 1))
    for lines, shots in ((2, 6), (4, 15)):
        (folder := Path(f"flight{lines * shots}")).mkdir()
        for number, shot in enumerate(example_flight(0, lines, shots, (512, 640))):
            with closing(TiffStack(folder / f"{number}.tif", shot.frame.shape, "K")) as stack:
                stack.write(shot.frame, shot.metadata, is_map=False)


def of_command(pythons: list[str], command: str, given: str, size: str) -> list[str]:
    words = [*shlex.split(command.format(given)), *["--overwrite"] * ("--out" in command)]

    def timed() -> list[dict]:
        return [cost_of(python, "-c", MAIN, *words) for python in pythons]

    rounds = [first := timed()]
    if first[0]["seconds"] < SHORT_SECONDS:
        rounds += [timed() for _ in range(SHORT_ROUNDS - 1)]
    own, *other = (min(costs, key=lambda cost: cost["seconds"]) for costs in zip(*rounds, strict=True))
    return [
        f"{size}: {own['seconds']:.1f} s, {own['gigabytes']:.2f} GB",
        _ratio(own["seconds"], [x["seconds"] for x in other]),
    ]


def of_call(pythons: list[str], call: str, file: str, size: str) -> list[str]:
    own, *other = (
        float(subprocess.check_output([x, "-c", WARM.format(file=file, call=call)])) for x in pythons
    )
    return [f"{size}: {own:.2f} s", _ratio(own, other)]


def _ratio(own: float, others: list[float]) -> str:
    return "".join(f"{other / own:.2f}" for other in others)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="PYTHON", help="of an environment that has another version")
    parser.add_argument(
        "--page", type=Path, default=ROOT / "outputs/benchmark.md", help="the page to fill in"
    )
    options, rows = parser.parse_args(), []
    pythons = [sys.executable, *filter(None, [options.release])]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_inputs()
        for number, (command, inputs) in enumerate(COMMANDS.items()):
            title = TITLES[number] if number < len(TITLES) else command.split()[0]
            rows.append([title, *(cell for one in inputs for cell in of_command(pythons, command, *one))])
            print(rows[-1], flush=True)
        for title, call in CALLS.items():
            inputs = ("small.npy", "320×240"), ("frame.npy", "1 frame")
            rows.append(
                [f"Python, warm: {title}", *(cell for one in inputs for cell in of_call(pythons, call, *one))]
            )
    write_table(options.page, "speed", ["what", "small", "speed-up", "large", "speed-up"], rows)


if __name__ == "__main__":
    main()
