"""Start-up, scaling and throughput. Run it on an idle machine."""

import argparse
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import protocol
import tifffile
import torch
from common import BPINN, ROOT, cost_of, median_seconds, train, write_table
from lightning.pytorch.loggers.logger import DummyLogger
from torch.utils.flop_counter import FlopCounterMode

import bpinn
from bpinn.data.scenes import synthetic_scene
from bpinn.files.run_folder import RunFolder
from bpinn.networks.precision import uses_bf16
from bpinn.physics import Lens
from bpinn.training.experiment import Experiment
from bpinn.training.interrupts import StopRequests
from bpinn.training.launch import compose
from bpinn.training.optimizer import Muon

Rows = list[tuple[str, str]]
STACK_FRAMES = 200


def frame(rows: int, columns: int) -> np.ndarray:
    tile = protocol.degrade([synthetic_scene(656, np.random.default_rng(0))], protocol.CASES["deconv"])[1][0]
    return np.pad(tile, ((0, rows), (0, columns)), "symmetric")[:rows, :columns].astype(np.float32)


def start_up(file: Path, scratch: Path) -> Rows:
    commands = {
        "import": [sys.executable, "-c", "import torch"],
        "restore": [BPINN, "restore", file, "--out", scratch, "--overwrite"],
        "convert": [BPINN, "convert", file, "--out", scratch / "converted.tif", "--overwrite"],
    }
    times = np.median([[cost_of(*command)["seconds"] for command in commands.values()] for _ in range(7)], 0)
    rows, columns = bpinn.read_frames(file)[0].values.shape
    return [
        ('`python -c "import torch"`', f"{times[0]:.2f} s"),
        (
            f"Cold `bpinn restore` of a {columns}×{rows} file",
            f"{times[1]:.2f} s, {times[1] / times[0]:.2f}× that",
        ),
        ("Cold `bpinn convert` of it", f"{times[2]:.2f} s"),
    ]


def large_frames(scratch: Path) -> Rows:
    rows = []
    for shape in ((1000, 1300), (3162, 4112)):
        np.save(scratch / "large.npy", frame(*shape))
        cost = cost_of(BPINN, "restore", scratch / "large.npy", "--out", scratch, "--overwrite")
        rows.append(
            (
                f"`bpinn restore` of {np.prod(shape) / 1e6:.1f} megapixels",
                "{seconds:.1f} s, {gigabytes:.2f} GB".format(**cost),
            )
        )
    return rows


def stack(scratch: Path) -> Rows:
    """Of a lens that is no Gaussian. A run's speed does not depend on how long it trained."""
    lens, noise = (
        Lens(defocus=1.5, radius=8),
        np.random.default_rng(0).normal(0, 0.06, (STACK_FRAMES, 512, 640)),
    )
    scene = torch.from_numpy(synthetic_scene(656, np.random.default_rng(0)))[None, None]
    tifffile.imwrite(scratch / "stack.tif", (lens(scene)[0, 0, :512].numpy() + noise).astype(np.float32))
    np.save(psf := scratch / "psf.npy", lens.psf)
    train(scratch / "fast", "experiment=fast", "debug=smoke", "logger=csv", f"task.operator.blur.psf={psf}")
    rows = []
    for name, flags in (
        ("blind", []),
        ("with its PSF given", ["--psf", psf, "--noise", 0.06]),
        ("with `experiment=fast` for that PSF", ["--model", scratch / "fast"]),
    ):
        cost = cost_of(
            BPINN, "restore", scratch / "stack.tif", "--out", scratch / "stack", "--overwrite", *flags
        )
        figure = f"{STACK_FRAMES / cost['seconds']:.1f} frames a second, {cost['gigabytes']:.2f} GB"
        rows.append((f"`bpinn restore` of {STACK_FRAMES} frames of 640×512, {name}", figure))
    return rows


def two_at_once(scratch: Path) -> Rows:
    def restore(path: Path, count: int) -> None:
        commands = [[BPINN, "restore", path, "--out", scratch / str(i), "--overwrite"] for i in range(count)]
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda command: cost_of(*command), commands))

    rows = []
    for files in (1, 10):
        (folder := scratch / f"folder of {files}").mkdir()
        for number in range(files):
            np.save(folder / f"{number}.npy", frame(512, 640))
        one, two = (median_seconds(partial(restore, folder, count), 3) for count in (1, 2))
        rows.append((f"Two at once, each of {files} such file(s)", f"{two:.1f} s, {two / one:.2f}× one"))
    return rows


def warm() -> Rows:
    observed = frame(512, 640)
    calls = {
        "no flags": {},
        "its PSF and noise given": {"psf_sigma": 1.5, "noise": 0.1},
        "40 draws": {"draws": 40},
    }
    actions = {
        f"restoration of 640×512, {name}": partial(bpinn.restore, observed, **flags)
        for name, flags in calls.items()
    }
    actions["measuring of its three hottest spots"] = partial(bpinn.measure, observed)
    return [(f"Warm {name}", f"{median_seconds(action, 5):.2f} s") for name, action in actions.items()]


def training(scratch: Path) -> Rows:
    """Real runs through Lightning, with a stopwatch round the optimiser's step and its closure."""
    rows, step, spent = [], Muon.step, Counter()

    def timed_step(optimizer: Muon, closure: object = None) -> object:
        started = time.perf_counter()
        loss = step(optimizer, closure)
        spent["inside"] += time.perf_counter() - started
        return loss

    for scenes in (800, 8000):
        experiment = Experiment(
            compose([f"data.source.train={scenes}", "trainer.steps=250", "trainer.progress_bar=false"])
        )
        started = time.perf_counter()
        count = sum(map(len, experiment.data.records.values()))
        generating, stops = time.perf_counter() - started, StopRequests()
        spent.clear()
        with patch.object(Muon, "step", timed_step), stops.listening():
            experiment.fit(RunFolder(scratch / str(scenes)), DummyLogger(), stops)
        total = experiment.history.rows[-1]["seconds"]
        rows += [
            (f"Generating {scenes} training scenes and {count - scenes} others", f"{generating:.1f} s"),
            (
                f"A training step with {scenes} scenes",
                f"{1000 * total / 250:.0f} ms, {1 - spent['inside'] / total:.1%} outside "
                "forward, backward and optimiser",
            ),
        ]
    return rows


def throughput() -> Rows:
    dtype = torch.bfloat16 if uses_bf16(torch.device("cpu")) else torch.float32
    squares = [torch.randn(size, size).to(dtype) for size in (512, 640, 768, 1024, 1536, 2048)]
    products = [partial(torch.mm, m, other) for m in squares for other in (m, m.T)]
    peak = max(2 * len(product.args[0]) ** 3 / median_seconds(product, 15) for product in products)
    network = bpinn.load_model().method.members[0].network
    features = (
        torch.randn(1, network.channels, 256, 320).to(dtype).contiguous(memory_format=torch.channels_last)
    )
    kernel = network.stages[0].fine.blocks[0].expand.weight.detach().to(dtype)
    seconds = median_seconds(lambda: torch.nn.functional.conv2d(features, kernel, padding=1), 31)
    restore = partial(bpinn.restore, frame(512, 640))
    with FlopCounterMode(display=False) as counter:
        restore()
    rates = {
        "One hidden convolution of a 640×512 frame": 2 * kernel.numel() * 256 * 320 / seconds,
        "A whole warm restoration of that frame": counter.get_total_flops() / median_seconds(restore),
    }
    rows = [(f"Peak of `torch.mm`, {str(dtype).removeprefix('torch.')}", f"{peak / 1e9:.0f} GFLOP/s")]
    return rows + [
        (name, f"{rate / 1e9:.0f} GFLOP/s, {rate / peak:.0%} of the peak") for name, rate in rates.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="a camera file; default: a synthetic frame")
    parser.add_argument(
        "--page", type=Path, default=ROOT / "outputs/benchmark.md", help="the page to fill in"
    )
    parser.add_argument("--skip-training", action="store_true", help="leave its table as it is")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        np.save(scratch / "frame.npy", frame(240, 320))
        rows = start_up(options.file or scratch / "frame.npy", scratch) + warm() + large_frames(scratch)
        rows += stack(scratch) + two_at_once(scratch)
        write_table(options.page, "speed", ["measure", "figure"], rows + throughput())
        if not options.skip_training:
            write_table(options.page, "training speed", ["measure", "figure"], training(scratch))


if __name__ == "__main__":
    main()
