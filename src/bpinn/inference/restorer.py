"""The steps from frames to their results."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

import bpinn
from bpinn.bayes.estimation import variance_from_blur_error
from bpinn.bayes.sensor_noise import column_stripes
from bpinn.errors import InputError, blame, check_range
from bpinn.files.batch import result_paths
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.files.panel import draw_panel
from bpinn.files.read import read_psf
from bpinn.files.units import from_kelvin, output_unit
from bpinn.files.write import refuse_existing
from bpinn.inference.cautions import misfits
from bpinn.inference.frame_physics import ChosenPhysics, GivenPhysics, choose_physics, response_for
from bpinn.inference.intervals import interval, std_in_kelvin
from bpinn.inference.model import Model
from bpinn.inference.model_file import load_model
from bpinn.inference.results import Restoration, save_results
from bpinn.physics.gaps import fill_gaps, gap_variance

PathLike = str | os.PathLike[str]
RECORD_VERSION = 1


def given_physics(
    scale: int | None, psf_sigma: float | None, psf: PathLike | ArrayLike | None, noise: float | None
) -> GivenPhysics:
    kernel = read_psf(Path(psf)) if isinstance(psf, str | os.PathLike) else psf
    return GivenPhysics(scale, psf_sigma, None if kernel is None else np.asarray(kernel), noise)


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
    ) -> None:
        check_range("level", level, 0.001, 0.999)
        check_range("samples", samples, 2)
        check_range("seed", seed, 0, 2**63)
        self.model = model if isinstance(model, Model) else load_model(model)
        given.check(self.model)
        self.given, self.level, self.samples, self.seed, self.out_unit = given, level, samples, seed, out_unit

    def restore(
        self, frames: list[Frame], name: str, folder: Path | None, stem: str, overwrite: bool
    ) -> Restoration:
        """The pages of one file share the physics of the first."""
        if folder is not None:
            refuse_existing(result_paths(folder, stem), overwrite)
        first = frames[0]
        with blame(f"{name}: "):
            unit = output_unit(first.unit, self.out_unit)
            scale = self.given.scale or self.model.task.camera.operator.scale
            check_pixels([len(frames), *(size * scale for size in first.values.shape)])
            signal = self._signal(first)
            physics = choose_physics(self.model, self.given, first, signal)
            notes: dict[str, list[str]] = {"assumptions": [], "warnings": physics.warnings}
            pages = [
                self._restore_page(frame, signal if frame is first else self._signal(frame), physics, notes)
                for frame in frames
            ]
        record = {
            "bpinn": bpinn.__version__,
            "format": RECORD_VERSION,
            "input": name,
            "unit": unit,
            "model": self.model.origin,
            "physics": physics.description,
            "interval": self._interval_record(physics),
            **{kind: list(dict.fromkeys(lines)) for kind, lines in notes.items()},
        }
        shown = {"observation": first.values, "estimate": pages[0]["mean"]}
        shown |= {"std": pages[0]["std"]} if "std" in pages[0] else {}
        panel = b"" if folder is None else draw_panel(shown, unit)
        images = {}
        for key in list(pages[0]):
            kelvin = pages[0].pop(key) if len(pages) == 1 else np.stack([page.pop(key) for page in pages])
            images[key] = from_kelvin(kelvin, unit, difference=key.endswith("std"))
        parts = [key for key in images if key.endswith("_std")]
        record["mean_std"] = {key.removesuffix("_std"): float(images[key].mean()) for key in parts}
        result = Restoration(unit, record, **images)
        if folder is not None:
            save_results(result, panel, folder, stem)
        return result

    def _signal(self, frame: Frame) -> np.ndarray:
        response = response_for(self.model, frame)[0]
        return fill_gaps(response.signal(torch.from_numpy(frame.values)).numpy())

    def _restore_page(
        self, frame: Frame, signal: np.ndarray, physics: ChosenPhysics, notes: dict[str, list[str]]
    ) -> dict[str, np.ndarray]:
        """Return the images in kelvin, and add to `notes`."""
        camera = physics.camera
        notes["assumptions"] += frame.assumptions
        if self.model.task.variation and (stripes := column_stripes(signal, camera.noise)) is not None:
            signal = signal - stripes
            notes["assumptions"].append("column stripes were removed")
        prediction = self.model.predict(camera, torch.from_numpy(signal)[None, None], self.samples, self.seed)
        if not prediction.mean.sum().isfinite():
            raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
        missing, mean = np.isnan(frame.values), prediction.mean
        notes["warnings"] += misfits(frame, prediction.residual[0, 0].numpy()[~missing] / camera.noise)
        images = {"mean": camera.response.kelvin(mean)}
        if calibration := self.model.calibration:
            if missing.any():
                extra = torch.from_numpy(gap_variance(signal, missing))[None, None]
                prediction.measurement_variance.add_(torch.nn.functional.interpolate(extra, mean.shape[-2:]))
            if physics.blur_error:
                prediction.measurement_variance.add_(variance_from_blur_error(mean, physics.blur_error))
            raw_std = prediction.raw_std()
            images |= interval(camera.response, mean, calibration.multiplier(self.level) * raw_std)._asdict()
            images["std"] = std_in_kelvin(camera.response, mean, calibration.rms * raw_std)
            to_kelvin = images["std"] / raw_std
            images["weight_std"] = prediction.weight_variance.sqrt_().mul_(to_kelvin)
            images["measurement_std"] = prediction.measurement_variance.sqrt_().mul_(to_kelvin)
        return {key: image[0, 0].numpy() for key, image in images.items()}

    def _interval_record(self, physics: ChosenPhysics) -> dict[str, Any] | None:
        if (calibration := self.model.calibration) is None:
            return None
        guessed = "estimated" in (physics.description["psf_source"], physics.description["noise_source"])
        kind = "approximate" if guessed else calibration.kind(self.level)
        return {"level": self.level, "calibration": kind, "samples": self.samples, "seed": self.seed}
