"""What became of the frames of a burst, for the record and the picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpinn.files.frame import Frame
from bpinn.thermography.bursts.fusion import Fused
from bpinn.thermography.bursts.sensor import effective_frames

LEAST_SHARE = 0.05  # of a frame's pixels, for it to count as used
NAMED_FRAMES = 8
REFERENCE, USED, REPEATED, CHANGED, OTHER_SCENE = "reference", "used", "repeated", "changed", "other scene"


@dataclass(frozen=True)
class BurstAccount:
    """Positions are in the input's pixels.

    Attributes:
        frames: For each, its `number`, its `use`, the `share` of it that was used, and the `shift`
            (X, Y) that takes its pixels to the reference's.
        effective_frames: How many independent frames stand behind the average pixel.
        count: How many frames stand behind each pixel.
        is_finer: Whether the frames added detail, and did not only lower the noise.
        is_ambiguous: Whether a repeating pattern leaves the shifts open by whole periods.
        is_resampled: Whether a model got frames with its own shifts, made from the fused ones.
        misfits_psf: Whether a given PSF that fits the single frames did not fit the fused one.
        dropped: How many frames were empty.
    """

    frames: list[dict[str, Any]]
    effective_frames: float
    count: np.ndarray
    has_moved: bool = False
    is_finer: bool = False
    is_ambiguous: bool = False
    is_resampled: bool = False
    misfits_psf: bool = False
    dropped: int = 0

    @staticmethod
    def of_one(frames: Sequence[Frame], reference: int) -> "BurstAccount":
        rows: list[dict[str, Any]] = [
            {"number": frame.number, "use": REPEATED, "share": 0.0, "shift": None} for frame in frames
        ]
        rows[reference] |= {"use": REFERENCE, "share": 1.0, "shift": [0.0, 0.0]}
        return BurstAccount(rows, 1.0, np.ones_like(frames[0].values))

    @staticmethod
    def of(frames: Sequence[Frame], order: Sequence[int], fused: Fused, is_finer: bool) -> "BurstAccount":
        """`order` holds the position in `frames` of each one that was fused."""
        rows = BurstAccount.of_one(frames, order[0]).frames
        found = zip(order, fused.shifts.tolist(), fused.shares.tolist(), fused.is_alike, strict=True)
        for position, (down, across), share, is_alike in list(found)[1:]:
            use = OTHER_SCENE if not is_alike else USED if share >= LEAST_SHARE else CHANGED
            shift = [round(across, 2), round(down, 2)] if is_alike else None
            rows[position] |= {"use": use, "share": round(share, 2), "shift": shift}
        effective = float(effective_frames(fused.count, fused.memory).mean())
        return BurstAccount(
            rows, effective, fused.count[0, 0].numpy(), fused.fineness > 1, is_finer, fused.is_ambiguous
        )

    @property
    def shifts(self) -> list[list[float]]:
        return [row["shift"] for row in self.frames if row["use"] in (REFERENCE, USED)]

    @property
    def motion(self) -> float:
        return float(np.hypot(*np.transpose(self.shifts)).max())

    def numbers(self, *uses: str) -> list[int]:
        return [row["number"] for row in self.frames if row["use"] in uses]

    def describe(self) -> dict[str, Any]:
        return {
            "reference": self.numbers(REFERENCE)[0],
            "used": len(self.shifts),
            "worth": round(self.effective_frames, 1),
            "moved": self.has_moved,
            "motion": round(self.motion, 2),
            "summary": self.summary(),
            "frames": self.frames,
        }

    def summary(self) -> str:
        repeated = len(self.numbers(REPEATED))
        return (
            f"{len(self.shifts)} of {len(self.frames)} frames used, {self.effective_frames:.1f} effective"
            + f"; {repeated} repeated" * bool(repeated)
            + f"; moved by up to {self.motion:.1f} px" * self.has_moved
        )

    def assumptions(self) -> list[str]:
        misfit = "the given PSF does not quite fit the fused frame, so its blur was inferred"
        lines = [misfit] if self.misfits_psf else []
        if len(self.shifts) == 1 or self.is_finer:
            return lines
        cause = "this model restores single frames of a known camera"
        return [
            *lines,
            f"{cause if self.has_moved else 'the camera did not move'}, so the burst only reduced noise",
        ]

    def warnings(self) -> dict[str, str]:
        warnings = {}
        if strangers := self.numbers(OTHER_SCENE):
            named = ", ".join(map(str, strangers[:NAMED_FRAMES])) + ", ..." * (len(strangers) > NAMED_FRAMES)
            warnings["scene"] = f"frame(s) {named} show another scene than the reference, and were left out"
        if self.dropped:
            warnings["dropped"] = (
                f"{self.dropped} frame(s) are empty, as when a camera drops one, and were left out"
            )
        if self.is_ambiguous:
            warnings["pattern"] = (
                "a repeating pattern fills the frame, so the frames may be misaligned by whole periods and a "
                "faint difference between its cells averaged away; include something that does not repeat"
            )
        if self.is_resampled:
            warnings["motion"] = (
                "the model was trained for other shifts, to which the frames were resampled; "
                "its intervals are too narrow where few of them could be used"
            )
        if len(self.shifts) == 1:
            warnings["burst"] = "the burst has no second frame to use, so this is the result of one"
        return warnings
