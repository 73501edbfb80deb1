"""Run the scorers on the shipped model, and fill in the tables of docs/results.md.

BPINN_SAMPLES names the folder of real data, which that page describes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import protocol
from common import BPINN, ROOT, write_table

SEEDS = (0, 1, 2)
FIELD = {
    "gain_db": "gain",
    "worst_gain_db": "worst gain",
    "coverage": "coverage",
    "edge_coverage": "edge coverage",
}
SPOTS = {"tiny": "0.7 to 1.4 pixels", "small": "2 to 3 pixels", "wide": "4 to 8 pixels", "glow": "a glow"}


def scorer(name: str, *words: object) -> dict:
    command = [sys.executable, ROOT / f"scripts/scorers/{name}.py", *map(str, words)]
    return json.loads(subprocess.check_output(command, text=True) or "{}")


def restored(name: str, case: str, *flags: object, also: str | None = None) -> dict:
    """Degrade the scenes, restore them and score the result. `also` names a further scorer of it."""
    with tempfile.TemporaryDirectory() as work:
        scorer(name, "degrade", case, f"{work}/in")
        command = [BPINN, "restore", f"{work}/in", "--unit", "K", "--out", f"{work}/out", *map(str, flags)]
        subprocess.run(command, check=True, capture_output=True)
        return scorer(name, "score", case, f"{work}/out") | (
            scorer(also, case, f"{work}/out") if also else {}
        )


def figures(found: dict, *keys: str) -> list[str]:
    return [f"{found[key]:.2f}" for key in keys]


def real(page: Path) -> None:
    pairs = {focus: scorer("pairs", BPINN, "--focus", focus) for focus in ("auto", "blurred")}
    names = [name for name in pairs["auto"] if not name.endswith("_db")]
    rows = [[focus, *figures(own, *names, "gain_db")] for focus, own in pairs.items()]
    write_table(page, "pairs", ["`--focus`", *names, "mean"], rows)
    one, burst = (scorer("real_bursts", BPINN, *flags) for flags in (["--single"], []))
    rows = [["one frame", *figures(one, *one)], ["the burst", *figures(burst, *one)]]
    write_table(page, "real bursts", ["gain of", *one], rows)


def cameras(page: Path) -> None:
    found = {case: restored("field", case) for case in ("sharp", "motion")}
    for case in ("soft", "defocus", "sr"):
        found[case] = restored("field", case, "--draws", 40, "--scale", 1 + (case == "sr"), also="regions")
    rows = []
    for case, own in found.items():
        focus = "sharp" if case == "sharp" else "blurred"
        told = restored("field", case, "--focus", focus, "--scale", 1 + (case == "sr"))
        rows.append([case, *figures(own, *FIELD), *figures(told, "gain_db", "coverage")])
    write_table(page, "cameras", ["case", *FIELD.values(), "gain if told", "coverage if told"], rows)
    kinds = {"mean_3": "3×3 mean", "mean_24": "24×24 mean", "difference_3": "difference"}
    rows = [
        [case, *(", ".join(figures(own, f"{kind}_coverage", f"{kind}_crps_ratio")) for kind in kinds)]
        for case, own in found.items()
        if "mean_3_coverage" in own
    ]
    write_table(page, "regions", ["case", *kinds.values()], rows)


def in_focus(page: Path) -> None:
    titles = "gain", "harmed", "coverage", "camera's peak error, K", "peak error, K", "peak coverage"
    rows = [[subject, *figures(own, *own)] for subject, own in scorer("in_focus", BPINN).items()]
    write_table(page, "in focus", ["subject", *titles], rows)


def surprises(page: Path) -> None:
    found = scorer("surprises", BPINN)
    rows = [
        [case, *figures(own, "gain_db", "coverage"), "yes" * own["warned"]] for case, own in found.items()
    ]
    write_table(page, "surprises", ["case", "gain", "coverage", "warned"], rows)


def known(page: Path) -> None:
    rows = []
    for name, case in protocol.CASES.items():
        found = restored(
            "score", name, "--scale", case.scale, "--psf-sigma", case.sigma, "--noise", case.noise
        )
        rows.append(
            [
                name,
                case.scale,
                case.sigma,
                case.noise,
                *figures(found, "gain_db", "coverage", "edge_coverage"),
            ]
        )
    write_table(
        page, "known", ["case", "scale", "σ, pixels", "noise, K", "gain", "coverage", "edge coverage"], rows
    )


def spots(page: Path) -> None:
    blind, profiled = scorer("spots", BPINN, "--blind", "--sizes"), scorer("spots", BPINN)
    cell = "{camera_error:.2f} → {error:.2f}, {coverage:.2f}".format
    write_table(
        page,
        "spots",
        ["spot", *blind],
        [[title, *(cell(**c[kind]) for c in blind.values())] for kind, title in SPOTS.items()],
    )
    rows = []
    for name, found, prefix in (
        ("blind", blind, ""),
        ("with a profile", profiled, ""),
        ("a disc's own, by `--target`", blind, "own_"),
    ):
        each = [own for camera in found.values() for own in camera.values() if f"{prefix}error" in own]
        means = {
            key: np.mean([own[prefix + key] for own in each]) for key in ("camera_error", "error", "coverage")
        }
        rows.append([name, *figures(means, *means)])
    write_table(page, "spot means", ["mean over those", "camera's error", "error", "coverage"], rows)


def profiles(page: Path) -> None:
    kinds = {"none": ["--blind"], "its own": [], "a wrong one": ["--swapped"]}
    found = {name: scorer("known_camera", BPINN, *flags) for name, flags in kinds.items()}
    rows = [
        [
            scale,
            name,
            *(", ".join(figures(c, f"x{scale}_gain_db", f"x{scale}_coverage")) for c in own.values()),
        ]
        for scale in (1, 2)
        for name, own in found.items()
    ]
    write_table(page, "profiles", ["scale", "profile", *found["none"]], rows)
    edges = scorer("real_edges", BPINN)
    write_table(page, "edges", edges, [[f"{value:.3f}" for value in edges.values()]])


def bursts(page: Path) -> None:
    cases = {"handheld": 2, "passerby": 2, "tripod": 1}
    rows = [
        [c, s, *figures(restored("bursts", c, "--burst", "--scale", s), "gain_db", "coverage")]
        for c, s in cases.items()
    ]
    write_table(page, "bursts", ["case", "scale", "gain", "coverage"], rows)


def flights(page: Path) -> None:
    runs = [scorer("flights", BPINN, "--intervals", "--seed", seed) for seed in SEEDS]

    def span(case: str, key: str) -> str:
        return " to ".join(
            dict.fromkeys(f"{pick(run[case][key] for run in runs):.2f}" for pick in (min, max))
        )

    rows = [
        [case, *(span(case, key) for key in ("before", "after", "coverage", "width"))]
        for case in list(runs[0])[:-1]
    ]
    for key, name in (("along", "real, along a line"), ("across", "real, between the lines")):
        rows.append([name, span("real", f"{key}_before"), span("real", f"{key}_after"), "", ""])
    write_table(page, "flights", ["case", "before, K", "after, K", "coverage", "width, K"], rows)


def main() -> None:
    sections = {
        one.__name__: one
        for one in (real, cameras, in_focus, surprises, known, spots, profiles, bursts, flights)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "outputs/results.md", help="the page to fill in")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    for name in options.only:
        sections[name](options.page)


if __name__ == "__main__":
    main()
