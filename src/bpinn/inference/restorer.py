"""The pipeline: frame, signal, posterior, results."""

from pathlib import Path

import numpy as np

from bpinn.errors import InputError, blame, check_range
from bpinn.files.batch import result_paths
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.files.panel import draw_panel
from bpinn.files.units import from_kelvin, output_unit
from bpinn.files.write import refuse_existing
from bpinn.inference.evidence import Evidence
from bpinn.inference.given import GivenPhysics, PathLike
from bpinn.inference.model import Model
from bpinn.inference.model_file import load_model
from bpinn.inference.posterior import Posterior
from bpinn.inference.record import Record
from bpinn.inference.results import Restoration, save_results
from bpinn.inference.signal import Signal, response_for
from bpinn.physics.defects import unsteady_pixels

PAGES_WATCHED = 16  # for pixels that stick or blink


class Restorer:
    """A model and the settings for a batch, checked once."""

    def __init__(
        self,
        model: Model | PathLike | None,
        given: GivenPhysics,
        level: float,
        samples: int,
        seed: int,
        out_unit: str | None,
        keep_defects: bool,
    ) -> None:
        check_range("level", level, 0.001, 0.999)
        check_range("samples", samples, 2)
        check_range("seed", seed, 0, 2**63)
        self.model = model if isinstance(model, Model) else load_model(model)
        given.check(self.model)
        self.evidence = Evidence(self.model, given, samples, seed)
        self.level, self.out_unit, self.keep_defects = level, out_unit, keep_defects

    def restore(
        self, frames: list[Frame], name: str, folder: Path | None, stem: str, overwrite: bool
    ) -> Restoration:
        """Restore the pages of one file and, if there is a `folder`, write the results there."""
        if folder is not None:
            refuse_existing(result_paths(folder, stem), overwrite)
        with blame(f"{name}: "):
            unit, scale = (
                output_unit(frames[0].unit, self.out_unit),
                self.evidence.given.scale_for(self.model),
            )
            check_pixels([len(frames), *(size * scale for size in frames[0].values.shape)])
            record, unsteady = Record(name, unit, self.evidence, self.level), self._unsteady(frames)
            pages = [self._posterior(frame, unsteady, record).images(self.level) for frame in frames]
        panel = b"" if folder is None else _panel(frames[0], pages[0], unit)
        images = _stacked(pages, unit)
        result = Restoration(unit, record.finish(images), **images)
        if folder is not None:
            save_results(result, panel, folder, stem)
        return result

    def _posterior(self, frame: Frame, unsteady: np.ndarray | None, record: Record) -> Posterior:
        signal = Signal.of(frame, response_for(self.model, frame)[0], unsteady)
        inference = self.evidence.infer(signal)
        if not inference.prediction.mean.sum().isfinite():
            raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
        record.add(inference)
        return Posterior.of(inference.prediction, inference.signal, inference.model.calibration)

    def _unsteady(self, frames: list[Frame]) -> np.ndarray | None:
        if self.keep_defects:
            return None
        return unsteady_pixels([frame.values for frame in frames[:: max(len(frames) // PAGES_WATCHED, 1)]])


def _panel(frame: Frame, page: dict[str, np.ndarray], unit: str) -> bytes:
    shown = {"observation": frame.values, "estimate": page["mean"]}
    return draw_panel(shown | ({"std": page["std"]} if "std" in page else {}), unit)


def _stacked(pages: list[dict[str, np.ndarray]], unit: str) -> dict[str, np.ndarray]:
    """Each kind of image in `unit`. The pages are emptied on the way, to spare memory."""
    images = {}
    for key in list(pages[0]):
        kelvin = pages[0].pop(key) if len(pages) == 1 else np.stack([page.pop(key) for page in pages])
        images[key] = from_kelvin(kelvin, unit, difference=key.endswith("std"))
    return images
