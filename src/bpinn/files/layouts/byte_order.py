"""Words whose byte order a file does not state truly."""

import numpy as np


def roughness(counts: np.ndarray) -> float:
    """Swapped bytes look rough."""
    return float(np.abs(np.diff(counts.ravel().astype(np.int32))).sum())
