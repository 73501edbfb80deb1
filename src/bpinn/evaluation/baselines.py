"""Classical restorations to compare with. Each maps observed signals to the frames' signals."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from bpinn.bayes.gaussian import GaussianPosterior
from bpinn.bayes.priors import divergence, gradient
from bpinn.data.generated import matern_spectrum
from bpinn.errors import InputError, check_choice
from bpinn.networks import Measurement
from bpinn.networks.nonlinear_measurement import NonlinearMeasurement, measurement_of
from bpinn.physics.bicubic import resized
from bpinn.physics.camera import Camera
from bpinn.physics.solvers import BurstSolver

# Chosen on synthetic validation scenes.
GAUSSIAN_SLOPE, GAUSSIAN_CORRELATION_PIXELS = 3.6, 6.0
TV_SCALE, TV_STEPS = 2.0, 60
# These are customary, and were not tuned.
WIENER_WEIGHT, LUCY_STEPS = 1.0, 30
PNP_STEPS, PNP_FIRST_SIGMA, PNP_WEIGHT = 8, 0.19, 0.23  # those of Zhang et al.'s DPIR
USUAL_BASELINES = ("gaussian", "tv")

#: Takes images of about 0 to 1, shaped (batch, 1, rows, columns), and the standard deviation of their noise.
Denoiser = Callable[[Tensor, float], Tensor]


def observation(camera: Camera, observed: Tensor) -> Tensor:
    """The observation's first frame, upsampled by cubic splines, with any dead pixels filled."""
    solver, scale = camera.solver(observed), camera.operator.scale
    if not solver.alive.all():
        measurement = measurement_of(observed, camera.noise.level, solver)
        return camera.operator.frame_of(measurement.to_signal(measurement.start))
    if scale == 1:
        return observed[:, :1]
    zoomed = [ndimage.zoom(image[0].numpy(), scale, mode="reflect", grid_mode=True) for image in observed]
    return torch.stack([torch.from_numpy(image)[None] for image in zoomed])


def bicubic(camera: Camera, observed: Tensor) -> Tensor:
    """The first frame, enlarged as by MATLAB's imresize."""
    return resized(observed[:, :1], *(size * camera.operator.scale for size in observed.shape[-2:]))


def wiener(camera: Camera, observed: Tensor) -> Tensor:
    """The Wiener filter of a constant ratio of noise to signal, that of the frame's noise to its gradient."""
    measurement = measurement_of(observed, camera.noise.level, camera.solver(observed))
    weight = WIENER_WEIGHT * measurement.noise**2 / camera.operator.scale**2 + 1e-6
    scene = measurement.start + measurement.correction(measurement.start, weight)
    return camera.operator.frame_of(measurement.to_signal(scene))


def richardson_lucy(camera: Camera, observed: Tensor) -> Tensor:
    """A fixed number of steps from a flat scene. The signal must be positive, as radiance and counts are."""
    if not camera.operator.is_linear:
        raise InputError("baselines: richardson_lucy needs a linear operator")
    solver, adjoint = camera.solver(observed), camera.operator.adjoint
    flat = observed.new_ones(camera.operator.scene_shape(observed.shape[-2:]))
    scene = flat * observed.mean((1, 2, 3), keepdim=True).clamp_min(1e-3)
    seen = adjoint(solver.alive.expand_as(observed))
    for _ in range(LUCY_STEPS):
        ratios = solver.alive * observed.clamp_min(0) / solver.forward(scene).clamp_min(1e-3)
        scene = scene * (adjoint(ratios) / seen).where(seen > 1e-3 * seen.max(), 1).clamp_min(0)
    return camera.operator.frame_of(scene)


def gaussian(camera: Camera, observed: Tensor) -> Tensor:
    """The posterior's mode under a power-law prior, scaled to each image's contrast."""
    power = matern_spectrum(
        camera.operator.scene_shape(observed.shape[-2:]), GAUSSIAN_CORRELATION_PIXELS, GAUSSIAN_SLOPE
    )
    white = torch.randn(1, 1, *power.shape, generator=torch.Generator().manual_seed(0))
    typical, signals = torch.fft.ifft2(torch.fft.fft2(white) * power.sqrt().float()).real, []
    for image in observed.split(1):
        measurement = measurement_of(image, camera.noise.level, camera.solver(image))
        noise = float(measurement.noise)
        variance = max(_roughness(measurement.observed) - 4 * noise**2, noise**2 / 10)
        variance /= _roughness(measurement.solver.forward(typical))
        if isinstance(measurement.solver, BurstSolver):  # its own equations are far better conditioned
            scene = measurement.solver.stationary_step(
                measurement.observed, noise**2 / (variance * power.float())
            )
        else:
            scene = _mode(measurement, variance * power)
        signals.append(measurement.to_signal(scene))
    return camera.operator.frame_of(torch.cat(signals))


def total_variation(camera: Camera, observed: Tensor) -> Tensor:
    """Minimises ‖g − Hx‖² / 2v_ε + TV(x) / (TV_SCALE × contrast), by Chambolle and Pock's method."""
    measurement = measurement_of(observed, camera.noise.level, camera.solver(observed))
    scale, stride = TV_SCALE / camera.operator.scale, 0.1
    scene = leap = measurement.start
    dual = torch.zeros_like(gradient(scene))
    for _ in range(TV_STEPS):
        dual += gradient(leap) / (8 * stride)
        dual /= torch.hypot(*dual).clamp_min_(1)
        previous, scene = scene, scene + stride * divergence(dual)
        scene += measurement.correction(scene, measurement.noise**2 / (stride * scale))
        leap = 2 * scene - previous
    return camera.operator.frame_of(measurement.to_signal(scene))


@torch.no_grad()
def plug_and_play(camera: Camera, observed: Tensor, denoiser: Denoiser) -> Tensor:
    """Half-quadratic splitting, with a denoiser for the prior that is told of ever less noise."""
    signals = []
    for image in observed.split(1):
        measurement = measurement_of(image, camera.noise.level, camera.solver(image))
        scene, noise = measurement.start, measurement.noise
        low, span = scene.min(), (scene.max() - scene.min()).maximum(noise)
        last = min(max(float(noise / span), camera.operator.scale / 255), PNP_FIRST_SIGMA)
        for sigma in np.geomspace(PNP_FIRST_SIGMA, last, PNP_STEPS).tolist():
            scene = scene + measurement.correction(scene, PNP_WEIGHT * (noise / span / sigma) ** 2)
            scene = low + span * denoiser((scene - low) / span, sigma)
        signals.append(measurement.to_signal(scene))
    return camera.operator.frame_of(torch.cat(signals))


def _mode(measurement: Measurement, power: Tensor) -> Tensor:
    """One Gauss–Newton step, from a rough estimate that lies near enough for a second to change little."""
    scene = measurement.start
    if isinstance(measurement, NonlinearMeasurement):
        scene = scene + measurement.correction(scene, measurement.noise**2)
    operator, observed = measurement.linearised(scene)
    return GaussianPosterior(
        operator, observed, float(measurement.noise) ** 2, 0, power, tolerance=1e-4
    ).mean()


def _roughness(image: Tensor) -> float:
    return float(gradient(image).square().sum(0).mean())


BASELINES: dict[str, Callable[[Camera, Tensor], Tensor]] = {
    "gaussian": gaussian,
    "tv": total_variation,
    "bicubic": bicubic,
    "wiener": wiener,
    "richardson_lucy": richardson_lucy,
}
#: The first also needs a denoiser, and the second also gives error bars.
PLUG_AND_PLAY, MCMC = "plug_and_play", "mcmc"

#: Their titles in a report, and what they are.
DESCRIPTIONS = {
    "observation": ("Observation", "The frame itself, enlarged by cubic splines"),
    "gaussian": ("Gaussian", "The exact posterior mean under a Gaussian prior with a power-law spectrum"),
    "tv": ("TV", "The posterior's mode under a total-variation prior"),
    "bicubic": ("Bicubic", "The frame, enlarged as by MATLAB's imresize"),
    "wiener": ("Wiener", "A Wiener filter with a constant ratio of noise to signal"),
    "richardson_lucy": ("Richardson–Lucy", f"{LUCY_STEPS} steps of it, from a flat scene"),
    PLUG_AND_PLAY: ("Plug-and-play", "Half-quadratic splitting, with the run's denoiser for the prior"),
    MCMC: ("MCMC", "The posterior's mean under a total-variation prior, by Gibbs sampling"),
}


def check_baselines(names: Sequence[str], has_denoiser: bool) -> None:
    for name in names:
        check_choice("baselines", name, (*BASELINES, PLUG_AND_PLAY, MCMC))
    if PLUG_AND_PLAY in names and not has_denoiser:
        raise InputError(f"baselines: {PLUG_AND_PLAY} needs a module, as in +denoiser._target_=my.Denoiser")
