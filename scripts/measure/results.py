"""Train every model of docs/results.md and fill in its tables. Finished runs are reused."""

import argparse
import subprocess
from pathlib import Path

import numpy as np
from common import BPINN, ROOT, cells, score_model, sharp_frames, short, train, write_table
from scipy import stats

from bpinn.files.run_folder import RunFolder

TASKS, LOSSES = ("deconv", "sr"), ("supervised", "unsupervised")
REAL = ("gain", "worst gain", "coverage", "edge coverage")
COVERAGES = ("raw_coverage", "coverage")
STUDY_STEPS = 400
UQ_METHODS = ("heteroscedastic", "mc_dropout", "laplace", "variational", "ensemble")
UQ_SWEEP = ("experiment=uq_study", f"uq={','.join(UQ_METHODS)}", "seed=0,1,2", "data.seed=0", "logger=csv")
UQ_FIGURES = (
    ("model", "psnr_db"),
    *(("uncertainty", key) for key in ("coverage", "interval_score_kelvin")),
    *((f"shift_{shift}", key) for shift in ("scenes", "psf") for key in ("coverage", "auroc")),
)


class Results:
    """Each public method makes the table or tables of one section."""

    def __init__(self, runs: Path, page: Path, scenes: list[np.ndarray]) -> None:
        self.runs, self.page, self.scenes = runs, page, scenes

    def defaults(self) -> None:
        real = []
        for loss in LOSSES:
            for task in TASKS:
                folder = self.runs / f"{task}-{loss}"
                train(folder, f"task={task}", f"loss={loss}")
                real.append([task, loss, *cells(score_model(folder, self.scenes, task), *REAL)])
        write_table(self.page, "real", ["task", "loss", *REAL], real)

    def physics(self) -> None:
        rows = []
        for task, loss, overrides in (
            ("heat", "supervised", []),
            ("heat", "unsupervised", ["baselines=[]"]),
            ("burst", "supervised", [*short(STUDY_STEPS), "baselines=[gaussian]"]),
        ):
            scores = train(self.runs / f"{task}-{loss}", f"task={task}", f"loss={loss}", *overrides)["test"]
            psnrs = (
                cells(scores.get(name, {}), "psnr_db")[0] for name in ("observation", "gaussian", "model")
            )
            rows.append([task, loss, *psnrs, *cells(scores["uncertainty"], "coverage")])
        header = ["task", "loss", "observation", "Gaussian prior", "bpinn", "coverage"]
        write_table(self.page, "physics", header, rows)

    def uq(self) -> None:
        """The first method's figures, and each other one's difference from it on the same images."""
        sweep = self.runs / "uq"
        subprocess.run(
            [BPINN, "train", "-m", f"out='{sweep}'", *UQ_SWEEP], check=True, stdout=subprocess.DEVNULL
        )
        runs = {method: list(map(RunFolder, sorted(sweep.glob(f"*uq-{method}")))) for method in UQ_METHODS}
        rows = []
        for section, key in UQ_FIGURES:
            values = [[run.metrics()["test"][section][key] for run in runs[method]] for method in UQ_METHODS]
            rows.append([f"{section}/{key}", f"{np.mean(values[0]):.3f}"])
            differences = np.subtract(values[1:], values[0])
            rows[-1] += [f"{by_seed.mean():+.3f} ± {stats.sem(by_seed):.3f}" for by_seed in differences]
        write_table(self.page, "uq", ["figure", *UQ_METHODS], rows)

    def exact(self) -> None:
        keys = ("mean_gap_db", "std_ratio", "std_error")
        keys += tuple(f"box_{side}_std_ratio" for side in (3, 8, 24))
        runs = {task: self._study("data=gaussian_field", f"task={task}") for task in TASKS}
        write_table(
            self.page,
            "exact",
            ["task", *keys],
            [[t, *cells(r["test"]["exact_posterior"], *keys)] for t, r in runs.items()],
        )

    def paper(self) -> None:
        rows = []
        for name, case, overrides in (
            ("paper_deconv", "deconv", ["experiment=paper_deconv"]),
            ("paper_sr", "sr", ["experiment=paper_sr"]),
            (
                "unsupervised_paper",
                "deconv",
                ["loss=unsupervised_paper", "network=cnn", "prior=sparse_weights", "trainer.steps=400"],
            ),
        ):
            scores = train(self.runs / name, *overrides, "baselines=[]", "logger=csv")["test"]
            gain = scores["model"]["psnr_db"] - scores["observation"]["psnr_db"]
            real = cells(score_model(self.runs / name, self.scenes, case), "gain", "coverage")
            rows.append(
                [f"`{' '.join(overrides)}`", f"{gain:.2f}", *cells(scores["uncertainty"], *COVERAGES), *real]
            )
        write_table(self.page, "paper", ["overrides", "gain", *COVERAGES, "real gain", "real coverage"], rows)

    def labels(self) -> None:
        rows = []
        for count in (8, 80, 800):
            few = [f"data.source.train={count}"] if count < 800 else ["uq=mc_dropout"]
            runs = [self._study(*few, "loss.physics=false"), self._study(*few)]
            runs += [self._study(f"data.labelled_fraction={count / 800}")] if count < 800 else []
            rows.append([count, *[f"{run['test']['model']['psnr_db']:.2f}" for run in runs], ""][:4])
        write_table(
            self.page,
            "labels",
            ["labels", "labels alone", "with the data term", "and the unlabelled scenes"],
            rows,
        )

    def _study(self, *overrides: str) -> dict:
        return train(self.runs / "_".join(overrides).replace("=", "-"), *short(STUDY_STEPS), *overrides)


def main() -> None:
    sections = [name for name in vars(Results) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=Path, help="a folder of sharp real frames; default: synthetic ones")
    parser.add_argument("--runs", type=Path, default=ROOT / "outputs/results")
    parser.add_argument("--page", type=Path, default=ROOT / "outputs/results.md", help="the page to fill in")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    results = Results(options.runs, options.page, sharp_frames(options.scenes))
    for section in options.only:
        getattr(results, section)()


if __name__ == "__main__":
    main()
