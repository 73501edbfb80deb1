"""Where images come from. Each source fills four roles with images that no other role sees."""

from dataclasses import replace

import numpy as np

from bpinn.data.batches import Record
from bpinn.errors import InputError
from bpinn.files.guides import fitted
from bpinn.physics.task import Task
from bpinn.registry import Component

ROLES = ("train", "validation", "calibration", "test")
SIDES = ("truths", "observations")
FOLDERS = (*SIDES, "guides")
MIN_FRAME = 16


class Source(Component):
    #: Whether the records come with labels, and whether their observations are simulated.
    has_labels = True
    simulated = True
    #: Whether its images come from a seed, and so are never a user's test images.
    is_generated = False
    #: The unit of the colour bars in figures.
    unit_shown = "C"
    #: Of the guides that it was given.
    guide_channels = 0

    def check(self, task: Task) -> None:
        """Raise an InputError if this source cannot serve the task. This must be quick."""

    def check_guides(self, task: Task) -> None:
        if task.guide_channels and not (self.guide_channels or self.is_generated):
            raise InputError("this task needs a guide for each image; give data.source.guides, or --guide")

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


def paired(observed: np.ndarray, truth: np.ndarray, scale: int) -> Record:
    """Benchmarks leave a truth's last pixels over, or round the observation's size up. Both are cut."""
    sizes = np.array(observed.shape[-2:])
    if (np.abs(truth.shape - scale * sizes) >= scale).any():
        raise InputError(
            f"is shaped {truth.shape}, but its observation needs {tuple((scale * sizes).tolist())}"
        )
    rows, columns = np.floor_divide(truth.shape, scale)
    return Record(observed=observed[..., :rows, :columns], label=truth[: rows * scale, : columns * scale])


def guided(record: Record, guide: np.ndarray, scale: int) -> Record:
    fine = record.scene if record.observed is None else record.observed
    assert fine is not None
    shape = np.multiply(fine.shape[-2:], 1 if record.observed is None else scale)
    return replace(record, guide=fitted(guide, shape.tolist()))


def roles_of(shares: dict[str, float], count: int) -> list[str]:
    """For so many recordings. Each role with a share gets one at least, and the rest are for training."""
    roles = [name for name, share in shares.items() for _ in range(max(int(share * count), 1))]
    return roles + ["train"] * (count - len(roles))
