"""`bpinn.train`: what `python train.py` does, for a notebook."""

import os
from pathlib import Path

from bpinn.errors import InputError
from bpinn.models.file import load_model
from bpinn.models.model import Model
from bpinn.training.interrupts import Interrupted
from bpinn.training.launch import compose, default_folder, load_code
from bpinn.training.run import run


def train(
    *overrides: str,
    out: str | os.PathLike[str] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: object,
) -> Model:
    """Train, calibrate and test one run. The same call with the same `out` resumes it.

    Parameters
    ----------
    overrides : str
        As on the command line, such as "trainer.steps=300".
    out : path, optional
        The run's folder. By default, a new one in outputs/.
    config_dir : path, optional
        Your own configs.
    keys
        Further overrides, such as `task="sr"` or `prior=["tv", "weights"]`.

    Returns
    -------
    Model
        Its `metrics` are those of metrics.json.

    Examples
    --------
    >>> import bpinn
    >>> model = bpinn.train("trainer.steps=300", task="sr", logger="csv")  # doctest: +SKIP
    >>> model.metrics["test"]["model"]["psnr_db"]  # doctest: +SKIP
    """
    named = (f"{key}={'null' if value is None else value}" for key, value in keys.items())
    words = [*overrides, *(word.replace("'", "") if word.endswith("]") else word for word in named)]
    if any(not isinstance(word, str) or word.startswith(("-", "out=")) for word in words):
        raise InputError(
            'each override must be text such as "task=sr"; give the folder as out=, and loop for a sweep'
        )
    folder = Path(out) if out else default_folder()
    config = compose(words, Path(config_dir) if config_dir else None)
    load_code(config)
    try:
        metrics = run(config, folder)
    except Interrupted:  # a notebook takes SystemExit for the end of its kernel
        raise KeyboardInterrupt from None
    model = load_model(folder)
    model.metrics = metrics
    return model
