"""What is known of the camera of a recording. A given PSF and a guessed one differ only in their doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bpinn.files.frame import Limits
from bpinn.inference.identifying.defects import Defects
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.identifying.profile import Profile
from bpinn.inference.identifying.signal import Signal
from bpinn.physics.hints import Fit, Hint


@dataclass(frozen=True)
class IdentifiedCamera:
    """It holds for every frame. What it leaves open, a blind model reads from each frame.

    Attributes:
        physics: The scale, and the PSF and the noise as far as they are settled.
        psf_source: With `noise_source`: "given", "estimated" or "model".
        hint: The given PSF with the verdict on it, for a model that listens.
        has_no_blur: Whether the frames are to be taken as sharp, whatever the reader makes of each.
        width_doubt: The standard deviation of the log of the PSF's width, for a model that does not.
        has_stripes: Whether to remove them before a model that knows of none sees the frame.
        defects: None if every pixel is to be taken for a measurement.
        limits: Where the sensor was seen to clip.
        profile: The one that was given, even if its PSF was set aside.
        signals: Of the frames that it was identified from, which need not be prepared again.
    """

    physics: GivenPhysics
    scale: int
    psf_source: str
    noise_source: str
    hint: Hint | None = None
    has_no_blur: bool = False
    width_doubt: float = 0.0
    has_stripes: bool = False
    defects: Defects | None = None
    limits: Limits = (None, None)
    profile: Profile | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    signals: Sequence[Signal] = field(default=(), repr=False)

    @property
    def fit(self) -> Fit | None:
        """The likeliest way in which the given PSF fits."""
        return None if self.hint is None else Fit(int(self.hint.trust.argmax()))
