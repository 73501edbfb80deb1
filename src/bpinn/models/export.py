"""A model of one camera as an ONNX graph, which needs no torch to run."""

import importlib
import io
import warnings
from copy import deepcopy
from itertools import cycle
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from bpinn.data.scenes import synthetic_scene
from bpinn.errors import InputError, check_range, explain
from bpinn.models.model import Model, Observation
from bpinn.models.posterior import DEFAULT_SAMPLES
from bpinn.networks import Measurement
from bpinn.networks.devices import CPU
from bpinn.physics.given import GivenPhysics
from bpinn.physics.solvers import SeparableSolver, solver_for
from bpinn.uncertainty.marginals import Marginals, possible, std_in_kelvin
from bpinn.uncertainty.mc_dropout import MCDropout

OUTPUTS = ("mean", "std", "lower", "upper")
MOST_DISAGREEMENT = 0.05  # the mean over a frame, in its standard deviations


def to_onnx(model: Model, shape: tuple[int, int], level: float) -> tuple[bytes, float]:
    """Return the graph, and how far its results lie from those of `restore`, in standard deviations."""
    runtime, response = _runtime(), model.task.camera.response
    check_range("level", level, 0.001, 0.999)
    _check_exportable(model, shape)
    traced, tried = (_frame(model, shape, seed) for seed in range(2))
    graph, content = _Graph(model, level).eval(), io.BytesIO()
    try:
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            graph(traced)  # so that the solver's matrices are constants
            torch.onnx.export(
                graph,
                (traced,),
                cast(Any, content),
                input_names=["frame"],
                output_names=OUTPUTS,
                dynamo=False,
            )
    except RuntimeError as error:
        raise InputError(f"ONNX lacks something that this model does ({explain(error)[:200]})") from error
    found = runtime.InferenceSession(content.getvalue()).run(OUTPUTS, {"frame": tried.numpy()})
    own = model.posterior(Observation(response.signal(tried), response), GivenPhysics(), precision="fp32")
    expected = own.mean, own.std, *own.interval(level)
    gap = max(
        float(((torch.from_numpy(x) - y).abs() / own.std).mean())
        for x, y in zip(found, expected, strict=True)
    )
    if not gap <= MOST_DISAGREEMENT:
        raise InputError(
            f"its ONNX graph differs from `restore` by {gap:.2g} standard deviations, so none was written"
        )
    return content.getvalue(), gap


class _Graph(nn.Module):
    def __init__(self, model: Model, level: float) -> None:
        super().__init__()
        self.method, self.level = deepcopy(model.method).eval(), level
        self.camera, self.calibration = model.task.camera, model.calibration
        if isinstance(self.method, MCDropout):  # the same masks as `restore` draws, as constants
            generator, channels = torch.Generator().manual_seed(0), self.method.members[0].network.channels
            masks = cycle([self.method.mask(channels, generator) for _ in range(DEFAULT_SAMPLES)])
            self.method.mask = lambda *_: next(masks)  # type: ignore[method-assign]

    def forward(self, frame: Tensor) -> tuple[Tensor, ...]:
        camera, calibration = self.camera, self.calibration
        assert calibration is not None
        observed, noise = camera.response.signal(frame), camera.noise.level
        solver = solver_for(camera.operator, (int(frame.shape[-2]), int(frame.shape[-1])), frame.device)
        moments = self.method.moments(Measurement(observed, noise, solver), DEFAULT_SAMPLES)
        mean, weights, measurement, skew = map(camera.operator.frame_of, moments)
        raw = (weights + measurement + (calibration.hidden_grain * noise) ** 2).sqrt().clamp_min(1e-6)
        stretch = skew.exp()
        marginals = Marginals(calibration, possible(camera.response, mean), raw / stretch, raw * stretch)
        spread = calibration.rms * raw * ((stretch**2 + stretch**-2) / 2).sqrt()
        bounds = map(camera.response.kelvin, marginals.interval(self.level))
        return camera.response.kelvin(mean), std_in_kelvin(camera.response, mean, spread), *bounds


def _check_exportable(model: Model, shape: tuple[int, int]) -> None:
    camera, method = model.task.camera, model.method
    if not model.task.is_one_camera:
        raise InputError(
            "it infers or is told its camera; train one for yours with task=camera, and export that"
        )
    if model.task.guide_channels:
        raise InputError("it takes a guide, which the graph has no input for")
    if model.calibration is None:
        raise InputError("it has no calibrated error bars, which the graph must give")
    if method.stochastic and not (isinstance(method, MCDropout) and method.is_one_pass):
        raise InputError(
            "its UQ method draws new weights for each frame; use heteroscedastic, mc_dropout or ensemble"
        )
    if not (
        camera.operator.is_linear and isinstance(solver_for(camera.operator, shape, CPU), SeparableSolver)
    ):
        raise InputError(
            "its operator is solved by iterations, which a graph cannot hold; it must be separable"
        )


def _frame(model: Model, shape: tuple[int, int], seed: int) -> Tensor:
    camera, rng = model.task.camera, np.random.default_rng(seed)
    rows, columns = camera.operator.scene_shape(shape)
    scene = torch.from_numpy(synthetic_scene(max(rows, columns), rng)[:rows, :columns].copy())[None, None]
    return camera.response.kelvin(camera.noise.corrupt(camera.expose(camera.response.signal(scene)), [rng]))


def _runtime() -> Any:
    try:
        importlib.import_module("onnx")
        return importlib.import_module("onnxruntime")
    except ImportError:
        raise InputError("exporting needs the extra bpinn[onnx]: pip install onnx onnxruntime") from None
