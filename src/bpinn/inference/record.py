"""The record of a restoration, which `<stem>.json` holds."""

from typing import Any

import numpy as np

from bpinn.inference import cautions
from bpinn.inference.evidence import Evidence, Inference
from bpinn.inference.signal import response_for
from bpinn.version import __version__

RECORD_VERSION = 1
LISTED_DEFECTS, NAMED_DEFECTS = 1000, 3


class Record:
    """Gathers what the pages of one file have to say. The physics is that of the first."""

    def __init__(self, name: str, unit: str, evidence: Evidence, level: float) -> None:
        self.name, self.unit, self.evidence, self.level = name, unit, evidence, level
        self.header: dict[str, Any] = {}
        self.assumptions: list[str] = []
        self.warnings: cautions.Warnings = {}
        self.defects: np.ndarray | bool = False
        self.saturated = 0

    def add(self, inference: Inference) -> None:
        signal, findings = inference.signal, inference.findings
        self.header = self.header or self._header(inference)
        self.assumptions += signal.frame.assumptions
        if findings and findings.is_striped and not inference.model.task.is_one_camera:
            self.assumptions.append("stripes were removed")
        for kind, warning in (inference.warnings | cautions.of_signal(signal, self.unit)).items():
            self.warnings.setdefault(kind, warning)
        self.defects = self.defects | signal.defects
        self.saturated += sum(int(saturation.pixels.sum()) for saturation in signal.saturations)

    def finish(self, images: dict[str, np.ndarray]) -> dict[str, Any]:
        defects, assumptions = np.argwhere(self.defects), list(dict.fromkeys(self.assumptions))
        if len(defects):
            places = "; ".join(f"row {row}, column {column}" for row, column in defects[:NAMED_DEFECTS])
            assumptions.append(
                f"{len(defects)} dead, stuck or blinking pixel(s) were treated as missing "
                f"({places}{'; ...' * (len(defects) > NAMED_DEFECTS)}); --keep-defects keeps them"
            )
        parts = {key.removesuffix("_std"): image for key, image in images.items() if key.endswith("_std")}
        return self.header | {
            "assumptions": assumptions,
            "warnings": list(self.warnings.values()),
            "defects": {"count": len(defects), "pixels": defects[:LISTED_DEFECTS].tolist()},
            "saturated_pixels": self.saturated,
            "mean_std": {key: float(image.mean(where=np.isfinite(image))) for key, image in parts.items()},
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
        guessed = "estimated" in (inference.physics["psf_source"], inference.physics["noise_source"])
        guessed |= "psf" in inference.warnings
        return {
            "level": self.level,
            "calibration": "approximate" if guessed else calibration.kind(self.level),
            "samples": self.evidence.samples,
            "seed": self.evidence.seed,
        }
