"""A Hydra callback that ends a sweep with its report."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from bpinn.evaluation.report import write_report

FILES = ("report.html", "table.tex", "figure.pdf")


class SweepReport(Callback):
    """`x` and `y` are those of `bpinn report`, for the figure."""

    def __init__(self, x: str, y: list[str]) -> None:
        self.x, self.y = x, list(y)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        page, table, figure = (folder / name for name in FILES)
        print(write_report([folder], [table], None, [], False))
        print(write_report([folder], [page, figure], self.x, self.y, False))
