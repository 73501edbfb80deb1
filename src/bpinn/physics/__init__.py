"""The forward model: operators, PSFs, responses and solvers."""

from bpinn.physics.blur import Blur
from bpinn.physics.downsample import Downsample
from bpinn.physics.heat import Heat
from bpinn.physics.lens import Lens
from bpinn.physics.mask import Mask
from bpinn.physics.operator import Chain, Operator, dot_test
from bpinn.physics.responses import Identity, Planck, Response, StefanBoltzmann
from bpinn.physics.shifts import Shifts
from bpinn.physics.smear import Smear
from bpinn.physics.varying_blur import VaryingBlur

__all__ = [
    "Blur",
    "Chain",
    "Downsample",
    "Heat",
    "Identity",
    "Lens",
    "Mask",
    "Operator",
    "Planck",
    "Response",
    "Shifts",
    "Smear",
    "StefanBoltzmann",
    "VaryingBlur",
    "dot_test",
]
