"""Whole frames, each observed once: for validating, calibrating and testing."""

from itertools import groupby

import numpy as np

from bpinn.data.batches import Batch, Record, cut_batch
from bpinn.physics.task import Task

PIXELS_PER_BATCH = 2**17


def whole_frames(records: list[Record], task: Task, stream: tuple[int, ...]) -> list[Batch]:
    """Neighbours that share a camera and a size share a batch."""
    rngs = [np.random.default_rng((*stream, index)) for index in range(len(records))]
    cameras = [task.draw_camera(rng) for rng in rngs]
    if task.blind:
        from bpinn.data.hidden import cut_blind_batch, view_shape

        return [
            cut_blind_batch([record], task, camera, [rng], view_shape(record, task, camera))
            for record, camera, rng in zip(records, cameras, rngs, strict=True)
        ]
    batches = []
    alike = groupby(range(len(records)), lambda i: (cameras[i], records[i].observed_shape(cameras[i])))
    for (camera, shape), group in alike:
        indices = list(group)
        size = max(PIXELS_PER_BATCH // int(np.prod(camera.operator.scene_shape(shape))), 1)
        for start in range(0, len(indices), size):
            part = indices[start : start + size]
            batches.append(cut_batch([records[i] for i in part], camera, [rngs[i] for i in part], shape))
    return batches
