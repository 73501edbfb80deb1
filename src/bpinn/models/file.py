"""The model file: a safetensors file whose header holds the settings as JSON. It holds no code."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from bpinn import migrations
from bpinn.errors import InputError, blame, explain
from bpinn.files.limits import check_bytes
from bpinn.files.writers.atomic import write_bytes
from bpinn.models.model import Model
from bpinn.networks import Network
from bpinn.networks.devices import CPU, choose_device
from bpinn.networks.foreign import NEEDS_ARGUMENTS, can_be_rebuilt
from bpinn.physics.task import Task
from bpinn.plugins import load_plugins
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.sampler import Sampler

FORMAT_VERSION = 5
SAMPLER = "draw_head."  # how the names of its weights begin
PROVENANCE = ("commit", "earlier_commits", "seed", "config", "seen")
FILE_NAME = "model.safetensors"
RUN_FILES = ("checkpoint.ckpt", "config.yaml", "history.csv", "metrics.json", "run.json", "scores.csv")
SHIPPED = Path(__file__).with_name("shipped.safetensors")


def new_model(settings: Mapping[str, Any], network: Network | None = None) -> Model:
    """Untrained, from the `task`, `network` and `uq` of a config. A `network` replaces the one described."""
    if not Task.build(settings["task"]).blind:
        return Model(settings, network)
    from bpinn.models.blind import BlindModel

    return BlindModel(settings, network)


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a file that `load_model` and `--model` open.

    Parameters
    ----------
    model : Model
        From `load_model` or `BPINNModule.calibrated`.
    path : path
        By custom it ends in .safetensors.
    """
    if not can_be_rebuilt(model.settings["network"]):
        raise InputError(NEEDS_ARGUMENTS)
    header = {"format": FORMAT_VERSION, **model.provenance, "settings": model.settings}
    header["calibration"] = model.calibration and asdict(model.calibration)
    header["unknowns"] = model.unknowns
    state = model.method.state_dict() | _sampler_weights(model)
    weights = {
        name: value.to(CPU).clone(memory_format=torch.contiguous_format) for name, value in state.items()
    }
    write_bytes(Path(path), safetensors.torch.save(weights, {"bpinn": json.dumps(header)}))


def load_model(
    path: str | os.PathLike[str] | None = None, device: str = "auto", plugins: Sequence[str] = ()
) -> Model:
    """Load a model once, to restore many frames with it. Loading runs no code.

    Parameters
    ----------
    path : path, optional
        A model file or a run folder. By default, the model that ships with bpinn.
    device : str
        "auto", "cpu", "cuda" or "cuda:N".
    plugins : list of str
        Python files or modules that it needs, and that you trust.

    Returns
    -------
    Model
        It also serves as the `model` of `restore`, `measure` and `evaluate`.

    Examples
    --------
    >>> import bpinn
    >>> bpinn.save_model(bpinn.load_model(), "copy.safetensors")
    >>> model = bpinn.load_model("copy.safetensors", device="cpu")
    """
    place = choose_device(device)
    load_plugins(plugins)
    file = files_of(path)[0]
    with blame(f"{file}: "):
        if not file.is_file():
            unfinished = (file.parent / "config.yaml").exists()
            raise InputError("no such model" + "; finish the run with `bpinn resume`" * unfinished)
        check_bytes(file.stat().st_size)
        try:
            model = _read(file)
        except InputError:
            raise
        except (safetensors.SafetensorError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"is damaged or not a bpinn model ({explain(error)[:200]})") from error
    return model.to(place)


def files_of(path: str | os.PathLike[str] | None) -> list[Path]:
    """The file that `load_model` reads and, of a run folder, the others that make up the run."""
    if path is None or not Path(path).is_dir():
        return [Path(path or SHIPPED)]
    return [Path(path, name) for name in (FILE_NAME, *RUN_FILES)]


def _read(file: Path) -> Model:
    with safetensors.safe_open(file, "pt") as archive:
        header = json.loads((archive.metadata() or {})["bpinn"])
    if header["format"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"has model format {header['format']}, which needs a newer bpinn")
    content = file.read_bytes()
    weights = safetensors.torch.load(content)
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise InputError("holds weights that are not finite")
    with torch.random.fork_rng([]):  # the initial weights must not disturb the caller's randomness
        header, weights = migrations.model_file(header, weights, lambda: _sampler_weights(load_shipped()))
        model = new_model(header["settings"])
        if own := {
            name.removeprefix(SAMPLER): weights.pop(name)
            for name in list(weights)
            if name.startswith(SAMPLER)
        }:
            model.sampler = Sampler()
            model.sampler.draw_head.load_state_dict(own)
    model.method.load_state_dict(weights)
    model.calibration = header["calibration"] and Calibration(**header["calibration"])
    model.unknowns = header.get("unknowns", {})
    model.provenance = {key: header[key] for key in PROVENANCE if key in header}
    model.origin = (
        f"{'shipped' if file == SHIPPED else file} (sha256 {hashlib.sha256(content).hexdigest()[:12]})"
    )
    return model.eval()


def _sampler_weights(model: Model) -> dict[str, Tensor]:
    return model.sampler.draw_head.state_dict(prefix=SAMPLER) if model.sampler else {}


def model_of(model: Model | str | os.PathLike[str] | None, device: str = "auto") -> Model:
    """For the `model` of a public function."""
    if model is None:
        return load_shipped(choose_device(device))
    return model if isinstance(model, Model) else load_model(model, device)


@cache
def load_shipped(device: torch.device = CPU) -> Model:
    """Shared, and so never handed to a user, who might train or move it."""
    return load_model(SHIPPED, str(device))
