"""The record of a restoration, which `<stem>.json` holds."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from bpinn.files.footage import Footage
from bpinn.files.notes import Notes
from bpinn.files.units import output_unit
from bpinn.physics.psf_prior import Fit
from bpinn.thermography.cameras import cautions
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.signal import response_for
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings
from bpinn.thermography.results.focus import ADVICE, FAR_OUT, focus_of, looks_blurred, looks_far_out
from bpinn.thermography.results.guarantee import is_as_calibrated
from bpinn.version import __version__

RECORD_VERSION = 1
#: Shares of their amplitude that remain. Beyond the latter, what was subtracted is within its own error.
NEGLIGIBLE_STRIPES, DOUBTFUL_STRIPES = 0.15, 0.5
LISTED_DEFECTS, NAMED_DEFECTS = 1000, 3


class Record:
    """Gathers what the pages of one file have to say. The physics is that of the first."""

    def __init__(self, recording: Footage, settings: Settings, count: int) -> None:
        """`count` frames are to have a result."""
        self.name, self.label, self.settings = recording.name, recording.first.label, settings
        self.unit = output_unit(recording.first.unit, settings.out_unit)
        self.files, self.length, self.count = recording.files, len(recording), count
        self.header: dict[str, Any] = {}
        self.assumptions, self.file_warnings = Notes(), Notes()
        self.frames: list[dict[str, Any]] = []
        self.spreads: dict[str, list[float]] = defaultdict(list)
        self.widths: list[tuple[float, float]] = []
        self.warnings: cautions.Warnings = {}
        self.defects: np.ndarray | bool = False
        self.suspects: np.ndarray | bool = False
        self.saturated = 0
        self.stripes_left: list[float] = []
        self.failed_frames: list[int] = []

    def add(self, posterior: FramePosterior) -> None:
        signal, found, camera = posterior.signal, posterior.found, posterior.camera
        self.header = self.header or self._header(posterior)
        frame, warnings = signal.frame, camera.warnings | cautions.of_signal(signal, self.unit)
        if not self.frames:
            warnings |= cautions.enlarged(signal)
        if posterior.failure:
            which = f"in frame {frame.number} " * (self.length > 1 and not posterior.burst)
            warnings["check"] = which + posterior.failure.warning()
        burst = posterior.burst
        if burst:
            warnings |= burst.warnings()
            self.assumptions.add(burst.assumptions())
        if shading := posterior.shading:
            self.assumptions.add(filter(None, [shading.note]))
            self.file_warnings.add(filter(None, [shading.warning]))
        if not posterior.model.task.blind and posterior.model.task.leaves_noise:
            warnings |= cautions.misfit(
                posterior.prediction.residual[0, 0].numpy()[signal.measured] / posterior.noise
            )
        if self.header["interval"] and (warnings or not is_as_calibrated(posterior, self.settings.samples)):
            self.header["interval"]["calibration"] = "approximate"
        self.assumptions.add(frame.assumptions)
        self.file_warnings.add(frame.warnings)
        self.frames.append({"number": frame.number, "time": frame.time and frame.time.isoformat()})
        self.frames[-1] |= {"worth": round(burst.effective_frames, 1)} if burst else {}
        if signal.outside.any():
            self.assumptions.add([f"{signal.outside.sum()} pixel(s) of the no-data area stay empty"])
        if found and found.is_striped and posterior.destripes and found.stripes_left < DOUBTFUL_STRIPES:
            self.stripes_left.append(found.stripes_left)
        if posterior.failure:
            self.failed_frames.append(frame.number)
        if looks_far_out(posterior):
            warnings["focus"] = FAR_OUT
        elif camera.physics.focus == "auto" and looks_blurred(posterior):
            self.assumptions.add([ADVICE])
        if camera.fit is Fit.ROUGH:
            self.assumptions.add(["the given PSF fits only roughly, so the blur was partly inferred"])
        for kind, warning in warnings.items():
            self.warnings.setdefault(kind, warning)
        self.defects, self.suspects = self.defects | signal.bad.repaired, self.suspects | signal.bad.suspect
        self.saturated += sum(int(saturation.pixels.sum()) for saturation in signal.saturations)

    def add_images(self, images: dict[str, np.ndarray]) -> None:
        for key in ("weight_std", "measurement_std") if "std" in images else ():
            finite = np.isfinite(images[key])
            mean = float(images[key].mean(where=finite)) if finite.any() else np.inf
            self.spreads[key.removesuffix("_std")].append(mean)
        if "std" in images:
            widths = (images["upper"] - images["lower"]).ravel()
            if (widths := widths[np.isfinite(widths)]).size:
                self.widths.append(
                    (float(np.median(widths[:: widths.size // 4096 | 1])), float(widths.max()))
                )

    def finish(self, is_whole: bool = True) -> dict[str, Any]:
        """Unless it `is_whole`, more frames are still to come."""
        defects, suspects = np.argwhere(self.defects), np.argwhere(self.suspects)
        assumptions, warnings = list(self.assumptions), dict(self.warnings)
        if "burst" not in self.header and is_whole and (dropped := self.count - len(self.frames)):
            warnings["dropped"] = (
                f"{dropped} frame(s) are empty, as when a camera drops one, and have no result"
            )
        if (more := len(self.failed_frames) - 1) > 0:
            warnings["check"] += f". The same goes for {more} more frame(s)"
        if self.stripes_left:
            assumptions.append(_of_stripes(float(np.mean(self.stripes_left))))
        if len(defects):
            assumptions.append(
                f"{len(defects)} dead, stuck or blinking pixel(s) were treated as missing "
                f"({_places(defects)}); --keep-defects keeps them"
            )
        if len(suspects):
            assumptions.append(
                f"{len(suspects)} spike(s) may be bad pixels or tiny spots ({_places(suspects)}), "
                "so their intervals hold both"
            )
        return self.header | {
            "assumptions": assumptions,
            "warnings": [*self.file_warnings, *warnings.values()],
            "defects": {"count": len(defects), "pixels": defects[:LISTED_DEFECTS].tolist()},
            "suspects": {"count": len(suspects), "pixels": suspects[:LISTED_DEFECTS].tolist()},
            "failed_check": self.failed_frames,
            "saturated_pixels": self.saturated,
            "mean_std": {key: float(np.mean(means)) for key, means in self.spreads.items()},
            "interval_width": _of_widths(self.widths),
            "frames": self.frames,
        }

    def _header(self, posterior: FramePosterior) -> dict[str, Any]:
        frame, found, camera = posterior.signal.frame, posterior.found, posterior.camera
        used = (
            camera.physics
            if camera.physics.has_blur
            else replace(camera.physics, psf_sigma=posterior.psf_sigma)
        )
        prior = camera.physics.prior
        fits = prior and {fit.name.lower(): round(float(prior.weights[0, fit]), 3) for fit in Fit}
        physics = {
            "operator": used.steps(posterior.model.task),
            "scale": camera.scale,
            "psf_sigma": posterior.psf_sigma,
            "psf_source": camera.psf_source,
            "psf_fit": fits,
            "profile": _use_of_profile(camera),
            "noise": posterior.noise,
            "noise_source": camera.noise_source,
            "response": response_for(posterior.model, frame)[1],
            "noise_unit": "counts" if frame.unit == "counts" else "K",
            "focus": focus_of(posterior),
            "focus_given": camera.physics.focus,
            "found": found and found.describe(),
            "unknowns": posterior.model.unknowns_in(found),
        }
        return {
            "bpinn": __version__,
            "format": RECORD_VERSION,
            "input": self.name,
            "unit": self.unit,
            "label": self.label,
            "model": posterior.model.origin,
            "physics": physics,
            "interval": self._interval(posterior),
        } | self._burst(posterior)

    def _burst(self, posterior: FramePosterior) -> dict[str, Any]:
        if posterior.burst is None:
            return {}
        return {"burst": posterior.burst.describe() | {"available": self.length, "files": list(self.files)}}

    def _interval(self, posterior: FramePosterior) -> dict[str, Any] | None:
        if posterior.calibration is None:
            return None
        return {
            "level": self.settings.level,
            "calibration": posterior.calibration.kind(self.settings.level),
            "samples": self.settings.samples,
            "seed": self.settings.seed,
        }


def _of_widths(widths: list[tuple[float, float]]) -> dict[str, float] | None:
    if not widths:
        return None
    return {"median": float(np.median(widths, 0)[0]), "largest": max(largest for _, largest in widths)}


def _of_stripes(left: float) -> str:
    if left < NEGLIGIBLE_STRIPES:
        return "stripes were removed"
    return f"stripes were reduced; about {round(left, 1):.0%} of them remain, which the intervals allow for"


def _use_of_profile(camera: IdentifiedCamera) -> dict[str, Any] | None:
    if camera.profile is None:
        return None
    use = (
        "set aside"
        if camera.psf_source != "given"
        else "as a guide"
        if camera.fit is Fit.ROUGH
        else "as measured"
    )
    return {"name": camera.profile.name, "mtf50": camera.profile.mtf50, "use": use}


def _places(pixels: np.ndarray) -> str:
    named = "; ".join(f"row {row}, column {column}" for row, column in pixels[:NAMED_DEFECTS])
    return named + "; ..." * (len(pixels) > NAMED_DEFECTS)
