"""Any nn.Module as a network, with nothing of bpinn inside it."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.errors import InputError, check_range, explain
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network
from bpinn.plugins import TARGET, built_from
from bpinn.registry import as_plain

PROBE = 24  # pixels a side
#: The keys beside `_target_` that are bpinn's, and not arguments of the module.
RANGE, CHANNELS, WEIGHTS = "_range_", "_channels_", "_weights_"
INCOMPLETE = "_incomplete_"  # marks settings that do not build the module which they were made from
NEEDS_ARGUMENTS = (
    "the network cannot be built again, so it cannot be saved or loaded; give BPINNModule its arguments="
)


class Foreign(Network):
    """The module's output is the estimate. It may enlarge its input, or get one that is enlarged already.

    Args:
        value_range: The signals that the module sees as 0 and 1. By default, each frame's own extremes.
        colours: How many copies of the frame it takes, and then gives. Those are averaged.
    """

    stride, is_complete = 2, True

    def __init__(self, module: nn.Module, value_range: list[float] | None = None, colours: int = 1) -> None:
        super().__init__()
        if value_range is not None and not (
            isinstance(value_range, list | tuple)
            and len(value_range) == 2
            and value_range[0] < value_range[1]
        ):
            raise InputError(f"network.{RANGE} must be [low, high], not {value_range!r}")
        check_range(f"network.{CHANNELS}", colours, 1, 4)
        self.module, self.value_range, self.colours = module, value_range, colours
        self.channels, self.enlarges = input_channels(1, self.stride), False

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Foreign":
        if not can_be_rebuilt(settings):
            raise InputError(NEEDS_ARGUMENTS)
        arguments = {key: value for key, value in settings.items() if key not in (RANGE, CHANNELS, WEIGHTS)}
        module = built_from("network", arguments, nn.Module)
        return Foreign(module, settings.get(RANGE), settings.get(CHANNELS, 1))

    def settings(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        kind = type(self.module)
        return {
            TARGET: f"{kind.__module__}.{kind.__name__}",
            **as_plain({RANGE: self.value_range, **arguments}),
        }

    @torch.no_grad()
    def checked(self, settings: dict[str, Any], frames: int) -> dict[str, Any]:
        """Marked, unless they build a module that is laid out and acts as this one."""
        own, probe = deepcopy(self.module).cpu().eval(), self._probe(frames).cpu()
        for weight in own.parameters():  # a layer that starts at zero would hide a difference
            weight.add_(0.01 * torch.randn_like(weight))
        try:
            twin = Foreign.of(settings).module.eval()
            twin.load_state_dict(own.state_dict())
            is_same = repr(twin) == repr(own) and torch.allclose(
                twin(probe), own(probe), atol=1e-4, rtol=1e-3
            )
        except (InputError, RuntimeError):
            is_same = False
        return settings if is_same else settings | {INCOMPLETE: True}

    def fit_to(self, scales: list[int], frames: int) -> None:
        """Find whether it enlarges, or say what it must return."""
        probe, name = self._probe(frames), type(self.module).__name__
        try:
            with torch.no_grad():
                output = self.module.eval()(probe)
        except (RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"network: {name} fails on an input shaped {tuple(probe.shape)} ({explain(error)[:160]}); "
                f"{CHANNELS}: 3 gives it the frame in three colours"
            ) from error
        self.module.train()
        right = [
            (2, self.colours, PROBE * scale, PROBE * scale)
            for scale in dict.fromkeys([*scales[: len(scales) == 1], 1])
        ]
        if (found := tuple(output.shape) if torch.is_tensor(output) else type(output).__name__) not in right:
            wanted = " or ".join(map(str, right))
            raise InputError(
                f"network: {name} returns {found} for {tuple(probe.shape)}, but this task needs {wanted}"
            )
        self.enlarges = output.shape[-1] > PROBE

    def load_weights(self, path: Path) -> None:
        """From a safetensors file or a state dict of PyTorch's, which is read without running any code."""
        try:
            is_safetensors = path.suffix == ".safetensors"
            state: Any = (
                safetensors.torch.load_file(path)
                if is_safetensors
                else torch.load(path, "cpu", weights_only=True)
            )
            state = next(
                (state[key] for key in ("params_ema", "params", "state_dict") if key in state), state
            )
            if not state.keys() & self.module.state_dict().keys():  # saved from inside DataParallel
                state = {name.removeprefix("module."): weight for name, weight in state.items()}
            self.module.load_state_dict(state)
        except Exception as error:  # unpickling raises errors of every type
            raise InputError(f"network.{WEIGHTS}: {path}: does not fit ({explain(error)[:200]})") from error

    def _probe(self, frames: int) -> Tensor:
        probe = torch.rand(2, self.colours * frames, PROBE, PROBE, generator=torch.Generator())
        return probe.to(next(self.module.parameters(), probe).device)

    def train(self, mode: bool = True) -> Self:
        """A frozen module keeps its batch statistics too."""
        return super().train(mode and any(weight.requires_grad for weight in self.parameters()))

    def forward(self, measurement: Measurement) -> tuple[Tensor, Tensor]:
        # In float32: an image's own level would use up the digits of bfloat16.
        with torch.autocast(measurement.observed.device.type, enabled=False):
            images, scale = measurement.observed, measurement.scale
            low, high = images.amin((1, 2, 3), keepdim=True), images.amax((1, 2, 3), keepdim=True) + 1e-6
            if self.value_range:
                low, high = ((end - measurement.offset) / measurement.contrast for end in self.value_range)
            images = ((images - low) / (high - low)).repeat(1, self.colours, 1, 1)
            if scale > 1 and not self.enlarges:
                images = functional.interpolate(images, scale_factor=scale, mode="bicubic")
            frame = self.module(images).mean(1, keepdim=True) * (high - low) + low
            margin = (measurement.start.shape[-1] - frame.shape[-1]) // 2
            scene = functional.pad(frame, (margin,) * 4, "replicate")
        return scene, measurement.inputs(scene, scene - measurement.start, stride=self.stride).detach()


def can_be_rebuilt(settings: Mapping[str, Any]) -> bool:
    return INCOMPLETE not in settings


def network_of(settings: Mapping[str, Any]) -> Network:
    return (
        Foreign.of(settings)
        if TARGET in settings and "name" not in settings
        else Network.build("network", settings)
    )
