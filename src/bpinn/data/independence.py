"""Which images count as one, since a conformal guarantee rests on the number of independent ones."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from bpinn.data.batches import Record

THUMBNAIL, SAME_SCENE = 16, 0.99  # pixels a side, and a correlation of their edges


def independent_groups(records: Sequence[Record]) -> list[int]:
    """A number for each record. The pages of one file share theirs, and so do shots of one still scene."""
    from scipy.sparse import csgraph

    edges = np.array([_edges(record) for record in records])
    files = np.array([record.file or "" for record in records])
    linked = (edges @ edges.T > SAME_SCENE) | ((files[:, None] == files) & (files != ""))
    return [int(group) for group in csgraph.connected_components(linked, directed=False)[1]]


def _edges(record: Record) -> np.ndarray:
    """Compressed, so that two scenes do not look alike for one hot spot in the same place."""
    image = torch.from_numpy(np.asarray(record.observed if record.scene is None else record.scene, float))
    thumbnail = functional.adaptive_avg_pool2d(image.reshape(-1, *image.shape[-2:]), THUMBNAIL)[0].numpy()
    steps = np.concatenate([np.diff(thumbnail, axis=axis).ravel() for axis in (0, 1)])
    steps = np.tanh(steps / (np.quantile(np.abs(steps), 0.9) + 1e-12))
    return np.asarray(steps / (np.linalg.norm(steps) + 1e-12))
