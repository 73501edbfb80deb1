"""How to restore, as opposed to what the camera is."""

from dataclasses import dataclass

from bpinn.errors import check_range
from bpinn.models.posterior import DEFAULT_LEVEL, DEFAULT_SAMPLES


@dataclass(frozen=True)
class Settings:
    """Those of `bpinn.restore`."""

    level: float = DEFAULT_LEVEL
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    out_unit: str | None = None
    keep_defects: bool = False
    keep_stripes: bool = False

    def __post_init__(self) -> None:
        check_range("level", self.level, 0.001, 0.999)
        check_range("samples", self.samples, 2)
        check_range("seed", self.seed, 0, 2**63)
