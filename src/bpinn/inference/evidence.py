"""Chooses the physics for a frame. What the user gives is evidence, and so is the frame itself."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.inference.consistency import Comparison, is_much_narrower
from bpinn.inference.estimating.signal import Signal
from bpinn.inference.identifying import cautions
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.models.file import load_shipped
from bpinn.inference.models.findings import WIDEST_SPREAD, Findings, least_spread
from bpinn.inference.models.model import Model, Prediction
from bpinn.inference.restraint import restrain
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise
from bpinn.uncertainty.calibration import MATCHED_LEVEL

#: The share of its difference from the blind restoration that counts as doubt about a PSF that nearly fits.
REMAINING_DOUBT = 0.5
NOISE_TOLERANCE = 1.6


@dataclass
class Inference:
    """A prediction, with the model and the physics that are behind it."""

    signal: Signal
    model: Model
    prediction: Prediction
    physics: dict[str, Any]
    warnings: dict[str, str]
    findings: Findings | None = None


@dataclass(frozen=True)
class Evidence:
    """A model, what the user gave, and the Monte Carlo settings."""

    model: Model
    given: GivenPhysics
    samples: int
    seed: int

    def infer(self, signal: Signal) -> Inference:
        model, given = self.model, self.given
        if model.task.blind:
            return self._ignoring_psf(self._blind(model, signal))
        if model.is_shipped:
            blind = self._blind(load_shipped(blind=True, device=self.model.device), signal)
            return self._weigh_psf(blind) if given.has_blur else blind
        # A user's own model has the last word. The blind one only supplies what nobody has said.
        in_kelvin = signal.frame.unit != "counts" or model.settings["task"]["response"]["name"] == "identity"
        needs_psf = not model.task.is_one_camera and not given.has_blur
        needs_noise = given.noise is None and not (model.task.is_one_camera and in_kelvin)
        if not (needs_psf or needs_noise):
            return self._informed(signal, given, {})
        return self._completed(signal, needs_psf, needs_noise)

    def _blind(self, model: Model, signal: Signal) -> Inference:
        scale, noise = self.given.scale_for(self.model), self.given.noise
        if signal.given_lens(WIDEST_SPREAD) is not signal:  # it has spikes that only the lens can settle
            signal = signal.given_lens(least_spread(model.read_camera(_batched(signal.filled), scale)))
        measured = None if signal.measured.all() else _batched(signal.measured).float()
        prediction, findings = model.predict_blind(
            _batched(signal.filled), scale, self.samples, self.seed, measured=measured, stated_noise=noise
        )
        findings = replace(findings, is_edgeless=restrain(prediction, _batched(signal.filled), findings))
        found = GivenPhysics(scale, round(findings.sigma, 2))
        physics = {
            "operator": found.steps(model),
            "scale": scale,
            "psf_sigma": found.psf_sigma,
            "psf_source": "estimated",
            "noise": findings.noise,
            "noise_source": "estimated",
        }
        warnings = cautions.too_small(signal)
        if noise is not None and 1 / NOISE_TOLERANCE <= noise / max(findings.noise, 1e-30) <= NOISE_TOLERANCE:
            physics |= {"noise": noise, "noise_source": "given"}
        elif noise is not None:
            warnings |= cautions.noise_disagrees(noise, findings.noise)
        return Inference(signal, model, prediction, physics, warnings, findings)

    def _weigh_psf(self, blind: Inference) -> Inference:
        """Restore with the given PSF too, and believe it unless the frame rules that result out."""
        assert blind.findings is not None
        stated = {"psf_sigma": self.given.sigma, "noise": self.given.noise}
        blind.warnings |= cautions.untrained_physics(self.model, stated, blind.signal)
        noises = {blind.physics["noise_source"]: blind.physics["noise"]}
        # A busy scene can pass for noise, so a noise that is not far above the frame's still gets a try.
        if self.given.noise is not None and self.given.noise < NOISE_TOLERANCE**2 * blind.findings.noise:
            noises = {"given": self.given.noise} | noises
        for source, noise in noises.items():
            given = replace(self.given, noise=noise)
            told = self._informed(blind.signal, given, {"noise_source": source}, blind)
            comparison = Comparison.of(told.prediction, blind.prediction, given, noise)
            if comparison.is_harmless or (comparison.is_consistent and "residual" not in told.warnings):
                return self._believed(told, blind, comparison)
        blind.warnings |= cautions.psf_disagrees(self.given, blind.findings)
        return blind

    def _believed(self, told: Inference, blind: Inference, comparison: Comparison) -> Inference:
        """Add the doubt that remains. Only physics that fits exactly may narrow the blind interval."""
        assert blind.findings is not None
        told.warnings, doubt = blind.warnings, REMAINING_DOUBT
        if told.physics["noise_source"] == "given":
            told.warnings.pop("noise", None)
            doubt = 0.0 if comparison.is_clean else doubt
        if is_much_narrower(told.physics["psf_sigma"], blind.findings.sigma):
            told.warnings |= cautions.psf_is_narrow(self.given, blind.findings)
            doubt = 1.0
        if doubt:
            variance = told.prediction.measurement_variance.add_((doubt * comparison.difference).square_())
            variance.clamp_min_((_half_width(blind) / _multiplier(told)).square_())
        return told

    def _ignoring_psf(self, blind: Inference) -> Inference:
        if self.given.has_blur:
            blind.warnings["psf"] = "this model infers the PSF from the frame, so the given one was not used"
        return blind

    def _completed(self, signal: Signal, needs_psf: bool, needs_noise: bool) -> Inference:
        blind, given, sources = (
            self._blind(load_shipped(blind=True, device=self.model.device), signal),
            self.given,
            {},
        )
        if needs_noise:
            given, sources["noise_source"] = replace(given, noise=blind.physics["noise"]), "estimated"
        if needs_psf and (variation := self.model.task.variation):
            sigma = min(max(blind.physics["psf_sigma"], variation.psf_sigma[0]), variation.psf_sigma[1])
            given, sources["psf_source"] = replace(given, psf_sigma=sigma), "estimated"
        told = self._informed(blind.signal, given, sources, blind)
        if needs_psf:  # the model knows of no doubt about the camera, so it borrows the blind one's
            doubt = blind.prediction.raw_std().square_() + (told.prediction.mean - blind.prediction.mean) ** 2
            told.prediction.measurement_variance.clamp_min_(doubt)
        told.warnings |= cautions.too_small(signal)
        return told

    def _informed(
        self, signal: Signal, given: GivenPhysics, sources: dict[str, str], blind: Inference | None = None
    ) -> Inference:
        """Restore by the model that is told its camera. `sources` corrects where the physics came from."""
        model, observed = self.model, _batched(signal.filled)
        level = model.task.camera.noise.level if given.noise is None else given.noise
        findings = blind.findings if blind else None
        if findings and not model.task.is_one_camera and findings.is_striped:
            observed = observed - findings.stripes
        camera = Camera(given.operator(model), signal.response, Noise(level, model.task.camera.noise.effects))
        prediction = model.predict(camera, observed, self.samples, self.seed)
        physics = {
            "operator": given.steps(model),
            "scale": camera.operator.scale,
            "psf_sigma": given.sigma,
            "psf_source": "given" if given.has_blur else "model",
            "noise": level,
            "noise_source": "model" if given.noise is None else "given",
        } | sources
        residual = prediction.residual[0, 0].numpy()[signal.measured] / level
        warnings = cautions.untrained_physics(model, physics, signal) | cautions.misfit(residual)
        return Inference(signal, model, prediction, physics, warnings, findings)


def _multiplier(inference: Inference) -> float:
    assert inference.model.calibration is not None
    return inference.model.calibration.multiplier(MATCHED_LEVEL)


def _half_width(inference: Inference) -> Tensor:
    return inference.prediction.raw_std().mul_(_multiplier(inference))


def _batched(image: np.ndarray) -> Tensor:
    return torch.from_numpy(image)[None, None]
