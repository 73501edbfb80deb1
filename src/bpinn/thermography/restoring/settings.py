"""How to restore, as opposed to what the camera is."""

from dataclasses import dataclass

from bpinn.errors import check_choice, check_range

DEFAULT_LEVEL, DEFAULT_SAMPLES, DEFAULT_DRAWS = 0.9, 8, 40
FOCUSES = ("auto", "sharp", "blurred")


@dataclass(frozen=True)
class Settings:
    """Those of `bpinn.restore`, and a training's precision."""

    level: float = DEFAULT_LEVEL
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    out_unit: str | None = None
    keep_defects: bool = False
    precision: str = "auto"
    keep_stripes: bool = False
    focus: str = "auto"
    #: For scoring: every pixel is a measurement, and the result is not checked, so it is the model's own.
    is_raw: bool = False

    def __post_init__(self) -> None:
        check_range("level", self.level, 0.001, 0.999)
        check_range("samples", self.samples, 2)
        check_range("seed", self.seed, 0, 2**63)
        check_choice("focus", self.focus, FOCUSES)
