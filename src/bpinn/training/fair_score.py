"""A proper score of a few draws, held to the coverage that they should have."""

import torch
from torch import Tensor

TAIL_POWER = 2.0  # 0 would give the CRPS, which hardly minds what happens beyond the quartiles
MEMORY = 0.98  # of the score's usual size, from step to step
LOG_PENALTIES = (-1.0, 2.5)
#: Of a penalty's log in a step: this times the root of the number of values scored, up to the most.
PACE, MOST_PACE = 0.004, 0.06


class FairScore:
    """Scores one kind of quantity, step after step.

    It is the Brier score of each threshold, weighted towards the tails, in the form whose minimum is at
    the true distribution however few the draws are (Ferro, 2014, doi:10.1002/qj.2270).

    Near that minimum it is so flat that a small network gives away coverage for any gain elsewhere. So a
    truth beyond all draws has a penalty on either side, which rises while that happens too often.
    """

    def __init__(self) -> None:
        self.log_penalties = torch.zeros(2)
        self._total = self._count = 0.0

    def __call__(self, values: Tensor, unit: Tensor) -> Tensor:
        """Along the second axis, `values` holds the truth and then the draws. The result is about 1."""
        over = ((values[:, 1:] - values[:, :1]) / unit).movedim(1, -1).flatten(0, -2).sort().values
        count = over.shape[1]
        beneath = torch.arange(1.0, count)  # draws, under each gap between two of them
        weights = (beneath * (count - beneath)) ** -TAIL_POWER
        too_high = over[:, :-1].relu().mean(0) * weights * (count - beneath)
        too_low = (-over[:, 1:]).relu().mean(0) * weights * beneath
        score, misses = too_high.sum() + too_low.sum(), torch.stack([too_high[0], too_low[-1]])
        penalised = score + misses @ self.log_penalties.expm1()
        self._adapt(over)
        return penalised / self._usual(score.item())

    def _adapt(self, over: Tensor) -> None:
        """Among right draws, the truth is as likely to be the lowest, or the highest, as any of them."""
        (values, count), missed = over.shape, torch.stack([over[:, 0] > 0, over[:, -1] < 0])
        excess = (count + 1) * missed.float().mean(1) - 1
        pace = min(PACE * values**0.5, MOST_PACE)
        self.log_penalties = (self.log_penalties + pace * excess).clamp(*LOG_PENALTIES)

    def _usual(self, score: float) -> float:
        """A running mean. The batch's own score would discount every batch with a bad miss."""
        self._total, self._count = MEMORY * self._total + score, MEMORY * self._count + 1
        return self._total / self._count + 1e-12
