"""Put together the model of a file whose networks are old ones."""

from typing import Any

from torch import Tensor

from bpinn.models.legacy.networks import make_legacy, renamed
from bpinn.models.legacy.verdicts import Verdicts
from bpinn.models.file import filled
from bpinn.models.model import Model

SPECIALIST = "specialist"


def legacy_model(header: dict[str, Any], weights: dict[str, Tensor], origin: str) -> Model:
    model, weights = Model.build(header["settings"]), renamed(weights)
    make_legacy(model)
    if SPECIALIST in header:
        names = [name for name in weights if name.startswith(f"{SPECIALIST}.")]
        own = {name.partition(".")[2]: weights.pop(name) for name in names}
        model.legacy_rules = Verdicts(legacy_model(header[SPECIALIST], own, origin))
    return filled(model, header, weights, origin)


def specialist_of(model: Model) -> Model | None:
    return model.legacy_rules.specialist if isinstance(model.legacy_rules, Verdicts) else None
