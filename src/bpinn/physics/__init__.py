"""The forward model: operators, PSFs, responses and solvers."""

from bpinn.physics.blur import Blur
from bpinn.physics.downsample import Downsample
from bpinn.physics.lens import Lens
from bpinn.physics.mask import Mask
from bpinn.physics.operator import Chain, Operator, dot_test
from bpinn.physics.responses import Identity, Planck, Response, StefanBoltzmann
from bpinn.physics.smear import Smear
from bpinn.physics.varying_blur import VaryingBlur

__all__ = [
    "Blur",
    "Chain",
    "Downsample",
    "Identity",
    "Lens",
    "Mask",
    "Operator",
    "Planck",
    "Response",
    "Smear",
    "StefanBoltzmann",
    "VaryingBlur",
    "dot_test",
]
