"""The model file: a safetensors file whose header holds the settings as JSON. It holds no code."""

import hashlib
import json
import os
from dataclasses import asdict
from functools import cache
from pathlib import Path

import safetensors
import safetensors.torch
import torch

from bpinn.errors import InputError, blame, explain
from bpinn.files.limits import check_bytes
from bpinn.files.writers.atomic import write_bytes
from bpinn.inference.models.model import Model
from bpinn.networks.devices import CPU, choose_device
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.draws import DrawHead

FORMAT_VERSION = 2  # 2 adds the draw head and the regions' calibration, and is otherwise 1
DRAW_HEAD = "draw_head."
FILE_NAME = "model.safetensors"
SHIPPED = Path(__file__).with_name("shipped.safetensors")
SHIPPED_BLIND = SHIPPED.with_name("blind.safetensors")


def save_model(model: Model, path: Path) -> None:
    calibration = model.calibration and asdict(model.calibration)
    header = {"format": FORMAT_VERSION, "settings": model.settings, "calibration": calibration}
    header["regions"] = {kind: asdict(calibration) for kind, calibration in model.regions.items()}
    state = model.method.state_dict() | (
        model.draw_head.state_dict(prefix=DRAW_HEAD) if model.draw_head else {}
    )
    weights = {name: value.cpu().contiguous() for name, value in state.items()}
    write_bytes(path, safetensors.torch.save(weights, {"bpinn": json.dumps(header)}))


def load_model(path: str | os.PathLike[str] | None = None, device: str = "auto") -> Model:
    """Load a model file or a run folder's model or, by default, the model shipped with bpinn.

    `device` is "auto", "cpu", "cuda" or "cuda:N".
    """
    place = choose_device(device)
    if path is None:
        return load_shipped(blind=False, device=place)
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


def _read(file: Path) -> Model:
    with safetensors.safe_open(file, "pt") as archive:
        header = json.loads((archive.metadata() or {})["bpinn"])
    if header["format"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"has model format {header['format']}, which needs a newer bpinn")
    content = file.read_bytes()
    with torch.random.fork_rng([]):  # the initial weights must not disturb the caller's randomness
        model = Model.build(header["settings"])
        model.draw_head = DrawHead() if header.get("regions") else None
    weights = safetensors.torch.load(content)
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise InputError("holds weights that are not finite")
    if model.draw_head:
        names = model.draw_head.state_dict()
        model.draw_head.load_state_dict({name: weights.pop(DRAW_HEAD + name) for name in names})
        model.regions = {kind: Calibration(**header["regions"][kind]) for kind in ("mean", "peak")}
    model.method.load_state_dict(weights)
    model.calibration = header["calibration"] and Calibration(**header["calibration"])
    name = {SHIPPED: "shipped", SHIPPED_BLIND: "shipped blind"}.get(file, str(file))
    model.is_shipped = file == SHIPPED
    model.origin = f"{name} (sha256 {hashlib.sha256(content).hexdigest()[:12]})"
    return model


@cache
def load_shipped(*, blind: bool, device: torch.device = CPU) -> Model:
    """The package's model that infers the camera, or the one that is told it."""
    return load_model(SHIPPED_BLIND if blind else SHIPPED, str(device))
