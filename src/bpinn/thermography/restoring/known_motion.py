"""A burst for a model whose own operator gives several frames."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bpinn.errors import InputError
from bpinn.physics import Chain, Operator, Shifts
from bpinn.thermography.bursts.fusion import Fused

SAME_SHIFT = 0.1  # pixels


def frames_for(operator: Operator, images: Tensor, order: Sequence[int], fused: Fused) -> tuple[Tensor, bool]:
    """The frames that it expects, as channels, and whether they had to be resampled from the fused burst."""
    as_given = images.transpose(0, 1)
    fits = len(images) == operator.frames and list(order) == sorted(order)
    first = operator.steps[0] if isinstance(operator, Chain) else None
    if not isinstance(first, Shifts):
        if not fits:
            raise InputError(
                f"this model takes {operator.frames} different frames in order, not {len(images)}"
            )
        return as_given, False
    trained = first.offsets.float() / operator.scale
    if fits and torch.allclose(fused.shifts, trained, atol=SAME_SHIFT):
        return as_given, False
    if fused.fineness == 1 and trained.abs().max() > SAME_SHIFT:
        raise InputError("this model was trained for a camera that moves, and in these frames it does not")
    return fused.seen_from(trained).transpose(0, 1), True
