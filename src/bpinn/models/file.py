"""The model file: a safetensors file whose header holds the settings as JSON. It holds no code."""

import hashlib
import json
import os
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from bpinn.errors import InputError, blame, explain
from bpinn.files.limits import check_bytes
from bpinn.files.writers.atomic import write_bytes
from bpinn.models.model import Model
from bpinn.networks.devices import CPU, choose_device
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.sampler import Sampler

#: 2 adds draws, and 3 given PSFs. 4 has skewed errors, uncertain stripes, a PSF prior and the provenance.
#: 5 may be told the focus, and has no networks that reshape the extremes of draws.
FORMAT_VERSION = 5
RETIRED = ("peak_head.", "shaper.")
PROVENANCE = ("commit", "earlier_commits", "seed", "config")
FILE_NAME = "model.safetensors"
RUN_FILES = ("checkpoint.ckpt", "config.yaml", "history.csv", "metrics.json", "run.json", "scores.csv")
SHIPPED = Path(__file__).with_name("shipped.safetensors")


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a file that `load_model` and `--model` open.

    Parameters
    ----------
    model : Model
        From `load_model` or `BPINNModule.calibrated`.
    path : path
        By custom it ends in .safetensors.
    """
    header = {"format": FORMAT_VERSION, **model.provenance, "settings": model.settings}
    header |= {
        "legacy_networks": model.is_legacy,
        "calibration": model.calibration and asdict(model.calibration),
    }
    state = model.method.state_dict() | (model.sampler.state_dict() if model.sampler else {})
    weights = {
        name: value.to(CPU).clone(memory_format=torch.contiguous_format) for name, value in state.items()
    }
    write_bytes(Path(path), safetensors.torch.save(weights, {"bpinn": json.dumps(header)}))


def load_model(path: str | os.PathLike[str] | None = None, device: str = "auto") -> Model:
    """Load a model once, to restore many frames with it. Loading runs no code.

    Parameters
    ----------
    path : path, optional
        A model file or a run folder. By default, the model that ships with bpinn.
    device : str
        "auto", "cpu", "cuda" or "cuda:N".

    Returns
    -------
    Model
        For the `model` of `restore` and `measure`. Its insides are private.

    Examples
    --------
    >>> import bpinn
    >>> bpinn.save_model(bpinn.load_model(), "copy.safetensors")
    >>> model = bpinn.load_model("copy.safetensors", device="cpu")
    """
    place = choose_device(device)
    if path is None:
        return load_shipped(place)
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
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
    origin = f"{'shipped' if file == SHIPPED else file} (sha256 {hashlib.sha256(content).hexdigest()[:12]})"
    with torch.random.fork_rng([]):  # the initial weights must not disturb the caller's randomness
        if header["format"] < 4 or header["legacy_networks"]:
            from bpinn.models.legacy.files import legacy_model

            return legacy_model(header, weights, origin)
        return filled(Model.build(header["settings"]), header, weights, origin)


def filled(model: Model, header: dict[str, Any], weights: dict[str, Tensor], origin: str) -> Model:
    """Give an untrained model the contents of its file."""
    weights = {name: weight for name, weight in weights.items() if not name.startswith(RETIRED)}
    if any(name.startswith("draw_head.") for name in weights):
        model.sampler = Sampler()
        model.sampler.load_state_dict({name: weights.pop(name) for name in model.sampler.state_dict()})
    model.method.load_state_dict(weights)
    model.calibration, model.origin = header["calibration"] and Calibration(**header["calibration"]), origin
    model.provenance = {key: header[key] for key in PROVENANCE if key in header}
    return model


@cache
def load_shipped(device: torch.device = CPU) -> Model:
    return load_model(SHIPPED, str(device))
