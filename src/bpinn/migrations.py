"""What earlier releases stored, brought up to date as it is opened. No other code asks where a file is from.

Model files: 2 adds draws, and 3 given PSFs. 4 has skewed errors, uncertain stripes and a PSF prior. 5 may be
told the focus, and has no networks that reshape the extremes of draws. Before it, mc_dropout left a user's
module and its dropout layers alone, and so was heteroscedastic.
Checkpoints: 1 goes with model formats 1 to 3. 3 leaves the history and the best weights to callbacks.
"""

from collections.abc import Callable
from typing import Any

Plain = dict[str, Any]
RENAMED = {"reader.listener": "reader.conditioning", "reader.caution": "reader.regularisation"}
RETIRED = ("peak_head.", "shaper.", "specialist.")
#: In a model's settings. It needs `networks/old_layers.py`.
OLD_LAYERS = "old_layers"


def model_file(header: Plain, weights: Plain, shipped_sampler: Callable[[], Plain]) -> tuple[Plain, Plain]:
    """A sampler serves any model, so one of format 1 gets the shipped one's weights."""
    if header["format"] < 4 or header.get("legacy_networks"):
        header = header | {"settings": header["settings"] | {OLD_LAYERS: True}}
    network, uq = header["settings"]["network"], header["settings"]["uq"]
    is_own = "_target_" in network and "name" not in network
    if header["format"] < 5 and is_own and uq.get("layers") == "last" and uq.get("learned_scale", True):
        header = header | {"settings": header["settings"] | {"uq": {"name": "heteroscedastic"}}}
    weights = {_renamed(name): weight for name, weight in weights.items() if not name.startswith(RETIRED)}
    return header, weights | (shipped_sampler() if header["format"] == 1 and header["calibration"] else {})


def checkpoint(content: Plain) -> None:
    """In place, as Lightning's hook needs."""
    if (own := content["bpinn"])["format"] >= 3:
        return
    for key in content.keys() & {"state_dict", "current_model_state"}:
        content[key] = {f"model.{_renamed(name)}": weight for name, weight in content[key].items()}
    content["callbacks"] |= {"History": {"rows": own["history"]}, "KeepBest": own.get("best", {})}
    content["bpinn"] = {"format": 3, OLD_LAYERS: own["format"] == 1, "is_complete": own.get("ended_early")}


def run_config(config: Plain) -> Plain:
    if isinstance(frozen := config.get("trainer", {}).get("frozen"), list):
        config["trainer"]["frozen"] = [_renamed(str(name)) for name in frozen]
    callbacks = config.get("callbacks")
    for callback in callbacks.values() if isinstance(callbacks, dict) else ():
        if isinstance(callback, dict) and callback.get("_target_") == "bpinn.training.stopping.EarlyStopping":
            callback.update(
                _target_="lightning.pytorch.callbacks.EarlyStopping", monitor="validation/error_db"
            )
    return config


def run_metrics(metrics: Plain, config: Callable[[], Plain]) -> Plain:
    """The first release's validation error without labels ranks nothing, and so is of no kind."""
    if "validation" in metrics:
        return metrics
    renamed = {"sparsification_error": "ause", "nll": "gaussian_nll"}  # which was not the model's own
    unit = "_counts" if metrics.get("unit") == "counts" else "_kelvin"
    test = {
        section: {renamed.get(key, key).replace("_kelvin", unit): value for key, value in figures.items()}
        for section, figures in metrics["test"].items()
    }
    if spread := test.get("uncertainty"):
        spread["interval_score"] = spread.get(f"interval_score{unit}")
    kind = None if "unsupervised" in config()["loss"]["name"] else "truth"
    validation = {"error_db": metrics.get("validation_error_db")}
    return {"validation_kind": kind, "unit": "K"} | metrics | {"test": test, "validation": validation}


def _renamed(name: str) -> str:
    for old, new in RENAMED.items():
        name = name.replace(old, new)
    return name
