"""What is known of the camera of a recording. A given PSF and a guessed one differ only in their spread."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bpinn.files.frame import Limits
from bpinn.networks.blind.measurement import Inference
from bpinn.physics.given import GivenPhysics
from bpinn.physics.profile import Profile
from bpinn.physics.psf_prior import Fit
from bpinn.thermography.cameras.defects import Defects
from bpinn.thermography.cameras.signal import Signal


@dataclass(frozen=True)
class IdentifiedCamera:
    """It holds for every frame. What it leaves open, a blind model infers from each frame.

    Attributes:
        physics: What the model is told. A PSF that was set aside is only in its `prior`.
        psf_source: With `noise_source`: "given", "estimated" or "model".
        width_std: The standard deviation of the log of the PSF's width, for a non-blind model.
        has_stripes: Whether to remove them before a model that knows of none sees the frame.
        defects: None if every pixel is to be taken for a measurement.
        limits: Where the sensor was seen to clip.
        profile: The one that was given, even if its PSF was set aside.
        signals: Of the frames that it was identified from, which need not be prepared again.
        inference: Of the only one of those, so that its evidence need not be gathered again.
    """

    physics: GivenPhysics
    psf_source: str
    noise_source: str
    width_std: float = 0.0
    has_stripes: bool = False
    defects: Defects | None = None
    limits: Limits = (None, None)
    profile: Profile | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    signals: Sequence[Signal] = field(default=(), repr=False)
    inference: Inference | None = field(default=None, repr=False)

    def inference_of(self, signal: Signal) -> Inference | None:
        return self.inference if self.signals and signal is self.signals[0] else None

    @property
    def scale(self) -> int:
        return self.physics.scale or 1

    @property
    def fit(self) -> Fit | None:
        """The likeliest way in which the given PSF fits."""
        return None if (prior := self.physics.prior) is None else Fit(int(prior.weights.argmax()))
