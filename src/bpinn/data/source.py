"""Where images come from. Each source fills four roles with images that no other role sees."""

from bpinn.data.batches import Record
from bpinn.physics.task import Task
from bpinn.registry import Component

ROLES = ("train", "validation", "calibration", "test")
SIDES = ("truths", "observations")
MIN_FRAME = 16


class Source(Component):
    #: Whether the records come with labels, and whether their observations are simulated.
    has_labels = True
    simulated = True
    #: The unit of the colour bars in figures.
    unit_shown = "C"

    def check(self, task: Task) -> None:
        """Raise an InputError if this source cannot serve the task. This must be quick."""

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        raise NotImplementedError

    @property
    def unit(self) -> str:
        """Of its values: "K" or "counts"."""
        return "counts" if self.unit_shown == "counts" else "K"

    def files_by_role(self, seed: int) -> dict[str, list[str]]:
        return {}

    def warnings(self, task: Task) -> list[str]:
        """Reasons to doubt what has been loaded."""
        return []


def roles_of(shares: dict[str, float], count: int) -> list[str]:
    """For so many recordings. Each role with a share gets one at least, and the rest are for training."""
    roles = [name for name, share in shares.items() for _ in range(max(int(share * count), 1))]
    return roles + ["train"] * (count - len(roles))
