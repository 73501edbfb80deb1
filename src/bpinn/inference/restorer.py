"""The pipeline: frame, signal, posterior, results."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpinn.errors import InputError, blame, check_range
from bpinn.files.batch import DRAWS_ENDING, PAGE_ENDING, result_paths
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.files.panel import draw_panel
from bpinn.files.units import from_kelvin, output_unit
from bpinn.files.write import refuse_existing
from bpinn.inference.drawing import DEFAULT_DRAWS, check_can_draw
from bpinn.inference.evidence import Evidence
from bpinn.inference.given import GivenPhysics, PathLike
from bpinn.inference.model import Model
from bpinn.inference.model_file import load_model
from bpinn.inference.page import check_page_size, render_page
from bpinn.inference.posterior import Posterior
from bpinn.inference.record import Record
from bpinn.inference.results import Restoration, save_results
from bpinn.inference.signal import Signal, response_for
from bpinn.physics.defects import unsteady_pixels

PAGES_WATCHED = 16  # for pixels that stick or blink


@dataclass(frozen=True)
class Extras:
    """Results that are made only on request."""

    draws: int = 0
    page: bool = False

    @property
    def endings(self) -> list[str]:
        return [DRAWS_ENDING] * bool(self.draws) + [PAGE_ENDING] * self.page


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

    def check(self, extras: Extras) -> None:
        check_range("draws", extras.draws, 0, 10_000)
        if extras.draws or extras.page:
            check_can_draw(self.model)

    def record_for(self, frames: list[Frame], name: str) -> Record:
        return Record(name, output_unit(frames[0].unit, self.out_unit), self.evidence, self.level)

    def posteriors(self, frames: list[Frame], record: Record) -> Iterator[Posterior]:
        """One for each page of a file. What there is to say of them goes into `record`."""
        check_pixels(self._result_shape(frames[0]))
        watched = [frame.values for frame in frames[:: max(len(frames) // PAGES_WATCHED, 1)]]
        unsteady = None if self.keep_defects else unsteady_pixels(watched)
        for frame in frames:
            inference = self.evidence.infer(Signal.of(frame, response_for(self.model, frame)[0], unsteady))
            if not inference.prediction.mean.sum().isfinite():
                raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
            record.add(inference)
            yield Posterior(inference.model, inference.signal, inference.prediction)

    def restore(
        self, frames: list[Frame], name: str, folder: Path | None, stem: str, overwrite: bool, extras: Extras
    ) -> Restoration:
        """Restore the pages of one file and, if there is a `folder`, write the results there."""
        if folder is not None:
            refuse_existing(result_paths(folder, stem, extras.endings), overwrite)
        pages, pictures = [], {}
        with blame(f"{name}: "):
            record, shape = self.record_for(frames, name), self._result_shape(frames[0])
            check_pixels([len(frames) * max(extras.draws, 1), *shape])
            if extras.page:
                check_page_size(*shape)
            for number, posterior in enumerate(self.posteriors(frames, record)):
                pages.append(posterior.images(self.level))
                if folder is not None and number == 0:
                    pictures = self._pictures(posterior, pages[0], record, extras.page)
                if extras.draws:
                    pages[-1]["draws"] = self._draws(posterior, number, extras.draws)
        del posterior
        images = _stacked(pages, record.unit)
        result = Restoration(record.unit, record.finish(images) | {"extras": extras.endings}, **images)
        if folder is not None:
            save_results(result, pictures, folder, stem)
        return result

    def _pictures(
        self, posterior: Posterior, images: dict[str, np.ndarray], record: Record, page: bool
    ) -> dict[str, bytes]:
        """Of a file's first frame, by the endings of their names."""
        signal = posterior.signal
        shown = {"observation": signal.frame.values, "estimate": images["mean"]}
        pictures = {
            ".png": draw_panel(shown | ({"std": images["std"]} if "std" in images else {}), record.unit)
        }
        if page:
            kelvin = {"observation": np.where(signal.missing, np.nan, signal.frame.values), **images}
            kelvin["draws"] = self._draws(posterior, 0, DEFAULT_DRAWS)
            in_unit = _stacked([kelvin], record.unit)
            pictures[PAGE_ENDING] = render_page(in_unit, record.finish({}), posterior.model.regions)
        return pictures

    def _draws(self, posterior: Posterior, number: int, count: int) -> np.ndarray:
        frame = np.dtype((np.float32, tuple(posterior.prediction.mean.shape[-2:])))
        return np.fromiter(posterior.draws((self.evidence.seed, number)), frame, count)

    def _result_shape(self, frame: Frame) -> list[int]:
        return [size * self.evidence.given.scale_for(self.model) for size in frame.values.shape]


def _stacked(pages: list[dict[str, np.ndarray]], unit: str) -> dict[str, np.ndarray]:
    """Each kind of image in `unit`. The pages are emptied on the way, to spare memory."""
    images = {}
    for key in list(pages[0]):
        kelvin = pages[0].pop(key) if len(pages) == 1 else np.stack([page.pop(key) for page in pages])
        images[key] = from_kelvin(kelvin, unit, difference=key.endswith("std"))
    return images
