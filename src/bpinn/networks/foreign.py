"""Any nn.Module as a network, with nothing of bpinn inside it."""

from collections.abc import Mapping
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any, Self

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.errors import InputError, check_range, explain
from bpinn.files.run_folder import flatten
from bpinn.networks.measurement import Measurement, input_channels
from bpinn.networks.network import Network
from bpinn.physics.operator import mirrored
from bpinn.plugins import TARGET, built_from
from bpinn.registry import as_plain

PROBE = 24  # pixels a side, at the least
MULTIPLES = (1, 2, 3, 4, 6, 7, 8, 12, 16, 24, 32, 48, 64, 128)  # that a module may need of its sides
#: The keys beside `_target_` that are bpinn's, and not arguments of the module.
RANGE, CHANNELS, WEIGHTS, TILED = OURS = "_range_", "_channels_", "_weights_", "_tiled_"
INCOMPLETE = "_incomplete_"  # marks settings that do not build the module which they were made from
NEEDS_ARGUMENTS = (
    "the network cannot be built again, so it cannot be saved or loaded; give BPINNModule its arguments="
)


class Foreign(Network):
    """The module's output is the estimate. It may enlarge its input, or get one that is enlarged already.

    Args:
        value_range: The signals that the module sees as 0 and 1. By default, each frame's own extremes.
        colours: How many copies of the frame it takes, and then gives. Those are averaged.
        is_local: Whether a large frame may be cut into tiles.
    """

    stride, is_complete = 2, True

    def __init__(
        self,
        module: nn.Module,
        value_range: list[float] | None = None,
        colours: int = 1,
        is_local: bool = False,
    ) -> None:
        super().__init__()
        if value_range is not None and not (
            isinstance(value_range, list | tuple)
            and len(value_range) == 2
            and value_range[0] < value_range[1]
        ):
            raise InputError(f"network.{RANGE} must be [low, high], not {value_range!r}")
        check_range(f"network.{CHANNELS}", colours, 1, 4)
        self.module, self.value_range, self.colours = module, value_range, colours
        self.channels, self.is_local = input_channels(1, self.stride), is_local
        self.enlarges, self.multiple, self.scale, self.guide_channels = False, 1, 1, 0

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Foreign":
        if not can_be_rebuilt(settings):
            raise InputError(NEEDS_ARGUMENTS)
        arguments = {key: value for key, value in settings.items() if key not in OURS}
        module = built_from("network", arguments, nn.Module)
        return Foreign(module, settings.get(RANGE), settings.get(CHANNELS, 1), bool(settings.get(TILED)))

    def settings(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        kind = type(self.module)
        return {
            TARGET: f"{kind.__module__}.{kind.__name__}",
            **as_plain({RANGE: self.value_range, **arguments}),
        }

    @torch.no_grad()
    def checked(self, settings: dict[str, Any], frames: int) -> dict[str, Any]:
        """Marked, unless they build a module that is laid out and acts as this one."""
        own, probe = deepcopy(self.module).cpu().eval(), self._probe(frames, self.multiple).cpu()
        inputs = probe, *self._probe_guide(probe, self.scale if self.enlarges else 1)
        for weight in own.parameters():  # a layer that starts at zero would hide a difference
            weight.add_(0.01 * torch.randn_like(weight))
        try:
            twin = Foreign.of(settings).module.eval()
            twin.load_state_dict(own.state_dict())
            is_same = repr(twin) == repr(own) and torch.allclose(
                twin(*inputs), own(*inputs), atol=1e-4, rtol=1e-3
            )
        except (InputError, RuntimeError):
            is_same = False
        return settings if is_same else settings | {INCOMPLETE: True}

    @torch.no_grad()
    def fit_to(self, scales: list[int], frames: int, guide_channels: int = 0) -> None:
        """Find whether it enlarges and what its sides must divide by, or say what it must return."""
        factors, name = dict.fromkeys([*scales[: len(scales) == 1], 1]), type(self.module).__name__
        complaints: dict[bool, str] = {}
        self.module.eval()
        self.scale, self.guide_channels = scales[0], guide_channels
        # A guide has the size of the result, which is that of the input unless the module enlarges.
        for self.multiple, larger in product(MULTIPLES, factors if guide_channels else [1]):
            probe = self._probe(frames, self.multiple)
            right = [(2, self.colours, *(size * factor for size in probe.shape[-2:])) for factor in factors]
            try:
                output = self.module(probe, *self._probe_guide(probe, larger))
            except Exception as error:  # the code is the user's, and may raise anything
                advice = f"; {CHANNELS}: 3 gives it the frame in three colours" * ("channel" in str(error))
                complaints[False] = (
                    f"fails on an input shaped {tuple(probe.shape)} ({explain(error)[:160]}){advice}"
                )
                continue
            if (found := tuple(output.shape) if torch.is_tensor(output) else type(output).__name__) in right:
                self.enlarges = output.shape[-1] > probe.shape[-1]
                self.module.train()
                return
            wanted = " or ".join(map(str, right))
            complaints.setdefault(
                True, f"returns {found} for {tuple(probe.shape)}, but this task needs {wanted}"
            )
        raise InputError(f"network: {name} {complaints.get(True) or complaints[False]}")

    def load_weights(self, path: Path) -> None:
        """From a safetensors file or a state dict of PyTorch's, which is read without running any code."""
        try:
            is_safetensors = path.suffix == ".safetensors"
            stored: Any = (
                safetensors.torch.load_file(path)
                if is_safetensors
                else torch.load(path, "cpu", weights_only=True)
            )
            self.module.load_state_dict(_state_within(stored, self.module.state_dict()))
        except Exception as error:  # unpickling raises errors of every type
            raise InputError(f"network.{WEIGHTS}: {path}: does not fit ({explain(error)[:200]})") from error

    def _probe(self, frames: int, multiple: int) -> Tensor:
        """Its sides are odd multiples with no common factor beyond that one."""
        rows = -(-PROBE // multiple) | 1
        shape = 2, self.colours * frames, rows * multiple, (rows + 2) * multiple
        probe = torch.rand(shape, generator=torch.Generator())
        return probe.to(next(self.module.parameters(), probe).device)

    def _probe_guide(self, probe: Tensor, larger: int) -> list[Tensor]:
        shape = 2, self.guide_channels, *(size * larger for size in probe.shape[-2:])
        return [torch.rand(shape, generator=torch.Generator()).to(probe)] * bool(self.guide_channels)

    def _run(self, *inputs: Tensor) -> Tensor:
        """Mirrored up to sides that it takes, and in the layout that `view` needs."""
        shape, padded = inputs[0].shape[-2:], []
        for images in inputs:
            for dim, size in zip((-2, -1), shape, strict=True):
                stop = (size + -size % self.multiple) * images.shape[dim] // size
                images = images.index_select(dim, mirrored(0, stop, images.shape[dim]).to(images.device))
            padded.append(images.clone(memory_format=torch.contiguous_format))
        output: Tensor = self.module(*padded)
        factor = output.shape[-1] // padded[0].shape[-1]
        return output[..., : shape[0] * factor, : shape[1] * factor]

    def _guide(self, guide: Tensor | None) -> list[Tensor]:
        """From 0 to 1."""
        if guide is None:
            return []
        if guide.shape[1] != self.guide_channels:
            raise InputError(
                f"this network needs a guide of {self.guide_channels} channel(s), not {guide.shape[1]}"
            )
        guide = guide - guide.amin((1, 2, 3), keepdim=True)
        return [guide / (guide.amax((1, 2, 3), keepdim=True) + 1e-9)]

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
            frame = (
                self._run(images, *self._guide(measurement.guide)).mean(1, keepdim=True) * (high - low) + low
            )
            margin = (measurement.start.shape[-1] - frame.shape[-1]) // 2
            scene = functional.pad(frame, (margin,) * 4, "replicate")
        return scene, measurement.inputs(scene, scene - measurement.start, stride=self.stride).detach()


def _state_within(stored: Mapping[str, Any], own: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Checkpoints nest and prefix a module's weights under any name. Averaged ones come first."""
    flat = {
        name.replace("_orig_mod.", ""): value
        for name, value in flatten(stored).items()
        if torch.is_tensor(value)
    }
    first = next(iter(own))
    starts = [name.removesuffix(first) for name in flat if f".{name}".endswith(f".{first}")]
    states = {
        start: {name.removeprefix(start): value for name, value in flat.items() if name.startswith(start)}
        for start in starts
    }
    shapes = {name: value.shape for name, value in own.items()}
    fitting = [start for start, state in states.items() if {n: x.shape for n, x in state.items()} == shapes]
    chosen = [start for start in fitting if "ema" in start.lower()] or fitting
    if len(chosen) > 1:
        raise InputError(f"it has such weights under both {chosen[0]} and {chosen[1]}; save one alone")
    return states[(chosen or starts)[0]] if starts else flat


def can_be_rebuilt(settings: Mapping[str, Any]) -> bool:
    return INCOMPLETE not in settings


def network_of(settings: Mapping[str, Any]) -> Network:
    return (
        Foreign.of(settings)
        if TARGET in settings and "name" not in settings
        else Network.build("network", settings)
    )
