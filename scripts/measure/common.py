"""What the measuring scripts share: running bpinn, and writing tables into the docs."""

import json
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import protocol

import bpinn
from bpinn.allocator import keep_freed_memory
from bpinn.data.scenes import synthetic_scene
from bpinn.files.batch import list_inputs
from bpinn.physics.gaps import fill_gaps

ROOT = Path(__file__).parents[2]
warnings.simplefilter("ignore", bpinn.ResultWarning)
BPINN = str(Path(sys.executable).with_name("bpinn"))


def sharp_frames(folder: Path | None) -> list[np.ndarray]:
    """A folder's frames in kelvin or, by default, synthetic scenes that no model has seen."""
    if folder is None:
        return [synthetic_scene(256, np.random.default_rng((2**40, index))) for index in range(20)]
    return [fill_gaps(frame.values) for path in list_inputs([folder]) for frame in bpinn.read_frames(path)]


def cost_of(*command: object) -> dict[str, float]:
    """Run a command, and return its wall time and peak memory."""
    # Through a small process, because a child's peak memory starts from its parent's.
    report = "import resource as r, subprocess as s, sys, time; t = time.perf_counter(); "
    report += "s.run(sys.argv[1:], stdout=s.DEVNULL, check=True); "
    report += "print(time.perf_counter() - t, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    seconds, peak = subprocess.check_output([sys.executable, "-c", report, *map(str, command)]).split()
    return {
        "seconds": float(seconds),
        "gigabytes": int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9,
    }


def train(folder: Path, *overrides: str) -> dict[str, Any]:
    """Train, unless that is done already, and return the run's metrics with its cost."""
    if not (folder / "cost.json").exists():
        print("training", folder.name, flush=True)
        cost = cost_of(BPINN, "train", f"out='{folder}'", "trainer.progress_bar=false", *overrides)
        (folder / "cost.json").write_text(json.dumps(cost))
    return json.loads((folder / "metrics.json").read_text()) | json.loads((folder / "cost.json").read_text())


def short(steps: int) -> list[str]:
    """Overrides for a brief run, which can afford a higher learning rate."""
    return [f"trainer.steps={steps}", "trainer.learning_rate=0.01", "baselines=[]", "logger=csv"]


def score_model(model: Path | None, scenes: list[np.ndarray], case: str, **physics: Any) -> dict[str, float]:
    truths, observations = protocol.degrade(scenes, protocol.CASES[case])
    loaded = bpinn.load_model(model)
    results = [bpinn.restore(observed, loaded, unit="K", **physics) for observed in observations]
    return protocol.score(truths, observations, [(r.mean, r.lower, r.upper) for r in results])


def median_seconds(action: Callable[[], object], repeats: int = 9) -> float:
    """The median of warm calls."""
    keep_freed_memory()  # as the commands do
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return float(np.median(times[1:]))


def write_table(page: Path, name: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table, and put it between `<!-- name -->` and `<!-- end -->` in the page."""
    titles = list(header)
    first, *lines = (f"| {' | '.join(map(str, row))} |\n" for row in (titles, *rows))
    write_block(page, name, "".join([first, "|---" * len(titles) + "|\n", *lines]))


def write_block(page: Path, name: str, content: str) -> None:
    print(f"\n{name}\n{content}", flush=True)
    text = page.read_text() if page.exists() else ""
    marked = re.compile(rf"<!-- {name} -->\n.*?<!-- end -->", re.DOTALL)
    block = f"<!-- {name} -->\n\n{content}\n<!-- end -->"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(marked.sub(lambda _: block, text) if marked.search(text) else f"{text}\n{block}\n")


def cells(figures: dict[str, float], *keys: str) -> list[str]:
    """Decibels to two decimals, and other figures to three."""
    digits = {key: 2 if "gain" in key or key.endswith("_db") else 3 for key in keys}
    return [f"{figures[key]:.{digits[key]}f}" if key in figures else "" for key in keys]
