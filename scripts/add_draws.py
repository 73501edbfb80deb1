"""Give a model new calibration and draws without training it: add_draws.py IN OUT OVERRIDE...

The overrides choose the task and the data, as for train.py. With SAMPLER set to a model file, the
fitting goes on from that model's sampler.
"""

import os
import sys
from pathlib import Path

from bpinn.inference.models.file import load_model, save_model
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose

if __name__ == "__main__":
    source, target, *overrides = sys.argv[1:]
    experiment, earlier = Experiment(compose([*overrides, f"init='{source}'"])), os.environ.get("SAMPLER")
    experiment.calibrate()
    experiment.fit_draws(load_model(earlier).sampler if earlier else None)
    save_model(experiment.model, Path(target))
