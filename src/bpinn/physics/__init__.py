"""The forward model: operators, PSFs, responses and solvers."""

from bpinn.physics.blur import Blur
from bpinn.physics.downsample import Downsample
from bpinn.physics.mask import Mask
from bpinn.physics.operator import Chain, Operator, dot_test
from bpinn.physics.responses import Identity, Planck, Response, StefanBoltzmann

__all__ = [
    "Blur",
    "Chain",
    "Downsample",
    "Identity",
    "Mask",
    "Operator",
    "Planck",
    "Response",
    "StefanBoltzmann",
    "dot_test",
]
