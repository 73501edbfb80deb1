"""The `task` section of a config: the cameras that a model learns to serve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame, check_bounds, check_choice, check_positive, check_range
from bpinn.physics import psf
from bpinn.physics.blur import Blur
from bpinn.physics.camera import BLIND_MARGIN, Camera, between
from bpinn.physics.camera_family import CameraFamily, UnknownNumbers
from bpinn.physics.downsample import Downsample
from bpinn.physics.noise import Jitter, Noise, NoiseEffect
from bpinn.physics.nonlinear import InKelvin
from bpinn.physics.operator import Chain, Operator
from bpinn.physics.responses import Identity, Response
from bpinn.physics.unknowns import NOISE_KEY, unknowns_of, with_values
from bpinn.registry import Settings, construct


@dataclass(frozen=True)
class Variation:
    """The cameras that one model learns to serve. Ranges are [low, high]."""

    scales: list[int]
    psf_sigma: list[float]
    noise_kelvin: list[float]
    other_psf_share: float = 0.0

    def __post_init__(self) -> None:
        for scale in self.scales or [0]:
            check_choice("scales", scale, (1, 2, 3, 4))
        check_bounds("psf_sigma", self.psf_sigma)
        check_bounds("noise_kelvin", self.noise_kelvin)
        check_range("other_psf_share", self.other_psf_share, 0, 1)

    def draw(self, rng: np.random.Generator, like: Camera) -> Camera:
        scale = int(rng.choice(self.scales))
        # Super-resolution pays with a sharp lens, so narrow PSFs get more of its training.
        sigma = between(self.psf_sigma, rng.random() ** (1 if scale == 1 else 2))
        blur = Blur("gaussian", sigma)
        if rng.random() < self.other_psf_share:
            blur = _other_blur(rng, sigma)
        noise = replace(like.noise, level=between(self.noise_kelvin, rng.random()))
        return Camera(Chain(Downsample(scale), blur), like.response, noise)

    @property
    def widest_margin(self) -> int:
        return max(self.scales) * (len(psf.gaussian(self.psf_sigma[1])) // 2)


class Task:
    """One camera, a family whose members the network is told (`vary`), or one that it is not (`blind`)."""

    def __init__(
        self,
        name: str,
        operator: dict[str, Any],
        response: dict[str, Any],
        noise_kelvin: float,
        noise: dict[str, Any] | None = None,
        vary: dict[str, Any] | None = None,
        blind: dict[str, Any] | None = None,
        profile: str | None = None,
        before: dict[str, Any] | None = None,
        unknowns: dict[str, Any] | None = None,
        guide_channels: int | None = None,
    ) -> None:
        """The steps in `before` act on kelvin, ahead of Φ, and those in `operator` on the signal.

        `profile` only names the file from which the operator and the noise were filled in.
        """
        self.settings = {key: value for key, value in locals().items() if key != "self"}
        check_positive("noise_kelvin", noise_kelvin)
        check_range("guide_channels", guide_channels or 0, 0, 32)
        self.name, self.steps, self.guide_channels = name, operator, guide_channels or 0
        self.before, self.optics = (
            Chain(*Operator.build_each(key, steps or {}).values())
            for key, steps in (("before", before), ("operator", operator))
        )
        self._trainable = {
            f"{type(step).__name__}.{name}": weight.requires_grad_(False)
            for step in (*self.before.steps, *self.optics.steps)
            for name, weight in step.named_parameters()
            if weight.requires_grad
        }
        if before and (vary or blind):
            raise InputError("before needs one known camera, so task.vary and task.blind must be null")
        phi = Response.build("response", response)
        self.camera = Camera(
            self.whole_operator(self.optics, phi),
            phi,
            Noise(noise_kelvin, list(NoiseEffect.build_each("noise", noise or {}).values())),
        )
        self.variation = None if vary is None else construct(Variation, "vary", vary)
        if self.variation and (list(operator) != ["blur"] or not self.camera.operator.margin):
            raise InputError(
                "vary draws its own operators, so task.operator must be one blur with an open border"
            )
        self.blind: CameraFamily | None = None
        if blind is not None:
            from bpinn.physics.camera_prior import CameraPrior

            self.blind = construct(CameraPrior, "blind", blind)
        if self.blind and (operator or self.variation):
            raise InputError("blind draws its own operators, so task.operator and task.vary must be empty")
        self.unknowns = unknowns_of(unknowns)
        if not self.is_one_camera and any(one.key.startswith("task.") for one in self.unknowns.values()):
            raise InputError("unknowns are numbers of one camera, so task.vary and task.blind must be null")
        if own := unknowns_of(unknowns, "image"):
            noises = next((one.between for one in own.values() if one.key == NOISE_KEY), [noise_kelvin] * 2)
            self.blind = UnknownNumbers(self.scales, noises, own, self._camera_at)
        if self.blind and (self.guide_channels or self.camera.operator.frames > 1):
            raise InputError("a network that infers each image's camera takes one frame, and no guide")

    @staticmethod
    def build(settings: Settings) -> "Task":
        unknowns_of(settings.get("unknowns"))  # so that a message cites the key that the user gave
        return construct(Task, "task", settings)

    def at(self, values: Mapping[str, float]) -> "Task":
        """With these values for some of its keys, and nothing unknown."""
        return Task.build(with_values("task", self.settings | {"unknowns": None}, values))

    def _camera_at(self, values: Mapping[str, float]) -> Camera:
        return self.at(values).camera

    def check_for_training(self) -> None:
        """What a model may hold, but no new one should."""
        idle = set(self._trainable)
        for name, one in self.unknowns.items():
            with blame(f"unknowns.{name}: "):
                low, high = (self.at({one.key: float(end)})._trainable for end in one.between)
            idle -= {part for part in idle if not low[part].equal(high[part])}
        if idle:
            raise InputError(
                f"{min(idle)} is a parameter that nothing would train; name the argument that sets it under "
                "`unknowns`, or call requires_grad_(False) on it"
            )
        on_kelvin = [step for step in self.optics.modules() if getattr(step, "acts_on_kelvin", False)]
        if on_kelvin and not isinstance(self.camera.response, Identity):
            raise InputError(
                f"task.operator acts on radiance, and {type(on_kelvin[0]).__name__} on temperatures; "
                "put that step under task.before, as task=heat does"
            )

    def whole_operator(self, optics: Operator, response: Response) -> Operator:
        """From the scene's signal to the sensor's."""
        return _joined(self.before, optics, response) if self.before.steps else optics

    @property
    def scales(self) -> list[int]:
        family = self.variation or self.blind
        return sorted(set(family.scales)) if family else [self.camera.operator.scale]

    @property
    def is_one_camera(self) -> bool:
        return not (self.variation or self.blind)

    @property
    def leaves_noise(self) -> bool:
        """As its residual. Mere shrinking explains any frame exactly, and jitter grows with the scene."""
        only_shrinks = not self.before.steps and all(
            isinstance(step, Downsample) for step in self.optics.steps
        )
        return not (only_shrinks or any(isinstance(effect, Jitter) for effect in self.camera.noise.effects))

    @property
    def widest_margin(self) -> int:
        if self.blind:
            return BLIND_MARGIN
        return self.variation.widest_margin if self.variation else self.camera.operator.margin

    def draw_camera(self, rng: np.random.Generator) -> Camera:
        """The camera of a batch, as far as the network is told it. If blind, that is only the scale."""
        if self.blind:
            return replace(self.camera, operator=Downsample(int(rng.choice(self.blind.scales))))
        return self.variation.draw(rng, self.camera) if self.variation else self.camera

    def draw_hidden_camera(
        self, rng: np.random.Generator, kind: str, scale: int, fineness: int = 1, is_one_psf: bool = False
    ) -> Camera:
        """The camera of one image of a blind task."""
        assert self.blind is not None
        return self.blind.draw(self.camera, rng, kind, scale, fineness, is_one_psf)


@lru_cache(maxsize=8)
def _joined(before: Operator, optics: Operator, response: Response) -> Operator:
    """Kept, since solvers are kept for each operator."""
    return Chain(before if isinstance(response, Identity) else InKelvin(before, response), optics)


def _other_blur(rng: np.random.Generator, sigma: float) -> Blur:
    """A PSF of another shape, about as wide as the Gaussian and with no wider a margin."""
    shape = rng.choice(["airy", "disc", "motion"])
    width = {"airy": min(2.5 * sigma, 3.4), "disc": 2 * sigma, "motion": 4 * sigma}[shape]
    kernel = Blur(str(shape), width, rng.uniform(0, 180)).psf
    excess = max(len(kernel) - len(psf.gaussian(sigma)), 0) // 2
    return Blur(kernel[excess : len(kernel) - excess, excess : len(kernel) - excess])
