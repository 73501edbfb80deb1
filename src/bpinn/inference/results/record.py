"""The record of a restoration, which `<stem>.json` holds."""

from collections import defaultdict
from typing import Any

import numpy as np

from bpinn.files.notes import Notes
from bpinn.inference.estimating.signal import response_for
from bpinn.inference.evidence import Evidence, Inference
from bpinn.inference.identifying import cautions
from bpinn.inference.results.guarantee import is_as_calibrated
from bpinn.version import __version__

RECORD_VERSION = 1
LISTED_DEFECTS, NAMED_DEFECTS = 1000, 3


class Record:
    """Gathers what the pages of one file have to say. The physics is that of the first."""

    def __init__(self, name: str, unit: str, evidence: Evidence, level: float) -> None:
        self.name, self.unit, self.evidence, self.level = name, unit, evidence, level
        self.header: dict[str, Any] = {}
        self.assumptions, self.doubts = Notes(), Notes()
        self.frames: list[dict[str, Any]] = []
        self.spreads: dict[str, list[float]] = defaultdict(list)
        self.warnings: cautions.Warnings = {}
        self.defects: np.ndarray | bool = False
        self.saturated = 0

    def add(self, inference: Inference) -> None:
        signal, findings = inference.signal, inference.findings
        self.header = self.header or self._header(inference)
        frame = signal.frame
        cautioned = cautions.of_signal(signal, self.unit)
        if self.header["interval"] and (cautioned or not is_as_calibrated(inference, self.evidence)):
            self.header["interval"]["calibration"] = "approximate"
        self.assumptions.add(frame.assumptions)
        self.doubts.add(frame.warnings)
        self.frames.append({"number": frame.number, "time": frame.time and frame.time.isoformat()})
        if signal.outside.any():
            self.assumptions.add([f"{signal.outside.sum()} pixel(s) of the no-data area stay empty"])
        if findings and findings.is_striped and not inference.model.task.is_one_camera:
            self.assumptions.add(["stripes were removed"])
        if findings and findings.is_edgeless and inference.physics["psf_source"] == "estimated":
            self.assumptions.add(
                ["no edge shows the blur, so it is a guess, and widens the intervals instead"]
            )
        for kind, warning in (inference.warnings | cautioned).items():
            self.warnings.setdefault(kind, warning)
        self.defects = self.defects | signal.defects
        self.saturated += sum(int(saturation.pixels.sum()) for saturation in signal.saturations)

    def add_images(self, images: dict[str, np.ndarray]) -> None:
        for key in ("weight_std", "measurement_std") if "std" in images else ():
            finite = np.isfinite(images[key])
            mean = float(images[key].mean(where=finite)) if finite.any() else np.inf
            self.spreads[key.removesuffix("_std")].append(mean)

    def finish(self) -> dict[str, Any]:
        defects, assumptions = np.argwhere(self.defects), list(self.assumptions)
        if len(defects):
            places = "; ".join(f"row {row}, column {column}" for row, column in defects[:NAMED_DEFECTS])
            assumptions.append(
                f"{len(defects)} dead, stuck or blinking pixel(s) were treated as missing "
                f"({places}{'; ...' * (len(defects) > NAMED_DEFECTS)}); --keep-defects keeps them"
            )
        return self.header | {
            "assumptions": assumptions,
            "warnings": [*self.doubts, *self.warnings.values()],
            "defects": {"count": len(defects), "pixels": defects[:LISTED_DEFECTS].tolist()},
            "saturated_pixels": self.saturated,
            "mean_std": {key: float(np.mean(means)) for key, means in self.spreads.items()},
            "frames": self.frames,
        }

    def _header(self, inference: Inference) -> dict[str, Any]:
        frame, findings = inference.signal.frame, inference.findings
        physics = inference.physics | {
            "response": response_for(self.evidence.model, frame)[1],
            "noise_unit": "counts" if frame.unit == "counts" else "K",
            "found": findings and findings.describe(),
        }
        return {
            "bpinn": __version__,
            "format": RECORD_VERSION,
            "input": self.name,
            "unit": self.unit,
            "model": inference.model.origin,
            "physics": physics,
            "interval": self._interval(inference),
        }

    def _interval(self, inference: Inference) -> dict[str, Any] | None:
        if (calibration := inference.model.calibration) is None:
            return None
        return {
            "level": self.level,
            "calibration": calibration.kind(self.level),
            "samples": self.evidence.samples,
            "seed": self.evidence.seed,
        }
