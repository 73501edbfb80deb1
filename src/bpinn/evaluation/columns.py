"""The figures that tables show: their titles, what they mean, and which value is the best."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bpinn.files.run_folder import keyed
from bpinn.models.posterior import DEFAULT_LEVEL

HIGH, LOW = 1e9, -1e9


class Cell(NamedTuple):
    value: float
    spread: float | None = None


class Column(NamedTuple):
    """`{unit}` in a title is K or counts. The value nearest to `ideal` is the best."""

    key: str
    title: str
    meaning: str
    ideal: float | None = None
    digits: int = 3

    def in_unit(self, unit: str) -> "Column":
        return self._replace(key=keyed(self.key, unit), title=self.title.replace("{unit}", unit))

    def best_of(self, cells: Sequence[Cell | None]) -> set[float]:
        """All that print as the best does. A lone value is the best of nothing."""
        values = [cell.value for cell in cells if cell]
        if (ideal := self.ideal) is None or len(values) < 2:
            return set()
        best = round(min(values, key=lambda value: abs(value - ideal)), self.digits)
        return {value for value in values if round(value, self.digits) == best}


ACCURACY = (
    Column("psnr_db", "PSNR dB", "Over each truth's own range; higher is better", HIGH, 2),
    Column("ssim", "SSIM", "Structural similarity; 1 is perfect", HIGH, 4),
    Column("rmse_kelvin", "RMSE {unit}", "The root of the mean squared error", LOW),
    Column("peak_error_kelvin", "Peak error {unit}", "Of the highest value near the hottest pixel", LOW),
)
UNCERTAINTY = (
    Column("coverage", "Coverage", "The share of true pixels inside the 90% interval", DEFAULT_LEVEL),
    Column("width", "Width {unit}", "Of that interval. It is no merit without the coverage"),
    Column("interval_score", "Interval score {unit}", "The width, plus 20 times any miss", LOW),
    Column("nll", "NLL", "The negative log of the density at the truth, in nats", LOW),
    Column("crps", "CRPS {unit}", "The mean absolute error of a whole distribution", LOW),
    Column("ause", "AUSE", "How badly the widths rank the errors; 0 is perfect", LOW),
)

_ESCAPES = {"\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde"}
_ESCAPES |= {"<": "textless", ">": "textgreater", "|": "textbar"}


def as_latex(
    maker: str, corner: str, columns: Sequence[Column], rows: Mapping[str, Mapping[str, Cell]]
) -> bytes:
    """It needs booktabs. Cells go by their column's title, and the best of each column is bold."""
    columns = [column for column in columns if any(column.title in row for row in rows.values())]
    best = [column.best_of([row.get(column.title) for row in rows.values()]) for column in columns]
    lines = [f"% {maker}", rf"\begin{{tabular}}{{l{'r' * len(columns)}}}", r"\toprule"]
    lines += [" & ".join([corner, *(_escaped(column.title) for column in columns)]) + r" \\", r"\midrule"]
    for name, row in rows.items():
        cells = (_typeset(row.get(c.title), c.digits, bold) for c, bold in zip(columns, best, strict=True))
        lines.append(" & ".join([_escaped(name), *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode("utf-8", "replace")


def as_lines(scores: Mapping[str, Mapping[str, float]], unit: str) -> str:
    """For the console: the methods' accuracy and their uncertainty, and then a line for each other figure."""
    methods, lines = {name: row for name, row in scores.items() if "ssim" in row}, []
    for kind in (ACCURACY, UNCERTAINTY):
        columns = [column.in_unit(unit) for column in kind]
        widths = [max(len(column.title), 8) + 3 for column in columns]
        rows = {
            name: [f"{r[c.key]:.3f}" for c in columns] for name, r in methods.items() if columns[0].key in r
        }
        for name, cells in ({"": [column.title for column in columns]} | rows).items() if rows else ():
            lines.append(f"{name:<16}" + "".join(map(str.rjust, cells, widths)))
    shown = {keyed("interval_score_kelvin", unit), *(column.key for column in UNCERTAINTY)}
    for name, row in scores.items():
        for key, value in row.items() if name not in methods else ():
            if not (key.endswith("auroc_error") or (name == "uncertainty" and key in shown)):
                error = f" ± {row[f'{key}_error']:.3f}" if f"{key}_error" in row else ""
                lines.append(f"{f'{name}/{key}':<40}{value:8.3f}{error}")
    return "\n".join(lines)


def _typeset(cell: Cell | None, digits: int, best: set[float]) -> str:
    if cell is None:
        return "--"
    value = f"{cell.value:.{digits}f}".replace("-", "$-$")
    spread = "" if cell.spread is None else rf" $\pm$ {cell.spread:.{digits}f}"
    return (rf"\textbf{{{value}}}" if cell.value in best else value) + spread


def _escaped(text: str) -> str:
    """A row that began with [ or * would be taken for an option of the line break before it."""

    def command(match: re.Match[str]) -> str:
        return f"\\{_ESCAPES[match[0]]}{{}}" if match[0] in _ESCAPES else f"\\{match[0]}"

    return "{}" * text.startswith(("[", "*")) + re.sub(r"[_%&#${}\\^~<>|]", command, text)
