"""Where images come from. Each source fills four roles with images that no other role sees."""

from bpinn.data.batches import Record
from bpinn.physics.task import Task
from bpinn.registry import Component

ROLES = ("train", "validation", "calibration", "test")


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
