"""Deep ensembles."""

from bpinn.errors import check_range
from bpinn.uncertainty.method import UQMethod


class Ensemble(UQMethod, name="ensemble"):
    """Members that share nothing: each has its own initial weights, batches, noise and loss."""

    def __init__(self, members: int = 3) -> None:
        super().__init__()
        check_range("members", members, 2, 64)
        self.member_count = members
