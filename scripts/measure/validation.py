"""Does the validation error without truths rank models as the truth does? Writes to docs/results.md."""

import argparse
from pathlib import Path

from common import ROOT, short, write_table
from scipy import stats

from bpinn.training.launch import compose
from bpinn.training.run import run

SMALL = ["data.source.train=100", "data.source.calibration=2", "data.source.test=32", "trainer.draw_steps=0"]
SETTINGS = [
    ["trainer.steps=10"],
    ["trainer.steps=40"],
    [],
    ["trainer.learning_rate=0.001"],
    ["network=cnn"],
    ["network=unet"],
    ["network.stages=1"],
    ["loss.equivariance=0"],
    ["loss.recorruption=2"],
    ["loss=unsupervised_paper"],
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=ROOT / "outputs/validation")
    given, rows = parser.parse_args(), []
    for task in ("deconv", "sr"):
        shared = [f"task={task}", "loss=unsupervised", "trainer.progress_bar=false", *short(100), *SMALL]
        runs = [run(compose([*shared, *own]), given.work / f"{task}-{i}") for i, own in enumerate(SETTINGS)]
        errors = [metrics["validation_error_db"] for metrics in runs]
        psnrs = [metrics["test"]["model"]["psnr_db"] for metrics in runs]
        regret = max(psnrs) - psnrs[errors.index(min(errors))]
        agreement = -stats.spearmanr(errors, psnrs).statistic
        rows.append([task, f"{max(psnrs) - min(psnrs):.2f}", f"{agreement:.2f}", f"{regret:.2f}"])
    header = ["Task", "Best less worst model, dB", "Rank correlation", "Best less chosen model, dB"]
    write_table(ROOT / "docs/results.md", "validation", header, rows)


if __name__ == "__main__":
    main()
