"""The result of a restoration."""

from dataclasses import dataclass, field
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from bpinn.files.units import symbol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Restoration:
    """What `bpinn.restore` returns. As an array, it is its `mean`.

    The images are float32, shaped (rows, columns), or (frames, rows, columns) for a recording. A model
    that was trained with `uq=none` gives only `mean` and `observation`.

    Attributes
    ----------
    unit : str
        Of all images: "K", "C", "F" or "counts".
    record : dict
        The model, physics, assumptions and warnings, as in `<stem>.json`.
    mean : ndarray
        The restored frame.
    std : ndarray
        Its calibrated standard deviation.
    lower, upper : ndarray
        The interval, at the level that was asked for.
    weight_std, measurement_std : ndarray
        The epistemic and the aleatoric part of `std`. Their squares add up to its square.
    draws : ndarray
        If they were asked for, samples of the posterior, on an axis before the rows.
    observation : ndarray
        The camera's frame, on its own grid.
    """

    unit: str
    record: dict[str, Any]
    mean: np.ndarray
    std: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    weight_std: np.ndarray | None = None
    measurement_std: np.ndarray | None = None
    draws: np.ndarray | None = None
    observation: np.ndarray | None = field(default=None, kw_only=True)

    def plot(self, frame: int = 0) -> "Figure":
        """Draw the observation and the estimate on one colour scale, and the standard deviation.

        Parameters
        ----------
        frame : int
            Which of a recording's, from 0.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from matplotlib.figure import Figure

        named = {"camera": self.observation, "restored": self.mean, "standard deviation": self.std}
        images = {k: v.reshape(-1, *v.shape[-2:])[frame] for k, v in named.items() if v is not None}
        figure = Figure((4.4 * len(images), 3.4), layout="constrained")
        heat = {
            "cmap": "inferno",
            "vmin": np.nanmin(images["restored"]),
            "vmax": np.nanmax(images["restored"]),
        }
        for axes, (name, image) in zip(figure.subplots(1, len(images)).flat, images.items(), strict=True):
            shown = axes.imshow(image, **({"vmin": 0} if name == "standard deviation" else heat))
            axes.set_title(name)
            figure.colorbar(shown, label=symbol(self.unit, self.record["label"]), shrink=0.8)
        return figure

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype, copy=copy)

    def __repr__(self) -> str:
        span = f"{np.nanmin(self.mean):.5g} to {np.nanmax(self.mean):.5g} {symbol(self.unit)}"
        about = f"{self.record['input']}: shape {self.mean.shape}, {span}"
        return f"<Restoration of {about}, {len(self.record['warnings'])} warning(s)>"

    def __getstate__(self) -> dict[str, Any]:
        """Without its origin, which holds the model."""
        return {name: value for name, value in vars(self).items() if name != "_origin"}

    def _repr_png_(self) -> bytes:
        content = BytesIO()
        self.plot().savefig(content, format="png", dpi=80)
        return content.getvalue()
