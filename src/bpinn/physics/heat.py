"""Conduction in a thin plate that also cools to the air: the forward model of active thermography."""

import math
from typing import NamedTuple

from torch import Tensor

from bpinn.errors import InputError, check_choice, check_positive, check_range
from bpinn.physics.blur import Blur
from bpinn.physics.operator import Operator

SPREADS = (0.1, 16.0)  # pixels


class Material(NamedTuple):
    diffusivity_mm2_s: float
    heat_capacity_mj_m3_k: float


#: Typical values at room temperature. Those of the laminate are along its plane.
MATERIALS = {
    "acrylic": Material(0.11, 1.7),
    "glass": Material(0.5, 2.0),
    "carbon_laminate": Material(2.0, 1.5),
    "stainless_steel": Material(4.0, 3.9),
    "steel": Material(13.0, 3.7),
    "aluminium": Material(68.0, 2.4),
    "copper": Material(115.0, 3.45),
}


class Heat(Operator, name="heat"):
    """Solves ∂T/∂t = α∇²T − (T − T_air)/τ exactly: T(t) = T_air + exp(−t/τ) G * (T(0) − T_air).

    G is a Gaussian of variance 2αt. It acts on kelvin, and so belongs in `task.before`.

    Parameters
    ----------
    pixel_mm : float
        The side of a pixel of the result, on the plate.
    heat_transfer_w_m2_k : float
        To the air, from each face. τ is the heat capacity of the plate's thickness over twice this. With 0
        the plate does not cool.
    diffusivity_mm2_s : float, optional
        With `cooling_seconds`, α and τ themselves, in place of the material's.
    """

    frames, tileable, acts_on_kelvin = 1, True, True

    def __init__(
        self,
        material: str = "glass",
        seconds: float = 4.0,
        pixel_mm: float = 1.0,
        thickness_mm: float = 1.0,
        heat_transfer_w_m2_k: float = 10.0,
        air_kelvin: float = 295.0,
        diffusivity_mm2_s: float | None = None,
        cooling_seconds: float | None = None,
    ) -> None:
        super().__init__()
        check_choice("material", material, MATERIALS)
        diffusivity, capacity = MATERIALS[material]
        diffusivity = diffusivity if diffusivity_mm2_s is None else diffusivity_mm2_s
        lengths = {"pixel_mm": pixel_mm, "thickness_mm": thickness_mm, "diffusivity_mm2_s": diffusivity}
        for name, value in (lengths | {"seconds": seconds, "air_kelvin": air_kelvin}).items():
            check_positive(name, value)
        check_range("heat_transfer_w_m2_k", heat_transfer_w_m2_k, 0)
        rate = 2 * heat_transfer_w_m2_k / (1000 * capacity * thickness_mm)
        if cooling_seconds is not None:
            check_positive("cooling_seconds", cooling_seconds)
            rate = 1 / cooling_seconds
        spread = math.sqrt(2 * diffusivity * seconds) / pixel_mm
        if not SPREADS[0] <= spread <= SPREADS[1]:
            raise InputError(
                f"seconds: in {seconds:g} s the heat spreads by {spread:.3g} pixels, which must be "
                f"between {SPREADS[0]:g} and {SPREADS[1]:g}; change it or pixel_mm"
            )
        if rate * seconds > 5:
            raise InputError(f"seconds: after {seconds:g} s the plate is at the air's temperature")
        self.conduction, self.air, self.left = Blur("gaussian", spread), air_kelvin, math.exp(-rate * seconds)
        self.geometry, self.is_linear = self.conduction.geometry, rate == 0
        self.keeps_level = self.is_linear

    def forward(self, scene: Tensor) -> Tensor:
        excess: Tensor = self.conduction(scene - self.air)
        return self.air + self.left * excess

    def axis_matrix(self, axis: int, size: int) -> Tensor | None:
        return self.conduction.axis_matrix(axis, size) if self.is_linear else None
