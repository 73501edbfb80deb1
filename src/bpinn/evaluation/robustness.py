"""Scores as the true camera departs from the one that the model assumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bpinn.evaluation import benchmark
from bpinn.evaluation.columns import ACCURACY, UNCERTAINTY, Cell, as_lines
from bpinn.evaluation.held_out import Condition
from bpinn.evaluation.plots import sweep_figure
from bpinn.evaluation.scoring import Evaluation
from bpinn.files.writers.text import csv_bytes, json_bytes

KEYS, TITLES = ("true_psf_sigma", "true_noise"), ("σ", "noise")


@dataclass(frozen=True)
class Robustness:
    found: Mapping[Condition, Evaluation]
    files: Sequence[str]

    def __str__(self) -> str:
        return as_lines(self._of_model(), self._unit)

    def content(self, kind: str) -> bytes:
        """Of a file with this suffix."""
        if kind in (".png", ".pdf"):
            return self._figure(kind[1:])
        if kind == ".tex":
            named = {name.replace("σ", "sigma"): scores for name, scores in self._of_model().items()}
            return benchmark.latex_table(named, self._unit, "True camera")
        each = [(dict(zip(KEYS, condition, strict=True)), own) for condition, own in self.found.items()]
        if kind == ".csv":
            lines = [row | true for true, own in each for row in benchmark.per_image(own.rows, self.files)]
            return csv_bytes(lines)
        return json_bytes({"conditions": [true | own.scores for true, own in each]})

    @property
    def _unit(self) -> str:
        return next(iter(self.found.values())).unit

    def _of_model(self) -> dict[str, dict[str, float]]:
        return {_named(condition): own.scores["model"] for condition, own in self.found.items()}

    def _figure(self, kind: str) -> bytes:
        """Along whichever has more values. With several of the other too, it shows the model alone."""
        counts = [len({condition[axis] for condition in self.found} - {None}) for axis in (0, 1)]
        axis, panels = int(counts[1] > counts[0]), dict[str, dict[str, dict[float | None, Cell]]]()
        for column in (ACCURACY[0], UNCERTAINTY[0], UNCERTAINTY[4].in_unit(self._unit)):
            for condition, own in self.found.items():
                rest = _named((None, condition[1]) if axis == 0 else (condition[0], None))
                names = (
                    {"model": rest} if counts[1 - axis] > 1 else {name: name for name in reversed(own.rows)}
                )
                for method, name in names.items():
                    if (value := own.scores[method].get(column.key)) is not None:
                        panels.setdefault(column.title, {}).setdefault(name, {})[condition[axis]] = Cell(
                            value
                        )
        label = f"true noise, {self._unit}" if axis else "true σ of the PSF, pixels"
        return sweep_figure(panels, label, kind, benchmark.MAKER)


def _named(condition: Condition) -> str:
    return ", ".join(f"{title} {value:g}" for title, value in zip(TITLES, condition, strict=True) if value)
