"""What is known of the camera of a recording. A given PSF and a guessed one differ only in their spread."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bpinn.files.frame import Limits
from bpinn.thermography.cameras.defects import Defects
from bpinn.models.given import GivenPhysics
from bpinn.physics.profile import Profile
from bpinn.thermography.cameras.signal import Signal
from bpinn.models.model import Model
from bpinn.physics.psf_prior import Fit, PSFPrior


@dataclass(frozen=True)
class IdentifiedCamera:
    """It holds for every frame. What it leaves open, a blind model infers from each frame.

    Attributes:
        physics: The scale, and the PSF and the noise as far as they are settled.
        psf_source: With `noise_source`: "given", "estimated" or "model".
        prior: The given PSF with the posterior weights of its mixture, for a model that takes one.
        width_std: The standard deviation of the log of the PSF's width, for a non-blind model.
        has_stripes: Whether to remove them before a model that knows of none sees the frame.
        defects: None if every pixel is to be taken for a measurement.
        limits: Where the sensor was seen to clip.
        model: Another one that is to restore the frames, as old model files may hold.
        profile: The one that was given, even if its PSF was set aside.
        signals: Of the frames that it was identified from, which need not be prepared again.
    """

    physics: GivenPhysics
    scale: int
    psf_source: str
    noise_source: str
    prior: PSFPrior | None = None
    width_std: float = 0.0
    has_stripes: bool = False
    defects: Defects | None = None
    limits: Limits = (None, None)
    model: Model | None = field(default=None, repr=False)
    profile: Profile | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    signals: Sequence[Signal] = field(default=(), repr=False)

    @property
    def fit(self) -> Fit | None:
        """The likeliest way in which the given PSF fits."""
        return None if self.prior is None else Fit(int(self.prior.weights.argmax()))
