"""The two steps of scripts/ship_model.sh that join models.

assemble_model.py start TOLD BLIND OUT       TOLD's network behind BLIND's reader, to train a specialist from
assemble_model.py pack MIXED SPECIALIST OUT  both in one file, at half precision
"""

import math
import sys
from pathlib import Path

import torch

from bpinn.inference.models.file import load_model, save_model
from bpinn.inference.models.model import Model


def start(told: Model, blind: Model, out: Path) -> None:
    model = Model.build(blind.settings | {"network": told.settings["network"]})
    for source in (blind, told):
        model.method.load_state_dict(source.method.state_dict(), strict=False)
    caution = model.method.members[0].reader.caution
    caution.weight.data.zero_()
    caution.bias.data.fill_(-math.log(4))  # which gives each step the weight that it had with a solver
    save_model(model, out)


def pack(mixed: Model, specialist: Model, out: Path) -> None:
    mixed.specialist = specialist
    save_model(mixed, out, torch.float16)


if __name__ == "__main__":
    step, first, second, out = sys.argv[1:]
    {"start": start, "pack": pack}[step](load_model(first), load_model(second), Path(out))
