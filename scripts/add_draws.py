"""Give a model new calibration and draws without training it: add_draws.py IN OUT OVERRIDE...

The overrides choose the task and the data, as for train.py.
"""

import sys
from pathlib import Path

from bpinn.inference.models.file import save_model
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose

if __name__ == "__main__":
    source, target, *overrides = sys.argv[1:]
    experiment = Experiment(compose([*overrides, f"init='{source}'"]))
    experiment.calibrate()
    save_model(experiment.model, Path(target))
